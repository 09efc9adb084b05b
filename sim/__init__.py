"""The simulators and the statistics of their output."""
