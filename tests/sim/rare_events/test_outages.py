"""Rare outages that are forced and weighted, against the exact method and renewal arguments."""

import math

import numpy as np
import pytest
from support.models import in_series, one_node

from queuecheck import Network, simulate, solve
from queuecheck.sim.rare_events import outage_run
from queuecheck.sim.rare_events.overlaps import Failure, Overlaps
from queuecheck.sim.runs.executors import local_executor
from queuecheck.sim.statistics.breakdowns import breakdowns_at

JOBS = ("all", "all", "mean_jobs")
SURE = 0.9999


def breakdowns(up, down):
    return {"failure": {"mean": up}, "repair": {"mean": down}}


def run(model, **options):
    return simulate(model, **{"precision": 0.1, "workers": 1} | options)


def test_a_daily_outage_is_measured_with_a_hundredth_of_the_work():
    service = {"dist": "lognormal", "mean": 0.005, "scv": 0.5}
    model = one_node(100, service=service, **breakdowns(86_400, 10))
    found, exact = simulate(model, workers=1), solve(model, "exact", metrics="mean_jobs").value("a", "mean_jobs")
    value, low, high = found.intervals()[JOBS]
    assert found.trustworthy
    assert found.rare_events.startswith("forced outages")
    assert high - low < 2 * 0.01 * value
    # An outage's backlog goes with the square of its length, whose scv is 5, and the backlogs are 0.23 of the mean.
    assert 100 * found.arrivals < 5 * (2 * 0.23 / 0.01 / value) ** 2 * 8_640_000
    _, low, high = found.intervals(SURE)[JOBS]
    assert low < exact < high


GLOBAL = {"global_failure": {"mean": 1e6}, "global_repair": {"mean": 300, "scv": 3}}
MODELS = {
    "one of two": one_node(1.2, servers=[breakdowns(100, 1), breakdowns(1e6, 1000)]),
    "only both stop it": one_node(0.5, servers=2, capacity=60, **breakdowns(1e6, 1000)),
    "one repairer": one_node(0.4, servers=3, repairers=1, capacity=30, **breakdowns(2e6, 500)),
    "while busy": one_node(0.5, fails="busy", **breakdowns(1e6, 500)),
    "global": in_series(
        0.5, {"servers": 2, "capacity": 25, "interrupted": "lost", **GLOBAL}, {"service": {"mean": 1.2}}
    ),
    "repaired one by one": one_node(0.8, servers=2, global_failure={"mean": 1e6}, repair={"mean": 500}),
}
QUICK = ("only both stop it", "while busy", "global")


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[] if kind in QUICK else pytest.mark.slow) for kind in MODELS]
)
def test_every_metric_joins_calm_and_outages_by_their_true_shares(kind):
    metrics = ["mean_jobs", "mean_wait", "throughput", "availability", "loss_probability", "jobs_p99.99"]
    found, exact = run(MODELS[kind], metrics=metrics), solve(MODELS[kind], "exact", metrics=metrics[:-1])
    assert found.trustworthy, found.notes
    assert found.rare_events
    intervals, node = found.intervals(SURE), next(iter(MODELS[kind].nodes))
    for *row, value in exact.table[["node", "class", "metric", "value"]].itertuples(index=False):
        assert intervals[tuple(row)][1] - 1e-12 <= value <= intervals[tuple(row)][2] + 1e-12, row
    _, low, high = intervals[node, "all", "jobs_p99.99"]
    assert low <= solve(MODELS[kind], "exact", metrics="jobs_p99.99").value(node, "jobs_p99.99") <= high


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_an_outage_after_a_constant_up_time_has_its_share_of_the_time(engine):
    model = one_node(0.01, failure={"mean": 1e7, "scv": 0}, repair={"dist": "uniform", "low": 1000, "high": 3000})
    found = run(model, engine=engine, precision=0.2, budget=100_000, metrics="availability")
    _, low, high = found.intervals(SURE)["a", "all", "availability"]
    assert found.rare_events
    assert low < 1e7 / (1e7 + 2000) < high < low + 2e-5


@pytest.mark.parametrize("copies", [1, 2, 4])
def test_the_likelihood_ratios_give_the_poisson_probabilities(copies):
    kinds = tuple(
        breakdowns_at(one_node(0.1, servers=copies, global_failure={"mean": 900}, **breakdowns(300, 1)).stations["a"])
    )
    overlaps = Overlaps(np.random.default_rng(1), kinds, Failure(0.0, 0, 0), repair=2.0, window=10.0)
    counts, ratios = np.array([(len(found), ratio) for found, ratio in (overlaps.forced() for _ in range(1500))]).T
    mean = 10 * (copies / 300 + 1 / 900)
    assert overlaps.chance_of_none == pytest.approx(math.exp(-mean))
    for count in range(1, min(copies, 3) + 1):
        terms = ratios * (counts == count)
        assert abs(terms.mean() - mean**count * math.exp(-mean) / math.factorial(count)) < 4 * terms.std() / math.sqrt(
            1500
        )


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_executor():
    model = one_node(0.3, **breakdowns(1e6, 50))
    with local_executor(2) as executor:
        assert run(model, workers=None, executor=executor).table.equals(run(model).table)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (one_node(**breakdowns(1000, 50)), {"precision": 0.3}),
        (one_node(**breakdowns(1e6, 50)), {"precision": None, "arrivals": 300_000}),
        (one_node(**breakdowns(1e8, 1e5)), {"budget": 300_000}),
    ],
    ids=["common", "a given length", "too long for the budget"],
)
def test_other_runs_stay_ordinary(model, options):
    assert run(model, **options).rare_events is None


def test_ctrl_c_never_reports_calm_time_alone(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(outage_run, "run_tasks", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(one_node(0.3, **breakdowns(1e6, 50)))


def test_a_node_that_few_jobs_visit_does_not_draw_the_episodes_out():
    front = {"service": {"mean": 0.5}, "routing": {"aside": 3e-6}, **breakdowns(2000, 7)}
    model = Network(
        sources={"s": {"to": "front", "arrivals": {"rate": 1}}},
        nodes={"front": front, "aside": {"service": {"mean": 0.5}}},
    )
    found = simulate(model, budget=2_000_000, metrics="mean_jobs", engine="compiled", workers=1)
    assert found.rare_events
    assert found.arrivals < 2_000_000
    _, low, high = found.intervals(SURE)["front", "all", "mean_jobs"]
    # The formula for one server with breakdowns.
    assert low < ((1 / 2000 + 1 / 7) ** 2 + 2 / 2000) / ((1 / 2000 + 1 / 7) * (1 / 7 - 1 / 2000)) < high
