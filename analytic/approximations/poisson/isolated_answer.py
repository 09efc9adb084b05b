"""From the exact answer for a node in isolation to its part in the network."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.node_answers import NodeAnswer
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station


class Inflow(NamedTuple):
    """What one class brings to the node."""

    routed: float
    """Single jobs from other nodes, per unit time."""
    has_sources: bool
    all_alike: bool
    """Whether the sources too send single jobs, whatever the node's state."""


def isolated_answer(station: Station, found: Answer, totals: Totals, inflows: Mapping[str, Inflow]) -> NodeAnswer:
    """`inflows` are in the order of the classes in `totals`."""

    def row(job_class: str, metric: str) -> float:
        return found.values.get(Quantity(station.name, job_class, metric), math.nan)

    def cdf(job_class: str, of: str, points: Floats) -> Floats:
        if found.cdf is None:
            raise UnsupportedError(f"{path('nodes', station.name)} has no distributions by this method; simulate it")
        return found.cdf(station.name, job_class, of, points)

    tallies = totals.tallies[:, 0].copy()
    for index, (job_class, inflow) in enumerate(inflows.items()):
        _put_in_network(tallies[:, index], station, found, job_class, inflow)
    return NodeAnswer(
        tallies,
        found.values.get(Quantity(station.name, ALL, "availability"), math.nan),
        row,
        cdf,
        found.solver,
        found.residual or 0.0,
        found.neglected_mass,
        found.notes,
    )


def _put_in_network(tallies: Floats, station: Station, found: Answer, job_class: str, inflow: Inflow) -> None:
    """In isolation the node takes routed jobs for jobs from outside, so they come out of the network's rates."""
    tallies[Tally.EXITED] = tallies[Tally.COMPLETED] * station.classes[job_class].exit_probability
    outside, routed, cut = [Tally.OUTSIDE, Tally.ENTERED, Tally.OUTSIDE_BATCHES], inflow.routed, tallies[Tally.CUT]
    if inflow.has_sources:
        refused = 0.0
        if routed and cut:
            alike = cut / tallies[Tally.OUTSIDE_BATCHES]
            refused = routed * (alike if inflow.all_alike else _refusal(station, found, job_class))
        tallies[outside] -= routed, routed - refused, routed
        tallies[Tally.OUTSIDE_CUT] = max(cut - refused, 0.0)
    else:
        tallies[[*outside, Tally.OUTSIDE_CUT]] = 0.0
    # A loss that a truncation hides has no row, and must not come back as a zero.
    for metric, rates in {
        "loss_probability": [Tally.LOST],
        "batch_loss_probability": [Tally.CUT, Tally.OUTSIDE_CUT],
    }.items():
        if tallies[Tally.OFFERED] and Quantity(station.name, job_class, metric) not in found.values:
            tallies[rates] = math.nan


def _refusal(station: Station, found: Answer, job_class: str) -> float:
    """The chance that a routed job is turned away. It arrives at a random instant, and sees the time averages."""
    station_class = station.classes[job_class]
    by_class = bool(station_class.capacity or station_class.early_drop)
    if found.cdf is None or (by_class and station.capacity and len(station.classes) > 1):
        return math.nan  # it would take the joint distribution of the class's jobs and all jobs
    room, drop = station.room_for(job_class), station_class.early_drop
    points = np.array([room - 1 if room else 0, drop.above if drop else 0], float)
    try:
        fits, spared = found.cdf(station.name, job_class if by_class else ALL, "jobs", points)
    except UnsupportedError:
        return math.nan
    fits = fits if room else 1.0
    return float(1 - fits + (drop.probability * max(fits - spared, 0) if drop else 0))
