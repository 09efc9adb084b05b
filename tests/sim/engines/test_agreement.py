"""The two engines share no transition logic, and must still give the same trace, or by chance the same means."""

import re
from functools import cache

import numpy as np
import pytest
from scipy import stats
from support.engines import PACKAGES, Run, constant, ends, open_replication, quietly, support_of
from support.random_models import random_description, random_model

from queuecheck.model.errors import ModelError, SimulationError
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.simpy import jobs, timing
from queuecheck.sim.engines.simpy.nodes import servers, waiting
from queuecheck.sim.engines.tallies import ClassTally, NodeTally

DURATION = 50
FALSE_ALARM = 1e-5
TICKS = 1000
"""A run has hundreds of events, and where servers are shared each may round a time by a few ticks."""
seeds = pytest.mark.parametrize(
    "first", [0, 25, *(pytest.param(first, marks=pytest.mark.slow) for first in range(50, 1000, 25))]
)


def untied(part, generator):
    """With every time moved a little. Shares such as 1/3 are rounded, so the engines may see their ties differently."""
    if not isinstance(part, dict | list):
        return part
    if isinstance(part, list):
        return [untied(item, generator) for item in part]
    if "value" in part:
        return constant(part["value"] + generator.integers(2**12) / 2**16)
    if "times" in part:
        return {"times": sorted((part["times"] + generator.integers(2**12, size=len(part["times"])) / 2**16).tolist())}
    return {key: untied(item, generator) for key, item in part.items()}


def divides_servers(model):
    return any(station.shares_servers and station.servers for station in model.stations.values())


def outcome(engine, model, until=DURATION):
    try:
        return Run(engine, model, until)
    except SimulationError as error:
        return str(error)


def first_near_tie(run, rounding):
    """Just before the first events that rounding alone may have parted; the engines may take those in either order."""
    spans = np.array([]) if isinstance(run, str) else run.record.samples.weights
    return min(np.cumsum(spans)[spans < rounding] - 2 * rounding, default=DURATION)


def in_order(visits):
    """The tasks of a job share its number."""
    columns = [np.round(visits[name], 5) for name in ("served", "outcome", "started", "left", "arrived")]
    return visits[np.lexsort([*columns, visits["station_class"], visits["job"]])]


def sums(run, model):
    """All that the contract of the engines fixes."""
    classes, nodes = run.record.station_classes[0].copy(), run.record.nodes[0].copy()
    unlimited = [model.stations[node].unlimited_servers for node, _ in run.layout.station_classes]
    classes[ClassTally.BUSY, unlimited] = classes[ClassTally.BLOCKED, unlimited] = 0
    nodes[NodeTally.ON_DUTY] *= [bool(station.shifts) for station in model.stations.values()]
    reached = [bool(station.classes) for station in model.stations.values()]
    network = run.record.network[0] if run.layout.follows_jobs else 0
    areas = run.record.samples.weights @ run.record.samples.states
    areas[2 * len(unlimited) :][: len(reached)] *= reached
    return {"station classes": classes, "nodes": nodes * reached, "network": network, "sampled states": areas}


def assert_same(model):
    rounding = Clock.of(model).time(TICKS)
    first, second = (outcome(engine, model) for engine in PACKAGES)
    until = min(first_near_tie(run, rounding) for run in (first, second))
    if until < DURATION and divides_servers(model):
        first, second = (outcome(engine, model, until) for engine in PACKAGES)
    if isinstance(first, str) or isinstance(second, str):
        # A deadlock that begins when the last job that could end it goes elsewhere is found at some later event.
        late = any(each.push_out or each.preempted == "lost" for each in model.stations.values())
        assert len({re.sub(r"time \S+" * late, "", str(error)) for error in (first, second)}) == 1
        return
    ours, theirs = in_order(first.visits), in_order(second.visits)
    for column in ours.dtype.names:
        np.testing.assert_allclose(ours[column], theirs[column], rtol=0, atol=rounding, err_msg=column)
    ours, theirs = sums(first, model), sums(second, model)
    for name in ours:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=100 * rounding, err_msg=name)


