"""Long runs against the formulas of queueing theory, within their own standard errors."""

import math

import numpy as np
import pytest
from scipy import stats
from support.engines import constant, ends, on_both_engines, open_replication, quietly
from support.models import description, in_series, one_node

from queuecheck.sim.engines.tallies import ClassTally, NodeTally

pytestmark = on_both_engines

BATCHES = 30
FALSE_ALARM = 1e-5
ARRIVALS = {"simpy": 15_000, "compiled": 300_000}


def birth_death(ratios):
    """Mean jobs and the chance of the last state, from birth rate / death rate at each step up."""
    weights = np.cumprod([1, *ratios])
    return weights @ np.arange(len(weights)) / weights.sum(), weights[-1] / weights.sum()


def from_source(source, **node):
    return quietly(description(**node) | {"sources": {"main": {"to": "a", **source}}})


def two_classes(**node):
    """Each brings load 0.25."""
    sources = {name: {"to": "a", "class": name, "arrivals": {"rate": 0.25}} for name in ("high", "low")}
    classes = {"high": {"priority": 1}, "low": {"priority": 2}}
    return quietly(description(**node) | {"classes": classes, "sources": sources})


def with_breakdowns(rate, failure, repair):
    """Mean jobs at service rate 1, when the server fails whether busy or not (White and Christie, 1958)."""
    up = repair / (failure + repair)
    return rate * (1 + failure / (failure + repair) ** 2) / (up - rate)


def pollaczek_khinchine(rate, mean, second_moment):
    return rate * mean + rate**2 * second_moment / (2 * (1 - rate * mean))


BURSTY = {"dist": "mmpp", "switching": [[0, 1], [3, 0]], "rates": [1, 5]}
CORRELATED = {"dist": "map", "switching": [[0, 1], [0, 0]], "arriving": [[1, 2], [1, 4]]}
FAILING = {"failure": {"rate": 0.2}, "repair": {"rate": 1}}
SLOTTED = {"main": {"to": "a", "arrivals": {"dist": "bernoulli", "probability": 0.3, "batch": 2}}}
RETRIES = math.exp(0.2) - 1  # failures that a job needing 1 meets, on average, when it restarts

