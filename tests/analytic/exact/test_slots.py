"""Slotted queues against their recursion, iterated until it settles."""

from collections import defaultdict

import numpy as np
import pytest
from support.exact_models import quietly_built

from queuecheck.analytic.exact import solve_exact
from queuecheck.model.results.metrics import MEANS

LINES = {"dist": "on-off", "lines": 5, "mean_on": 2, "mean_off": 4}


def slotted(arrivals, **node):
    return quietly_built({"kind": "slotted", "sources": {"s": {"to": "a", "arrivals": arrivals}}, "nodes": {"a": node}})


def test_the_mean_of_independent_batches():
    values = solve_exact(slotted({"dist": "bernoulli", "probability": 0.25, "batch": 3}), MEANS).values
    load, pairs = 0.75, 0.25 * 3 * 2
    assert values["a", "all", "mean_jobs"] == pytest.approx(load + pairs / (2 * (1 - load)), rel=1e-12)
    assert values["a", "all", "utilisation"] == pytest.approx(load, rel=1e-12)


@pytest.mark.parametrize("admission", ["partial", "whole"])
@pytest.mark.parametrize("capacity", [1, 4, 20])
def test_a_finite_buffer(admission, capacity):
    model = slotted(LINES, servers=2, capacity=capacity, admission=admission)
    shares = np.full((capacity + 1, 6), 1 / (6 * capacity + 6))
    moves = []
    for jobs in range(capacity + 1):
        for size, matrix in model.arrivals.matrices().items():
            left = max(jobs - 2, 0)
            admitted = size if left + size <= capacity else (capacity - left) * (admission == "partial")
            moves.append((jobs, size, matrix, left, admitted))
    step = np.zeros((capacity + 1, 6, capacity + 1, 6))
    for jobs, _, matrix, left, admitted in moves:
        step[jobs, :, left + admitted] += matrix
    shares = (shares.ravel() @ np.linalg.matrix_power(step.reshape(shares.size, -1), 2**13)).reshape(shares.shape)
    stays, lost = defaultdict(float), 0
    for jobs, size, matrix, left, admitted in moves:
        chance = (shares[jobs] @ matrix).sum()
        lost += chance * (size - admitted)
        for place in range(left, left + admitted):
            stays[place // 2 + 1] += chance
    answer = solve_exact(model, MEANS)
    assert answer.values["a", "all", "mean_jobs"] == pytest.approx(shares.sum(axis=1) @ range(capacity + 1), rel=1e-10)
    assert answer.values["a", "all", "loss_probability"] == pytest.approx(lost / (5 / 3), rel=1e-10)
    wanted = np.cumsum([stays[slots] for slots in range(12)])
    assert answer.cdf("a", "all", "response", np.arange(12.0)) == pytest.approx(wanted / wanted[-1], abs=1e-10)


def test_a_full_load_that_never_queues():
    values = solve_exact(slotted({"dist": "bernoulli", "probability": 1, "batch": 2}, servers=2)).values
    assert [values["a", "all", metric] for metric in ("mean_jobs", "mean_queue", "response_p95")] == [2, 0, 1]
