"""The method `projection`: a Galerkin approximation of the steady state, which keeps the correlations of queues."""