MEAN_JOBS = {
    "M/M/1": (lambda: one_node(), [1]),
    "M/M/3": (lambda: one_node(2, servers=3), [26 / 9]),
    "M/M/2/4": (lambda: one_node(3, servers=2, capacity=4), [birth_death([3, 1.5, 1.5, 1.5])[0]]),
    "M/D/1": (lambda: one_node(service=constant(1)), [pollaczek_khinchine(0.5, 1, 1)]),
    "M/D/1 sharing": (lambda: one_node(service=constant(1), discipline="processor-sharing"), [1]),
    "pooled servers": (
        lambda: quietly(description(2, servers=4, classes={"x": {"pooled": True}}) | {"classes": {"x": {}}}),
        [1],
    ),
    "fast and slow": (
        lambda: one_node(2, servers=[{"speed": 1}, {"speed": 3}], capacity=4),
        [birth_death([2 / 3, 0.5, 0.5, 0.5])[0]],
    ),
    "feedback": (lambda: in_series(0.3, {"routing": {"n0": 0.25, "n1": 0.5}}, {"routing": {"n0": 0.5}}), [1.5, 3 / 7]),
    "preemptive": (lambda: two_classes(discipline="preemptive"), [1 / 3, 2 / 3]),
    "priority": (lambda: two_classes(discipline="priority"), [5 / 12, 7 / 12]),
    "batches": (lambda: from_source({"arrivals": {"rate": 0.25}, "batch": {1: 0.5, 3: 0.5}}), [1.75]),
    "whole queue leaves": (lambda: one_node(2, service_batch=1000), [2]),
    "breakdowns": (lambda: one_node(0.4, **FAILING), [with_breakdowns(0.4, 0.2, 1)]),
    "global breakdowns": (
        lambda: one_node(0.4, global_failure={"rate": 0.2}, global_repair={"rate": 1}, interrupted="resample"),
        [with_breakdowns(0.4, 0.2, 1)],
    ),
    "failing when busy": (
        lambda: one_node(0.4, service=constant(1), fails="busy", **FAILING),
        [pollaczek_khinchine(0.4, 1.2, 1.2**2 + 0.2 * 2)],
    ),
    "restart": (
        lambda: one_node(1, service=constant(1), fails="busy", interrupted="restart", capacity=1, **FAILING),
        [6 * RETRIES / (1 + 6 * RETRIES)],
    ),
    "state-dependent": (
        lambda: from_source({"arrivals": {"rate_by_jobs": [2, 1, 0.5, 0]}}),
        [birth_death([2, 1, 0.5])[0]],
    ),
    "early drop": (
        lambda: quietly(
            description(2, capacity=3, classes={"x": {"early_drop": {"above": 0, "probability": 0.75}}})
            | {"classes": {"x": {}}}
        ),
        [birth_death([2, 0.5, 0.5])[0]],
    ),
    "MMPP": (lambda: from_source({"arrivals": BURSTY}, servers="unlimited"), [2]),
    "MMPP batches": (
        lambda: from_source({"arrivals": BURSTY, "batch": {"by_phase": [3, 1]}}, servers="unlimited"),
        [3.5],
    ),
    "MAP batches": (
        lambda: from_source({"arrivals": CORRELATED, "batch": {"by_phase": [2, 1]}}, servers="unlimited"),
        [0.25 * 3 * 2 + 0.75 * 5],
    ),
    "arrivals while up": (
        lambda: from_source({"arrivals": {"rate_by_operative": [0, 0.5]}}, **FAILING),
        [1],
    ),
    "Erlang A with the patience of a service": (lambda: one_node(3, servers=2, patience={"rate": 1}), [3]),
    "random order": (lambda: one_node(discipline="random"), [1]),
    "bulk of all who wait": (lambda: one_node(2, bulk={"most": "unlimited"}), [2 * (1 + 2 / (2 + 1 / 3))]),
    "machine repairman": (
        lambda: quietly(
            {
                "classes": {"x": {"population": 3, "reference": "b"}},
                "nodes": {
                    "a": {"service": {"rate": 1}, "routing": "b"},
                    "b": {"service": constant(2), "servers": "unlimited", "routing": "a"},
                },
            }
        ),
        [birth_death([1.5, 1, 0.5])[0], 3 - birth_death([1.5, 1, 0.5])[0]],
    ),
    "triangular": (
        lambda: one_node(service={"dist": "triangular", "low": 0, "mode": 0.6, "high": 2.4}),
        [pollaczek_khinchine(0.5, 1, stats.triang(0.25, scale=2.4).moment(2))],
    ),
    "normal": (
        lambda: quietly(description(service={"dist": "normal", "mean": 0.5, "sd": 1}, servers="unlimited")),
        [0.5 * stats.truncnorm(-0.5, np.inf, 0.5).mean()],
    ),
    "Pareto": (
        lambda: one_node(service={"dist": "pareto", "shape": 5, "minimum": 0.8}),
        [pollaczek_khinchine(0.5, 1, stats.pareto(5, scale=0.8).moment(2))],
    ),
    "slots": (lambda: quietly({"kind": "slotted", "sources": SLOTTED, "nodes": {"a": {}}}), [0.6 + 0.6 / (2 * 0.4)]),
}


def long_run(engine, model, arrivals):
    """The rates of the tallies in batches of equal time, after one for the warm-up."""
    replication = open_replication(engine, model, trace=False)
    length = math.ceil(replication.run(ends(arrivals / BATCHES), "arrivals").clock[0])
    replication.run(ends(length), "time")
    record = replication.run(length * np.arange(2.0, BATCHES + 2), "time")
    return record.station_classes / length, record.nodes / length


def assert_mean(batches, expected):
    error = stats.sem(batches, axis=0)
    assert (error < 0.05 * np.asarray(expected)).all(), "too short a run to show anything"
    assert (abs(batches.mean(axis=0) - expected) <= stats.t.isf(FALSE_ALARM / 2, len(batches) - 1) * error).all()


lengths = pytest.mark.parametrize("longer", [1, pytest.param(30, marks=pytest.mark.slow)])


