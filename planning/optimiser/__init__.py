"""The search for the best design, by analysis first and then by simulation."""
