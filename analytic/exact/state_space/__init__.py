"""The states that the rules of a network can reach, and the transitions between them."""
