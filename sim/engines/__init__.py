"""The two engines, and above them what both need: the interface, the records and the errors."""