@lengths
@pytest.mark.parametrize("name", MEAN_JOBS)
def test_mean_jobs(engine, name, longer):
    model, expected = MEAN_JOBS[name]
    tallies, _ = long_run(engine, model(), longer * ARRIVALS[engine])
    assert_mean(tallies[:, ClassTally.JOBS], expected)


@lengths
@pytest.mark.parametrize("order", ["fcfs", "priority", "preemptive", "shared"])
def test_operative_servers_in_the_machine_repair_model(engine, order, longer):
    model = one_node(0.1, servers=4, failure={"rate": 0.5}, repair={"rate": 1}, repairers=2, repair_order=order)
    _, nodes = long_run(engine, model, longer * ARRIVALS[engine] / 50)
    assert_mean(nodes[:, NodeTally.OPERATIVE], [4 - birth_death([2, 0.75, 0.5, 0.25])[0]])


@lengths
@pytest.mark.parametrize(("when_full", "throughput"), [("block-after", 2 / 3), ("block-before", 1 / 2)])
def test_throughput_of_a_saturated_pair(engine, when_full, throughput, longer):
    nodes = {
        "a": {"service": {"rate": 1}, "routing": {"b": 1}, "capacity": 12},
        "b": {"service": {"rate": 1}, "capacity": 1, "when_full": when_full},
    }
    model = quietly({"sources": {"main": {"to": "a", "arrivals": constant(0.4)}}, "nodes": nodes})
    tallies, _ = long_run(engine, model, longer * ARRIVALS[engine])
    assert_mean(tallies[:, ClassTally.EXITED, 1], throughput)


def mixture(*parts):
    return lambda x: sum(weight * part.cdf(x) for weight, part in parts)


DISTRIBUTIONS = [
    ({"mean": 2}, stats.expon(scale=2).cdf),
    ({"dist": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3).cdf),
    ({"dist": "erlang", "phases": 3, "mean": 6}, stats.gamma(3, scale=2).cdf),
    ({"dist": "gamma", "shape": 0.5, "mean": 2}, stats.gamma(0.5, scale=4).cdf),
    ({"dist": "weibull", "shape": 2, "scale": 3}, stats.weibull_min(2, scale=3).cdf),
    ({"dist": "lognormal", "mean": math.exp(0.5), "scv": math.e - 1}, stats.lognorm(1).cdf),
    (
        {"dist": "hyperexponential", "probabilities": [0.2, 0.8], "means": [5, 1]},
        mixture((0.2, stats.expon(scale=5)), (0.8, stats.expon())),
    ),
    ({"mean": 1.5, "scv": 7 / 9}, mixture((0.5, stats.expon()), (0.5, stats.gamma(2)))),
    (
        {"dist": "phase-type", "initial": [0.8, 0.2], "generator": [[-2, 1], [0, -2]]},
        mixture((0.6, stats.expon(scale=0.5)), (0.4, stats.gamma(2, scale=0.5))),
    ),
]


def service_times(engine, time):
    model = one_node(1e-3, service=time, servers=5)
    return open_replication(engine, model).run(ends(5000), "arrivals").trace["served"]


@pytest.mark.parametrize(("time", "cdf"), DISTRIBUTIONS)
def test_times_follow_their_distribution(engine, time, cdf):
    assert stats.kstest(service_times(engine, time), cdf).pvalue > FALSE_ALARM


def test_empirical_times_come_with_their_probabilities(engine):
    times = service_times(engine, {"dist": "empirical", "values": [0, 1, 2, 3], "probabilities": [0.2, 0.5, 0, 0.3]})
    values, counts = np.unique(times.round(6), return_counts=True)
    assert values.tolist() == [0, 1, 3]
    assert stats.chisquare(counts, np.array([0.2, 0.5, 0.3]) * len(times)).pvalue > FALSE_ALARM


def test_a_modulated_source_starts_by_its_long_run_shares(engine):
    model = from_source({"arrivals": BURSTY})
    replications = (open_replication(engine, model, number=number) for number in range(200))
    second = sum(replication.run(ends(1e-9), "time", spacing=0).samples.states[0, -1] for replication in replications)
    assert stats.binomtest(int(second), 200, 0.25).pvalue > FALSE_ALARM
