"""Laplace transforms of times, and the way back from a transform to a distribution."""
