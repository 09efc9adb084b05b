"""Each public module has a `run()` that yields `Figure`s, measured beside a peer in the same run."""
