"""What happens within a node."""
