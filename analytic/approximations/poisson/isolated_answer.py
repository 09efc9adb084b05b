"""From the exact answer for a node in isolation to its part in the network."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.node_answers import Floats, NodeAnswer, Passage, Tally
from queuecheck.analytic.totals import Tally as Count, Totals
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

    def percentile(job_class: str, metric: str) -> float:
        return found.values.get(Quantity(station.name, job_class, metric), math.nan)

    def cdf(job_class: str, of: str, points: Floats) -> Floats:
        if found.cdf is None:
            raise UnsupportedError(f"{path('nodes', station.name)} has no distributions by this method; simulate it")
        return found.cdf(station.name, job_class, of, points)

    tallies = {
        job_class: _tally(station, found, job_class, inflow, partial(totals.total, node=0, job_class=index))
        for index, (job_class, inflow) in enumerate(inflows.items())
    }
    return NodeAnswer(
        tallies,
        found.values.get(Quantity(station.name, ALL, "availability"), math.nan),
        percentile,
        cdf,
        found.solver,
        found.residual or 0.0,
        found.neglected_mass,
        found.notes,
    )


def _tally(station: Station, found: Answer, job_class: str, inflow: Inflow, total: Callable[[Count], float]) -> Tally:
    """Alone, the node takes routed jobs for jobs from outside, so they are taken out of the network's rates."""
    at_node = Passage(
        *map(total, (Count.OFFERED, Count.ADMITTED, Count.COMPLETED, Count.LOST, Count.BATCHES, Count.CUT))
    )
    exits = at_node.completed * station.classes[job_class].exit_probability
    of_network = Passage(0.0, 0.0, exits, at_node.lost, 0.0, 0.0)
    if inflow.has_sources:
        refused = 0.0
        if inflow.routed and at_node.cut_batches:
            alike = at_node.cut_batches / total(Count.OUTSIDE_BATCHES)
            refused = inflow.routed * (alike if inflow.all_alike else _refusal(station, found, job_class))
        of_network = of_network._replace(
            offered=total(Count.OUTSIDE) - inflow.routed,
            admitted=total(Count.ENTERED) - inflow.routed + refused,
            batches=total(Count.OUTSIDE_BATCHES) - inflow.routed,
            cut_batches=max(at_node.cut_batches - refused, 0.0),
        )
    # A loss that a truncation hides has no row, and must not come back as a zero.
    for metric, rate in (("loss_probability", "lost"), ("batch_loss_probability", "cut_batches")):
        if at_node.offered and Quantity(station.name, job_class, metric) not in found.values:
            at_node, of_network = (passage._replace(**{rate: math.nan}) for passage in (at_node, of_network))
    return Tally(total(Count.JOBS), total(Count.QUEUE), total(Count.BUSY), at_node, of_network)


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
