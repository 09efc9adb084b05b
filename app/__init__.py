"""Describe a queueing network once, solve it, simulate it, and see which answers can be trusted."""