def periodic(description):
    for index, source in enumerate(description["sources"].values()):
        if "times" in source["arrivals"]:
            source["arrivals"] = constant(1.5 + index / 4)
    return description


def with_loops(description):
    """The first class goes round and round, which brings self-loops and deadlocks."""
    names = [name for name in description["nodes"] if name.startswith("n")]
    for index, name in enumerate(names):
        onward = {names[index - 1 if len(names) < 4 else 1]: 1 - 1e-7}
        description["nodes"][name]["classes"]["c0"] |= {"routing": onward, "dispatch": "random"}
    return description


VARIANTS = {"scripted": dict, "periodic": periodic, "loops": with_loops}


@cache
def description_of(variant, seed):
    """One in four has only the features of an open network, so that those meet each other often."""
    description = VARIANTS[variant](
        random_description(seed, "scripted", support=support_of("compiled") if seed % 4 else None)
    )
    try:
        model = quietly(description)
    except ModelError:  # the loop takes no time, or leads where the class cannot go
        return description_of("scripted", seed)
    return untied(description, np.random.default_rng(seed)) if divides_servers(model) else description


def assert_agreement(variant, first, count=25):
    for seed in range(first, first + count):
        print("seed", seed)  # shown if the test fails
        assert_same(quietly(description_of(variant, seed)))


@seeds
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_engines_give_the_same_trace(variant, first):
    assert_agreement(variant, first)


def totals(engine, model, replications):
    """Of each replication, up to a time by which a timetable has come round."""
    records = (
        open_replication(engine, model, 1, number, trace=False).run(ends(20), "time") for number in range(replications)
    )
    counted = [tally for tally in ClassTally if tally not in (ClassTally.BUSY, ClassTally.BLOCKED)]
    reached = [bool(station.classes) for station in model.stations.values()]
    return np.array([[*each.station_classes[0, counted].flat, *each.nodes[0, :2, reached].flat] for each in records])


@pytest.mark.parametrize(
    ("seed", "replications"),
    [*((seed, 60) for seed in range(6)), *(pytest.param(seed, 300, marks=pytest.mark.slow) for seed in range(6, 300))],
)
def test_the_engines_give_the_same_means_where_chance_decides(seed, replications):
    model = random_model(seed, blocking_cycles=False, support=support_of("compiled"))
    ours, theirs = totals("simpy", model, replications), totals("compiled", model, 4 * replications)
    both = np.vstack([ours, theirs])
    common = (both != np.median(both, axis=0)).mean(axis=0) > 0.2  # the mean of a rare count is far from normal
    error = both.std(axis=0) * np.sqrt(1.25 / replications) + 1e-6
    deviations = abs(ours.mean(axis=0) - theirs.mean(axis=0)) / error
    assert common.any()
    assert deviations[common].max() < stats.norm.isf(FALSE_ALARM / 2 / common.sum())


def patience_before_completions(kind, part=0, priority=timing.Kind.priority):
    return priority(timing.Kind.NOTICE if kind is timing.Kind.PATIENCE else kind, part)


def any_job_is_displaced(self, rank):
    return next((visit for visit in self.in_service[:1] if visit.station_class.rank > rank), None)


CHANGED_RULES = {
    "patience ends before a server comes free": (timing.Kind, "priority", patience_before_completions),
    "the last to lose its server goes first": (
        waiting.WaitingLine,
        "put_back",
        lambda line, job: line.returned.appendleft(job),
    ),
    "the best job in service is displaced": (servers.Servers, "displaceable", any_job_is_displaced),
    "a bulk is never stalled": (jobs.Bulk, "stalled", False),
}


@pytest.mark.parametrize("rule", CHANGED_RULES)
def test_a_changed_rule_is_caught(rule, monkeypatch):
    def disagree(seed):
        try:
            assert_agreement("periodic", seed, count=1)
        except AssertionError:
            return True
        return False

    with monkeypatch.context() as patch:
        patch.setattr(*CHANGED_RULES[rule])
        seed = next(filter(disagree, range(200)))
    assert not disagree(seed)
