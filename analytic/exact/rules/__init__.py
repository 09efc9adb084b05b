"""The rules of a network as transitions between the states of a Markov chain."""
