"""Queues with one exponential server that may break down, and networks of them."""
