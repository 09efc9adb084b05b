"""The method `line-decomposition`: machines in series with blocking, as one two-machine line for each buffer."""
