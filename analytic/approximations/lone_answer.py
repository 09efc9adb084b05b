"""From the exact answer for a node alone to its part in the network."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.feeds import BatchRates, job_rate
from queuecheck.analytic.approximations.totals import Array, NodeAnswer, Passage, Tally
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.fields import ALL
from queuecheck.model.metrics import Quantity
from queuecheck.model.mistakes import path
from queuecheck.model.station import Station


class Inflow(NamedTuple):
    """What one class brings to the node."""

    routed: float
    """Single jobs from other nodes, per unit time."""
    outside: BatchRates | None
    """None if a source depends on the node's state."""
    batch: float
    """The mean size of the batches from outside, if that is the same in every state and at every source."""


def lone_answer(station: Station, found: Answer, inflows: Mapping[str, Inflow]) -> NodeAnswer:
    def percentile(job_class: str, metric: str) -> float:
        return found.values.get(Quantity(station.name, job_class, metric), math.nan)

    def cdf(job_class: str, of: str, points: Array) -> Array:
        if found.cdf is None:
            raise UnsupportedError(f"{path('nodes', station.name)} has no distributions by this method; simulate it")
        return found.cdf(station.name, job_class, of, points)

    return NodeAnswer(
        {job_class: _tally(station, found, job_class, inflow) for job_class, inflow in inflows.items()},
        found.values.get(Quantity(station.name, ALL, "availability"), math.nan),
        percentile,
        cdf,
        found.solver,
        found.residual or 0.0,
        found.neglected_mass,
        found.notes,
    )


def _tally(station: Station, found: Answer, job_class: str, inflow: Inflow) -> Tally:
    def value(metric: str, node: str = station.name) -> float:
        return found.values.get(Quantity(node, job_class, metric), math.nan)

    jobs, completed = value("mean_jobs"), value("throughput")
    visit = station.visits[job_class]
    returning = completed * visit.routing.get(station.name, 0)
    if inflow.outside is None:
        offered = completed / (1 - value("loss_probability"))
        entering = offered - returning - inflow.routed
        batches = entering / inflow.batch
    else:
        entering, batches = job_rate(inflow.outside), math.fsum(inflow.outside.values())
        offered = entering + inflow.routed + returning
    admitted, lost = jobs / value("mean_response"), offered * value("loss_probability")
    all_batches = batches + inflow.routed + returning
    cut = value("batch_loss_probability") and value("batch_loss_probability") * all_batches
    at_node = Passage(offered, admitted, completed, lost, all_batches, cut)
    refused = inflow.routed and cut and inflow.routed * _refusal(station, found, job_class, inflow, cut)
    entered = admitted - returning - inflow.routed + refused
    if inflow.outside == {}:
        entered, refused = 0.0, cut
    of_network = Passage(entering, entered, completed * visit.exit_probability, lost, batches, max(cut - refused, 0))
    return Tally(jobs, value("mean_queue"), len(station.servers) * value("utilisation"), 0.0, at_node, of_network)


def _refusal(station: Station, found: Answer, job_class: str, inflow: Inflow, cut: float) -> float:
    """The chance that a routed job is turned away. It arrives at a random instant, and sees the time averages."""
    if inflow.outside is not None and set(inflow.outside) <= {1}:
        return cut / (inflow.routed + inflow.outside.get(1, 0.0))
    visit = station.visits[job_class]
    by_class = bool(visit.capacity or visit.early_drop)
    if found.cdf is None or (by_class and station.capacity and len(station.visits) > 1):
        return math.nan  # it would take the joint distribution of the class's jobs and all jobs
    room, drop = station.room_for(job_class), visit.early_drop
    points = np.array([room - 1 if room else 0, drop.above if drop else 0], float)
    fits, spared = found.cdf(station.name, job_class if by_class else ALL, "jobs", points)
    fits = fits if room else 1.0
    return float(1 - fits + (drop.probability * max(fits - spared, 0) if drop else 0))
