"""The pieces that nodes and sources are made of: routing, servers and timetables."""
