"""The Linearizer of Chandy and Neuse (1982): mean value analysis at one population, and at those one job below it.

A job finds a node as it is without that job. The share of each chain that is at each node is taken to change with one
job fewer by a fixed amount, which is found by solving those smaller populations too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, expit, gammaincc, gammaln

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import AccuracyError

_ROUNDS = 4
_MOST_STEPS = 20_000
_TOLERANCE = 1e-9


class Means(NamedTuple):
    cycles: Floats
    """Per unit time, by chain."""
    waits: Floats
    """Of a visit, by node and chain, and last of an open job. Where servers are shared, per unit of its service."""
    steps: int
    change: float


@dataclass(frozen=True)
class Nodes:
    """The nodes at which jobs can wait. Arrays are by node, and by chain where they have a second axis."""

    visits: Floats
    times: Floats
    """The mean for which a visit keeps a server."""
    squares: Floats
    """Its second moment."""
    servers: Floats
    shared: Floats
    """1 under processor sharing, and else 0."""
    open_moments: Floats
    """Σ rate · E[time ** n] over the open classes, for n = 0, 1, 2 in the first axis."""
    idle_down: Floats
    """The probability that a single server is broken when a job finds it without work."""
    repair_left: Floats
    """The mean of what is then left of the repair."""


def linearizer(nodes: Nodes, delays: Floats, populations: Floats) -> Means:
    """`delays` is the time that a cycle of each chain spends at the other nodes."""
    chains = len(populations)
    sizes = np.vstack([populations, populations - np.eye(chains)])
    demands = nodes.visits * nodes.times
    # The shares of each chain's jobs that wait and that are served, by population, node and chain.
    shares = np.zeros((2, len(sizes), *demands.shape))
    shares[1] = demands / (demands.sum(axis=0) + delays)
    changes = np.zeros((2, chains, *demands.shape))
    for _ in range(_ROUNDS):
        shares, means = _core(nodes, delays, sizes, shares, changes)
        changes = shares[:, 1:] - shares[:, :1]
    return means


def _core(nodes: Nodes, delays: Floats, sizes: Floats, shares: Floats, changes: Floats) -> tuple[Floats, Means]:
    chains, demands = sizes.shape[1], nodes.visits * nodes.times
    # By population, arriving chain and chain found. An open job, which comes last, finds them all.
    others = (sizes[:, None] - np.eye(chains + 1, chains)).clip(min=0)
    ones, works = np.ones_like(demands), np.where(nodes.shared[:, None], 1, nodes.times)
    rates = 1 / np.where(nodes.times > 0, nodes.times, np.inf)
    measures = ((0, works), (0, ones), (1, ones), (1, rates), (1, nodes.squares * rates))
    changes = np.pad(changes, [(0, 0), (0, 1), (0, 0), (0, 0)])
    corrections = [np.einsum("prk,rik->pir", others, changes[part] * weights) for part, weights in measures]
    outside = delays[None, None] + demands.sum(axis=0) - demands
    for step in range(1, _MOST_STEPS + 1):
        found = (
            ((shares[part] * weights) @ others.transpose(0, 2, 1) + correction).clip(min=0)
            for (part, weights), correction in zip(measures, corrections, strict=True)
        )
        apart = np.dstack([outside / nodes.visits.clip(min=1e-100), np.full(outside.shape[:2], np.inf)])
        waits = _waits(nodes, others.sum(axis=2)[:, None], apart, *found)
        # No server can be busy for more than all of the time.
        stays = waits[..., :-1] + works + 1e-300
        busy = (shares.sum(axis=0) * sizes[:, None] * works / stays).sum(axis=2) / (
            nodes.servers - nodes.open_moments[1]
        )
        waits[..., :-1] += stays * (busy[..., None] - 1).clip(min=0)
        waiting = nodes.visits * waits[..., :-1] * np.where(nodes.shared[:, None], nodes.times, 1)
        cycle = (waiting + demands).sum(axis=1, keepdims=True) + delays
        outside = cycle - waiting - demands
        moved = np.array([waiting, demands + 0 * waiting]) / cycle - shares
        shares = shares + 0.7 * moved
        if (change := float((abs(moved) / (shares.sum(axis=0) + 1e-300)).max(initial=0))) < _TOLERANCE:
            return shares, Means(sizes[0] / cycle[0, 0], waits[0], step, change)
    raise AccuracyError("approximate-mva did not converge; simulate the model")


def _waits(
    nodes: Nodes, jobs: Floats, apart: Floats, work: Floats, waiting: Floats, busy: Floats, rate: Floats, square: Floats
) -> Floats:
    """From what an arriving job finds of the closed chains, and the mean time since it was last at the node."""
    servers, shared = nodes.servers[:, None], nodes.shared[:, None]
    open_rate, open_load, open_square = nodes.open_moments[:, :, None]
    load = busy + open_load + 1e-300
    mean, left = load / (rate + open_rate + 1e-300), (square + open_square) / 2 / load
    # A job that has only just left meets a service that has only just begun, not one picked by its length.
    left = np.where(shared, 1, left + (mean - left) * left / (left + apart + 1e-300))
    elsewhere = (jobs - waiting - busy).clip(min=1e-9) * (1 + open_load / (busy + 1e-6 * load))
    elsewhere = np.where((open_load > 0) & (jobs == 0), 1e6, elsewhere.clip(max=1e6))
    all_busy = np.where(servers == 1, load, _all_busy(servers, load, elsewhere, waiting + load + elsewhere))
    down = nodes.idle_down[:, None] * (1 - load).clip(min=0) * nodes.repair_left[:, None]
    down = down / (1 + nodes.repair_left[:, None] / (apart + 1e-300))
    return np.asarray((work + all_busy * left + down) / (servers - open_load))


def _all_busy(servers: Floats, load: Floats, elsewhere: Floats, sources: Floats) -> Floats:
    """In a queue with so many `sources`, which bring the `load` while `elsewhere` of them are away from it."""
    spare, each = (sources - servers).clip(min=-1 + 1e-9), load / elsewhere
    with np.errstate(all="ignore"):
        mean = servers / each
        # The weights of the states with every server busy and with one free, both over that of exactly c jobs.
        lasting = gammaincc(spare + 1, mean)
        above = np.log(lasting) + mean - spare * np.log(mean) + gammaln(spare + 1)
        above = np.where(lasting > 1e-200, above, -np.log1p(-spare.clip(min=0) / mean))
        at = gammaln(spare + servers + 1) - gammaln(servers + 1) - gammaln(spare + 1) + servers * np.log(each)
        below = np.log(betainc(spare + 1, servers, 1 / (1 + each))) + (spare + servers) * np.log1p(each) - at
        return np.asarray(np.nan_to_num(expit(above - below)) * (spare + 1).clip(max=1))
