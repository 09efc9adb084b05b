"""Rare losses by splitting, against closed forms and the exact method."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support.models import BREAKDOWNS, description, in_series, one_node

from queuecheck import simulate, solve, validate
from queuecheck.model.files.reading import build
from queuecheck.sim.rare_events import restart
from queuecheck.sim.rare_events.clocks import clocks_of, supports
from queuecheck.sim.rare_events.hazards import hazard_table

LOSS = ("all", "all", "loss_probability")
SURE = 0.9999


def fed_by(node, **source):
    model = description(**node)
    model["sources"]["main"] |= source
    return build(model)


def run(model, **options):
    return simulate(
        model, **{"precision": 0.1, "metrics": ["loss_probability", "batch_loss_probability"], "workers": 1} | options
    )


@pytest.mark.parametrize(
    ("model", "loss"),
    [
        (one_node(0.5, capacity=29), 0.5**30 / (1 - 0.5**30)),
        (in_series(1, {"service": {"rate": 2}}, {"service": {"rate": 3}, "capacity": 18}), 2 / 3**19 / (1 - 3.0**-19)),
        (
            one_node(1, servers=12, capacity=12, service={"dist": "lognormal", "mean": 1, "scv": 0.5}),
            stats.poisson.pmf(12, 1),
        ),
    ],
    ids=["M/M/1/K", "tandem", "Erlang's loss system"],
)
def test_a_loss_of_one_in_a_billion_is_measured_to_a_tenth(model, loss):
    found = run(model)
    value, low, high = found.intervals()[LOSS]
    assert found.trustworthy
    assert found.rare_events.startswith("splitting")
    assert (high - low) / 2 < 0.1 * value
    _, low, high = found.intervals(SURE)[LOSS]
    assert low < loss < high


MAP = {"dist": "map", "switching": [[0, 0.2], [0.3, 0]], "arriving": [[0.1, 0.05], [0.1, 0.3]]}
OTHERS = {
    "whole batches": fed_by(
        {"capacity": 24, "admission": "whole"}, arrivals=MAP, batch={"by_phase": [1, {1: 0.7, 2: 0.3}]}
    ),
    "erlang": fed_by(
        {"capacity": 11, "servers": 2, "service": {"mean": 1, "scv": 0.5}}, arrivals={"mean": 1.2, "scv": 0.5}
    ),
    "crew": one_node(0.4, capacity=30, servers=2, repairers=1, fails="busy", **BREAKDOWNS),
    "long repair": one_node(0.2, capacity=18, failure={"mean": 20, "scv": 2}, repair={"mean": 2, "scv": 0.5}),
    "constant": one_node(0.5, capacity=14, service={"mean": 1, "scv": 0}),
    "discouraged": fed_by({"capacity": 16}, arrivals={"rate_by_jobs": [0.8, 0.6, 0.4, 0.3]}),
    "loop": in_series(0.2, {"capacity": 14}, {"capacity": 13, "routing": {"n0": 0.25, "n1": 0.1}}),
}


@pytest.mark.parametrize("kind", OTHERS)
def test_splitting_follows_the_rules_of_the_model(kind):
    found = run(OTHERS[kind])
    exact = solve(
        OTHERS[kind], "exact", metrics=["loss_probability"] + ["batch_loss_probability"] * (kind != "constant")
    )
    assert found.rare_events
    for node, job_class, metric, _, value in exact.table[["node", "class", "metric", "method", "value"]].itertuples(
        index=False
    ):
        _, low, high = found.intervals(SURE)[node, job_class, metric]
        assert low < value < high < 2 * value


def test_a_loss_that_is_a_target_gets_a_verdict():
    found = validate(one_node(0.3, capacity=17), methods="exact", metrics="loss_probability", tolerance=0.3, workers=1)
    assert set(found.table["verdict"]) == {"agrees"}


def test_the_result_does_not_depend_on_the_executor():
    model = one_node(0.3, capacity=12)
    with ThreadPoolExecutor(2) as executor:
        assert run(model, workers=None, executor=executor).table.equals(run(model).table)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (one_node(0.5, capacity=4), {}),
        (one_node(0.5, capacity=1000), {}),
        (one_node(0.5, capacity=29), {"metrics": "mean_jobs"}),
        (one_node(0.5, capacity=29), {"precision": None, "arrivals": 300_000}),
        (one_node(0.5, capacity=29, service_batch=2), {}),
    ],
    ids=["common", "of no interest", "not asked for", "a given length", "not supported"],
)
def test_other_runs_stay_ordinary(model, options):
    assert run(model, **options).rare_events is None


def test_a_loss_that_splitting_cannot_reach_is_not_hidden_by_one_that_it_can():
    """One batch in 10^9 overflows the buffer at once, which is far more than the queue's own swings lose."""
    _, _, high = run(
        fed_by({"capacity": 25}, arrivals={"rate": 0.3}, batch={1: 1 - 1e-9, 1025: 1e-9}), budget=5e6
    ).intervals()[LOSS]
    assert high > 1e-6


def test_times_that_could_tie_are_left_to_the_engines():
    constant = {"service": {"mean": 1, "scv": 0}, "capacity": 9}
    assert supports(in_series(0.5, constant, {}))
    assert not supports(in_series(0.5, constant, constant))


@pytest.mark.parametrize(
    "time",
    [
        {"dist": "lognormal", "mean": 2, "scv": 9},
        {"dist": "uniform", "low": 1, "high": 1.001},
        {"dist": "gamma", "mean": 1, "shape": 0.3},
        {"dist": "erlang", "mean": 1e-6, "phases": 50},
        {"dist": "empirical", "values": [0, 1, 7], "probabilities": [0.2, 0.7, 0.1]},
    ],
)
def test_a_table_of_hazards_keeps_the_moments(time):
    service = one_node(1e-3, service=time).stations["a"].classes["all"].service
    times, hazards = hazard_table(service)
    edges = np.arange(0, 40, 1e-4)
    values, chances = np.interp(edges[1:] - 5e-5, hazards, times), -np.diff(np.exp(-edges))
    np.testing.assert_allclose([chances @ values, chances @ values**2], [service.mean, service.moment(2)], rtol=3e-4)


def test_a_damaged_cache_is_done_without(monkeypatch):
    def damaged(*_):
        raise EOFError

    monkeypatch.setattr(restart, "_compiled", lambda cached: damaged if cached else restart._run)
    net = clocks_of(one_node(capacity=2))
    path = restart.SplitPath(net, np.random.default_rng(1), 1, np.zeros((2, len(net.start))))
    assert path.run(np.zeros(3, np.int64), 200, 10**6, np.zeros((2, 3)))[restart.EVENTS] == 200
