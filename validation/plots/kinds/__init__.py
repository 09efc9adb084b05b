"""The kinds of plot. Each is a function from a result, and the metrics and nodes named, to a figure."""
