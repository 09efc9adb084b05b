"""From a model to its Markov chain, and to the steady state of that chain."""
