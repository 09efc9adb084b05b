"""The metrics, and the shape of a result."""
