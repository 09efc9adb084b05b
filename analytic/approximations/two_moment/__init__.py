"""Approximations that know each time by its mean and variance alone."""
