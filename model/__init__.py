"""What a network is, how it is read from a file, and the shape of a result."""
