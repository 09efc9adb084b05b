"""Chains for the solver tests, and an answer for them that shares no code with the solvers."""

import numpy as np

from queuecheck.analytic import Chain


def environment(n, global_failure=0.05, global_repair=0.1):
    """Rates between the numbers of operative processors (Chakka 1995, section 5.3)."""
    operative = np.arange(n + 1)
    rates = np.diag(0.1 * (n - operative[:-1]), 1) + np.diag(0.05 * operative[1:], -1)
    rates[1:, 0] += global_failure
    rates[:-1, n] += global_repair
    return rates


def multiprocessor(n, load, capacity=None, **rates):
    local, operative = environment(n, **rates), np.arange(n + 1)

    def blocks_at(jobs):
        return {1: np.full(n + 1, load), 0: local, -1: np.minimum(operative, jobs)}

    return Chain.from_function(blocks_at, repeats_from=n, last_level=capacity, overshoot="drop")
