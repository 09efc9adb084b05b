"""The nodes of a run, and their parts."""
