"""Intervals over many seeds and many models. `scripts/coverage` is the full study."""

import math
from collections import Counter

import pytest
from scipy import stats
from support.models import one_node
from support.random_models import random_model

from queuecheck import QueuecheckError, load, simulate

pytestmark = pytest.mark.slow


def too_few(held, runs):
    return stats.binom.cdf(held, runs, 0.95) < 1e-4


def test_percentiles_and_a_rare_loss_are_covered():
    room, runs, held = 11, 300, Counter()
    shares = [0.5**jobs for jobs in range(room)]  # what an admitted job finds

    def response_cdf(time):
        return sum(share * stats.gamma.cdf(time, jobs + 1) for jobs, share in enumerate(shares)) / sum(shares)

    for seed in range(runs):
        metrics = ["loss_probability", "response_p50", "response_p99"]
        found = simulate(one_node(capacity=room), arrivals=20_000, seed=seed, engine="compiled", metrics=metrics)
        loss, *percentiles = (found.intervals()["a", "all", metric][1:] for metric in metrics)
        held["loss"] += loss[0] <= 0.5**room / (sum(shares) + 0.5**room) <= loss[1]
        for level, (low, high) in zip((0.5, 0.99), percentiles, strict=True):
            held[level] += response_cdf(low) <= level <= response_cdf(high)
    assert not any(too_few(count, runs) for count in held.values()), held


def test_runs_that_are_trusted_by_luck_are_still_covered():
    model, options = load("example:mm1", load=0.75), {"arrivals": 9_000, "controls": False, "metrics": "mean_jobs"}
    runs = (simulate(model, seed=seed, engine="compiled", **options) for seed in range(600))
    trusted = [run.intervals()["server", "all", "mean_jobs"] for run in runs if run.trustworthy]
    assert 30 < len(trusted) < 300
    assert not too_few(sum(low <= 3 <= high for _, low, high in trusted), len(trusted))


@pytest.mark.parametrize("kind", ["markov", "mixed"])
def test_no_control_drifts_in_random_models(kind):
    controlled = 0
    for seed in range(120):
        try:
            run = simulate(random_model(seed, kind, blocking_cycles=False), arrivals=50_000, engine="compiled")
        except QueuecheckError:  # some are overloaded
            continue
        assert not any("drift" in note for note in run.notes), seed
        rows = run.table.dropna()
        assert rows["value"].between(rows["low"], rows["high"]).all(), seed
        assert rows["value"].between(0, math.inf, inclusive="left").all(), seed
        controlled += run.controls > 0
    assert controlled >= 20
