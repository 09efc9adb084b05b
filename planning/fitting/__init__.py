"""From measured durations, arrival times and outages to the lines of a model file."""
