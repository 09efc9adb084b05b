"""The two engines share no transition logic, and must still give the same trace when nothing is random."""

import numpy as np
import pytest
from support.engines import PACKAGES, Run, constant, quietly
from support.random_models import random_description

from queuecheck.model.errors import SimulationError
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.tallies import ClassTally

DURATION = 80
TICKS = 1000
"""A run has hundreds of events, and where servers are shared each may round a time by a few ticks."""
seeds = pytest.mark.parametrize(
    "first", [0, 25, 50, *(pytest.param(first, marks=pytest.mark.slow) for first in range(75, 1000, 25))]
)


def shares_servers(description):
    return any(
        node["discipline"] == "processor-sharing" or any(own.get("pooled") for own in node["classes"].values())
        for node in description["nodes"].values()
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


def outcome(engine, model, until=DURATION):
    try:
        return Run(engine, model, until)
    except SimulationError as error:
        return str(error)


def first_near_tie(run, rounding):
    """Just before the first events that rounding alone may have parted; the engines may take those in either order."""
    spans = np.array([]) if isinstance(run, str) else run.record.samples.weights
    return min(np.cumsum(spans)[spans < rounding] - 2 * rounding, default=DURATION)


def assert_same(model):
    rounding = Clock.of(model).time(TICKS)
    first, second = (outcome(engine, model) for engine in PACKAGES)
    until = min(first_near_tie(run, rounding) for run in (first, second))
    if until < DURATION and any(station.shares_servers for station in model.stations.values()):
        first, second = (outcome(engine, model, until) for engine in PACKAGES)
    if isinstance(first, str) or isinstance(second, str):
        assert first == second
        return
    visits = [run.visits[np.argsort(run.visits["job"], kind="stable")] for run in (first, second)]
    for column in first.visits.dtype.names[:8]:
        np.testing.assert_allclose(visits[0][column], visits[1][column], rtol=0, atol=rounding, err_msg=column)
    counted = np.ones(first.record.station_classes.shape, dtype=bool)
    unlimited = [model.stations[node].unlimited_servers for node, _ in first.layout.station_classes]
    counted[0, ClassTally.BUSY, unlimited] = counted[0, ClassTally.BLOCKED, unlimited] = False
    tallies = [run.record.station_classes[counted] for run in (first, second)]
    areas = [run.record.samples.weights @ run.record.samples.states for run in (first, second)]
    for ours, theirs in (tallies, areas, (first.record.nodes[:, :2], second.record.nodes[:, :2])):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=100 * rounding)


def with_constant_interarrival_times(description):
    for index, source in enumerate(description["sources"].values()):
        source["arrivals"] = constant(1.5 + index / 4)
    return description


def with_loops(description):
    """The first class goes round and round, which brings self-loops and deadlocks."""
    names = list(description["nodes"])
    for index, node in enumerate(description["nodes"].values()):
        node["classes"]["c0"]["routing"] = {names[index - 1 if len(names) < 4 else 1]: 1 - 1e-7}
    return description


VARIANTS = {"scripted": dict, "periodic": with_constant_interarrival_times, "loops": with_loops}


@seeds
@pytest.mark.parametrize("variant", VARIANTS)
def test_the_engines_give_the_same_trace(variant, first):
    for seed in range(first, first + 25):
        print("seed", seed)  # shown if the test fails
        description = VARIANTS[variant](random_description(seed, "scripted"))
        if shares_servers(description):
            description = untied(description, np.random.default_rng(seed))
        assert_same(quietly(description))
