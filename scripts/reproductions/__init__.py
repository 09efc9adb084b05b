"""Each public module has a `run(folder)` that writes its tables and figures into that folder."""
