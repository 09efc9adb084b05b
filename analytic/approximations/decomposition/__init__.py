"""What the methods that solve one node at a time have in common."""
