"""Planning a run, and advancing its replications on an executor."""
