"""Distributions of a time."""
