"""Differences between simulations with common random numbers."""

import pytest
from support.models import one_node

from queuecheck import simulate
from queuecheck.sim.differences import differences

JOBS = ("a", "all", "mean_jobs")


def test_pairs_narrow_a_difference_and_hold_the_truth():
    options = {"arrivals": 100_000, "controls": False, "metrics": ["mean_jobs", "response_p95"], "engine": "compiled"}
    truth, held = 0.5 / 0.52 - 1, 0
    for seed in range(20):
        slow, fast = (simulate(one_node(service={"rate": rate}), seed=seed, **options) for rate in (1, 1.02))
        value, low, high = differences(slow, fast)[JOBS]
        held += low <= truth <= high
        assert high - low < (slow.intervals()[JOBS][2] - slow.intervals()[JOBS][1]) / 4
    assert held >= 16  # fewer has a chance of 0.3%
    assert value == pytest.approx(fast.value("a", "mean_jobs") - slow.value("a", "mean_jobs"))
    assert differences(slow, fast)["a", "all", "response_p95"][1] < 0
    assert differences(slow, slow)[JOBS] == (0, 0, 0)


def test_buffers_that_neither_run_filled_are_not_said_to_be_the_same():
    options, alike = {"arrivals": 50_000, "metrics": "mean_jobs", "engine": "compiled", "controls": False}, 0
    for seed in range(20):
        small, large = (simulate(one_node(0.9, capacity=size), seed=seed, **options) for size in (80, 160))
        value, low, high = differences(small, large)[JOBS]
        alike += value == 0
        assert value or low < 0 < high
    assert alike
