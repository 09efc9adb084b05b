"""A job, and a lane: one class at one node, with its counts and running sums."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from queuecheck.model.station import StationClass
from queuecheck.sim.engines.simpy.calendar import RANK_SHIFT
from queuecheck.sim.engines.simpy.sampling import Randomness

Node = Any  # it stands above this module

EXIT = -1
"""In place of a lane's index: out of the network."""


class Job:
    __slots__ = ("arrived", "entered", "lane", "left", "number", "place", "served", "since", "started", "work")

    lane: Lane
    place: int
    """In the order of service at its node; smaller is better."""
    arrived: float
    started: float
    work: float
    """All that the visit needs, at speed 1."""
    left: float
    """The work still to do when it last had no server."""
    served: float
    """For how long it has been served, up to `since`."""
    since: float
    """When its present stretch of service began; NaN if it is not being served."""

    def __init__(self, number: int, entered: float) -> None:
        self.number, self.entered = number, entered

    def start(self, now: float) -> None:
        if math.isnan(self.started):
            self.started = now
        self.since = now

    def stop(self, now: float) -> None:
        if not math.isnan(self.since):
            self.served += now - self.since
            self.since = math.nan

    def start_over(self, resample: bool) -> None:
        if resample:
            self.work = self.lane.service.draw()
        self.left = self.work


class Lane:
    """Lanes name each other by index: a chain of references as long as the network would be too deep to pickle."""

    def __init__(
        self,
        node: Node,
        job_class: str,
        visit: StationClass,
        indices: Mapping[tuple[str, str], int],
        random: Randomness,
    ) -> None:
        name = node.station.name
        self.node, self.job_class, self.index = node, job_class, indices[name, job_class]
        self.rank, self.first_place = visit.rank, visit.rank << RANK_SHIFT
        self.capacity = visit.capacity or math.inf
        self.service = random.times(visit.service, "service", name, job_class)
        routes = {indices[to, job_class]: chance for to, chance in visit.routing.items() if chance > 0}
        if visit.exit_probability:
            routes[EXIT] = visit.exit_probability
        self.routes = random.choices(routes, "routing", name, job_class)
        drop = visit.early_drop
        self.early_drop = (drop, random.uniforms("early drop", name, job_class)) if drop else None
        self.can_refuse = bool(drop or node.station.room_for(job_class))

        self.jobs = 0
        self.in_service = 0
        self.busy = 0.0
        self.blocked = 0.0
        self.stalls = 0
        """How many of the nodes that it may go to are block-before and have no room for it."""
        self.sums = Sums()

    def room(self) -> float:
        return min(self.capacity - self.jobs, self.node.capacity - self.node.jobs)

    def drops_early(self) -> bool:
        if self.early_drop is None:
            return False
        rule, uniforms = self.early_drop
        return self.jobs > rule.above and uniforms.draw() < rule.probability

    def integrate(self, now: float) -> None:
        """Bring the sums up to date. This comes before any change to the counts."""
        sums = self.sums
        if elapsed := now - sums.until:
            sums.until = now
            if jobs := self.jobs:
                sums.jobs += jobs * elapsed
                sums.queue += (jobs - self.in_service) * elapsed
                sums.busy += self.busy * elapsed
            if self.blocked:
                sums.blocked += self.blocked * elapsed

    def close_batch(self, now: float) -> Sums:
        self.integrate(now)
        sums, self.sums = self.sums, Sums(now)
        return sums


class Sums:
    """What `ClassTally` lists, under the same names in lower case, from the start of a batch up to `until`."""

    def __init__(self, until: float = 0.0) -> None:
        self.until = until
        self.jobs = self.queue = self.busy = self.blocked = 0.0
        self.outside_jobs = self.outside_refused = self.outside_batches = self.outside_batches_cut = 0
        self.routed = self.routed_refused = self.aborted = self.completed = self.exited = 0
