"""Closed forms of networks, and the flows that they rest on."""
