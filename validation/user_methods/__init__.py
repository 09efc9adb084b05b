"""Methods that users bring: Python functions, and tables of values computed elsewhere."""
