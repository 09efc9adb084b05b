"""Markov-chain solvers, exact solutions of models and network approximations."""
