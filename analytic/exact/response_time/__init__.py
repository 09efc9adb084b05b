"""Distributions of the time that a tagged job takes."""
