"""Control variates: their mean is zero, they narrow intervals, and they reveal an engine that is wrong."""

import itertools

import numpy as np
import pytest
from support.models import BREAKDOWNS, description, in_series, one_node
from support.reference import reference_rows

from queuecheck import load, simulate
from queuecheck.model.features import Feature
from queuecheck.model.files.reading import build
from queuecheck.sim.engines import simpy as simpy_engine
from queuecheck.sim.engines.tallies import Layout
from queuecheck.sim.runs import engines
from queuecheck.sim.statistics.columns import Columns
from queuecheck.sim.statistics.control_variates.transitions import SUPPORT
from queuecheck.sim.statistics.control_variates.variates import control_variates


def controls_of(model):
    return control_variates(model, Columns(Layout.of(model), from_empty=False))


def with_source(model, **source):
    model["sources"]["main"] |= source
    return build(model)


def largest_mean(model, states, moves, sampled):
    """Solve the chain that `moves` describes, and average each control over it, relative to its mean size."""
    index, rates = {state: row for row, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for state in states:
        for target, rate in moves(*state):
            if rate:
                rates[index[state], index[target]] += rate
    equations = np.vstack([(rates - np.diag(rates.sum(axis=1))).T, np.ones(len(states))])
    shares = np.linalg.lstsq(equations, np.eye(len(states) + 1)[-1], rcond=None)[0]
    rows = np.array([sampled(*state) for state in states], dtype=float).T
    terms = controls_of(model).integrals(rows, shares, np.arange(1, len(states) + 1))
    return np.abs(terms.sum(axis=0) / np.abs(terms).sum(axis=0)).max(), terms.shape[1]


@pytest.mark.parametrize("admission", ["partial", "whole"])
@pytest.mark.parametrize("fails", ["always", "busy"])
def test_every_control_of_a_crew_with_batches_has_mean_zero(admission, fails):
    node = {"servers": 3, "capacity": 5, "repairers": 2, "admission": admission, "fails": fails, **BREAKDOWNS}
    node |= {"global_failure": {"rate": 0.05}, "global_repair": {"rate": 0.2}}
    switching, arriving, sizes = [[0, 0.3], [0.1, 0]], [[0.2, 0.4], [0.5, 1.0]], [{1: 1.0}, {1: 0.5, 3: 0.5}]
    arrivals = {"dist": "map", "switching": switching, "arriving": arriving}
    model = with_source(description(**node), arrivals=arrivals, batch={"by_phase": sizes})

    def moves(jobs, up, phase):
        yield (jobs - 1, up, phase), min(jobs, up)
        yield (jobs, up - 1, phase), 0.1 * (up if fails == "always" else min(jobs, up))
        yield (jobs, up + 1, phase), 0.4 * min(3 - up, 2)
        yield from [
            ((jobs, 0, phase), 0.05),
            ((jobs, 3, phase), 0.2),
            ((jobs, up, 1 - phase), switching[phase][1 - phase]),
        ]
        for other, (size, chance) in itertools.product((0, 1), sizes[phase].items()):
            after = jobs + size if jobs + size <= 5 else 5 if admission == "partial" else jobs
            yield (after, up, other), arriving[phase][other] * chance

    states = list(itertools.product(range(6), range(4), range(2)))
    worst, count = largest_mean(model, states, moves, lambda jobs, up, phase: (jobs, min(jobs, up), up, phase))
    assert worst < 1e-10
    assert count == 8


@pytest.mark.parametrize("when_full", ["lose", "block-before"])
def test_every_control_of_a_network_has_mean_zero(when_full):
    first = {"capacity": 3, "routing": {"n0": 0.2, "n1": 0.7}, **BREAKDOWNS}
    model = in_series(0.8, first, {"capacity": 2, "when_full": when_full, "service": {"rate": 2}}).description()
    model = with_source(model, arrivals={"rate_by_operative": [0.3, 0.8]}, batch={"by_operative": [2, 1]})

    def speed(a, b, up):
        return float(a > 0 and up and (b < 2 or when_full == "lose"))

    def moves(a, b, up):
        yield (min(a + 2 - up, 3), b, up), [0.3, 0.8][up]
        yield (a - 1, min(b + 1, 2), up), 0.7 * speed(a, b, up)
        yield (a - 1, b, up), 0.1 * speed(a, b, up)
        yield (a, b - 1, up), 2 * (b > 0)
        yield (a, b, 1 - up), 0.1 if up else 0.4

    states = list(itertools.product(range(4), range(3), range(2)))
    worst, count = largest_mean(model, states, moves, lambda a, b, up: (a, b, speed(a, b, up), b > 0, up, 1, 0))
    assert worst < 1e-10
    assert count == 8


def test_every_control_of_impatient_jobs_that_change_class_has_mean_zero():
    desk = {
        "service": {"rate": 1},
        "servers": 2,
        "capacity": 4,
        "patience": {"rate": 0.7},
        "routing": {"back/old": 0.6},
    }
    nodes = {"desk": desk, "back": {"service": {"rate": 1.5}, "capacity": 2}}
    source = {"to": "desk", "class": "new", "arrivals": {"rate": 3}, "batch": {0: 0.5, 1: 0.5}}
    model = build({"classes": {"new": {}, "old": {}}, "sources": {"main": source}, "nodes": nodes})

    def moves(a, b):
        yield (min(a + 1, 4), b), 1.5
        yield (a - 1, min(b + 1, 2)), 0.6 * min(a, 2)
        yield (a - 1, b), 0.4 * min(a, 2) + 0.7 * max(a - 2, 0)
        yield (a, b - 1), 1.5 * (b > 0)

    states = list(itertools.product(range(5), range(3)))
    worst, count = largest_mean(model, states, moves, lambda a, b: (a, b, min(a, 2), b > 0, 2, 1, 0, a + b, 0))
    assert worst < 1e-10
    assert count == 5


def test_every_control_of_a_closed_network_has_mean_zero():
    users = {"service": {"rate": 0.3}, "servers": "unlimited", "routing": {"host": 1}}
    nodes = {"users": users, "host": {"service": {"rate": 1}, "routing": {"users": 1}, **BREAKDOWNS}}
    model = build({"classes": {"user": {"population": 4, "reference": "users"}}, "nodes": nodes})

    def moves(jobs, up):
        yield (jobs + 1, up), 0.3 * (4 - jobs)
        yield (jobs - 1, up), up * (jobs > 0)
        yield (jobs, 1 - up), 0.1 if up else 0.4

    states = list(itertools.product(range(5), range(2)))
    worst, count = largest_mean(model, states, moves, lambda n, up: (4 - n, n, 4 - n, up * (n > 0), 1, up, 4))
    assert worst < 1e-10
    assert count == 8


@pytest.mark.parametrize(
    "node",
    [
        {"service": {"mean": 1, "scv": 0}},
        {"service_batch": 2},
        {"bulk": {"most": 3}},
        {"patience": {"mean": 1, "scv": 0}},
        {"failure": {"mean": 10, "scv": 2}, "repair": {"mean": 1}, "interrupted": "restart"},
        {"failure": {"mean": 10}, "repair": {"mean": 1, "scv": 0}, "interrupted": "lost"},
    ],
)
def test_no_control_is_built_on_what_a_state_does_not_determine(node):
    assert controls_of(one_node(**node)) is None


def test_a_feature_that_is_not_declared_leaves_every_control_out(monkeypatch):
    model = in_series(0.5, {}, {"servers": 2})
    assert controls_of(model) is not None
    monkeypatch.setattr(SUPPORT, "features", SUPPORT.features - {Feature.SEVERAL_SERVERS})
    assert controls_of(model) is None


def test_controls_grow_in_proportion_to_the_network():
    controls = controls_of(in_series(0.5, *[BREAKDOWNS] * 200))
    assert controls.count <= 8 * 200
    assert max(len(group.variates) for group in controls.groups) <= 12


def test_controls_narrow_the_interval_around_the_exact_value():
    model, options = load("example:pair"), {"arrivals": 60_000, "metrics": "mean_jobs", "engine": "simpy"}
    run, crude = simulate(model, **options), simulate(model, controls=False, **options)
    assert (run.controls, crude.controls) == (12, 0)
    for row in reference_rows(case="pair", set="", metric="mean_jobs", method="exact"):
        key = row["node"], "all", "mean_jobs"
        (_, low, high), without = run.intervals(0.9999)[key], crude.intervals(0.9999)[key]
        assert low <= row["value"] <= high
        assert high - low < without[2] - without[1]
        assert run.intervals(0.9999, controls=False)[key] == without


def test_an_exact_control_leaves_an_interval_above_rounding(monkeypatch):
    monkeypatch.setattr(engines, "_EVENTS_PER_SAMPLE", 0)  # no noise from sampling is left
    value, low, high = simulate(one_node(), arrivals=10_000).intervals()["a", "all", "mean_jobs"]
    assert low < 1 < high
    assert 1e-5 < high - value < 1e-3


def test_an_engine_that_serves_too_fast_is_reported(monkeypatch):
    real, wrong = simpy_engine.open_replication, one_node(service={"rate": 1.15})
    monkeypatch.setattr(simpy_engine, "open_replication", lambda _, *rest, **options: real(wrong, *rest, **options))
    run = simulate(one_node(), arrivals=30_000, metrics="mean_jobs")
    assert not run.trustworthy
    assert "the engine has a bug" in run.notes[0]
    assert run.controls == 0
    assert run.intervals()["a", "all", "mean_jobs"][2] < 0.9  # what the engine did, not what the controls would make it
