"""Approximations of networks, with a folder or file for each method."""
