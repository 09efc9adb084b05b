"""Many independent replications of a span of time, with results for each window of it."""
