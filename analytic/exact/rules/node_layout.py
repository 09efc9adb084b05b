"""What a state must remember of one node, worked out once from the model. Nodes and classes are numbered."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from queuecheck.analytic.exact.rules.breakdowns import BreakdownRules
from queuecheck.analytic.exact.rules.chance import Options
from queuecheck.analytic.exact.rules.jobs import UNSEEN, Job, Stop
from queuecheck.analytic.exact.rules.timers import INSTANT, timer
from queuecheck.model.components import routing
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

AHEAD = 0
"""The count of the jobs ahead of a tagged job in its queue."""
MANY = 2**40
"""Stands for a number of jobs that has no bound."""


class Route(NamedTuple):
    shares: Options[Stop]
    leaving: float
    sample: int
    """Among how many nodes the shortest queue is chosen; 0 for another rule."""
    skips_down: bool
    turn: int
    """For round robin, the part that holds whose turn it is; else NOWHERE."""
    ends: list[Stop]
    """Where it may lead, past any routers."""
    in_any_order: bool
    """Whether it is by chance alone, to nodes on which the jobs that go to the others have no effect."""


@dataclass(eq=False)
class Queue:
    """The jobs of one priority at one node."""

    node: int
    rank: int
    classes: tuple[int, ...]
    name: str
    shared: bool
    """Whether its jobs share servers, and so are counted by class and phase."""
    bound: int | None
    slots: dict[Job, int] = field(default_factory=dict)
    """The index of the count of each kind of job. Empty if the waiting jobs are listed one by one."""
    mix: Options[int] = ()
    """(class, probability) of an UNSEEN job."""
    regular: bool = False
    """Whether it has one count, and behaves alike at all great lengths."""
    unordered: bool = False
    """Whether the order of its started jobs has no effect on the numbers of jobs."""
    undisturbed: bool = False
    """Whether a job that has a server keeps it, at one speed, until it leaves."""
    takes_back: bool = False
    """Whether a job that has lost its server, and has no work done, is like one that never had a server."""

    @cached_property
    def slot(self) -> int:
        """The count of a queue that has just one."""
        return next(iter(self.slots.values()))


class NodeLayout:
    """One node. `StateLayout` adds its queues, and what depends on its neighbours."""

    def __init__(self, network: Network, station: Station, index: int, route: Callable[[routing.Route], Route]) -> None:
        self.station, self.index, names = station, index, network.class_names
        self.classes = {names.index(name): own for name, own in station.classes.items()}
        self.service = {
            job_class: timer(own.service, "nodes", station.name, "service", may_be_zero=True)
            for job_class, own in self.classes.items()
        }
        self.routes = {job_class: route(own.route) for job_class, own in self.classes.items()}
        self.lost_routes = {job_class: route(own.lost_route) for job_class, own in self.classes.items()}
        self.instant_classes = {job_class for job_class, time in self.service.items() if time is INSTANT}
        self.least, self.most = (station.bulk.least, station.bulk.limit or MANY) if station.bulk else (1, 1)
        self.departure_sizes = list(station.service_batch.items())
        self.largest_departure = min(max(self.most, *station.service_batch), station.capacity or MANY)
        self.blocks = station.when_full != "lose"
        self.pushes_out = {
            job_class: [c for c, other in self.classes.items() if station.push_out and other.priority > own.priority]
            for job_class, own in self.classes.items()
        }
        """For each class, those that it may push out."""
        self._find_blocking(network)
        self.breakdowns = BreakdownRules(station, self.holds_finished)
        self.servers = len(self.breakdowns.speeds)
        self.always_serves = not (station.can_fail or station.shifts or self.holds_finished or self.blocked_by)
        self.patience = {
            job_class: timer(own.patience, "nodes", station.name, "patience", may_be_zero=True)
            if own.patience and not (self.always_serves and station.shares_servers and len(self.classes) == 1)
            else None
            for job_class, own in self.classes.items()
        }
        self.impatient_classes = {job_class for job_class, time in self.patience.items() if time is INSTANT}
        self.never_holds = self.always_serves and self.instant_classes == self.classes.keys() and self.least == 1
        self.in_order = station.discipline not in ("lcfs", "random")
        self._choose_ages()
        self.heeds_service = bool(
            any(self.patience.values()) or self.instant_classes or station.shifts or station.interrupted == "finish"
        )
        """Whether its own state changes when jobs are blocked before service, or cease to be."""
        self._refuse_what_is_not_kept()
        self.queues: list[Queue] = []
        self.queue_of: dict[int, Queue] = {}
        self.closed: set[int] = set()
        """The classes whose jobs never leave the network."""
        self.ends_cycle: dict[int, int] = {}
        """The classes that end a cycle here, each with the closed class whose jobs they are."""
        self.saturated_class: int | None = None
        self.crew: list[int] = []
        """The nodes that share its repairers, itself included, if there are others."""
        self.blocks_before: list[int] = []
        self.held_feeders: list[int] = []
        """The nodes whose jobs it may block before service, and after it."""
        self.has_rivals = False
        """Whether it matters if its blocked jobs or those of another node have waited longer."""

    def _find_blocking(self, network: Network) -> None:
        stations, names = [each for each in network.stations.values() if each.classes], network.class_names
        self.blocked_by: dict[int, list[Stop]] = {}
        """For each class, where a lack of room blocks it before service."""
        self.held_by: set[int] = set()
        """The nodes for which its finished jobs may wait."""
        for job_class, route in self.routes.items():
            for stop in route.ends:
                if stop.node != self.index and stations[stop.node].blocks(names[stop.job_class]):
                    if before := stations[stop.node].when_full == "block-before":
                        self.blocked_by.setdefault(job_class, []).append(stop)
                    if self.most > 1 or not before:
                        self.held_by.add(stop.node)
        self.holds_finished = bool(self.held_by)

    def _choose_ages(self) -> None:
        """Jobs need ages if their order of arrival is asked for, and their places in the lists may not show it."""
        station, pushing = self.station, any(self.pushes_out.values())
        alike = len(self.classes) == 1 == self.most and all(time.phases == 1 for time in self.service.values())
        self.compares_started = self.servers > 1 and bool(
            station.can_fail or station.shifts or (station.migrate and not station.identical_servers)
        )
        """Whether it can matter which of two jobs in service is the better."""
        out_of_order = not self.in_order and (pushing or (self.compares_started and not alike))
        self.keeps_ages = out_of_order or (pushing and (self.holds_finished or self.most > 1))
        self.age_groups = {job_class: own.priority * self.in_order for job_class, own in self.classes.items()}

    def _refuse_what_is_not_kept(self) -> None:
        station, shares = self.station, self.station.shares_servers
        weaker = {self.classes[c].priority for classes in self.pushes_out.values() for c in classes}
        kinds = [sum(self.service[c].phases for c, own in self.classes.items() if own.priority == p) for p in weaker]
        unordered = self.keeps_ages or max(kinds, default=1) > 1 or any(self.patience.values())
        for applies, first, second in (
            (shares and weaker and unordered, "push_out", "shared servers, whose jobs are not kept in order"),
            (shares and self.most > 1, "bulk", "unlimited servers"),
            (self.most > 1 and self.keeps_ages and not self.in_order, "bulk", f"{station.discipline} order"),
            (self.instant_classes and max(station.service_batch) > 1, "service_batch", "a service time of 0"),
            (weaker and self.blocked_by and max(station.service_batch) > 1, "push_out", "service_batch and blocking"),
        ):
            if applies:
                raise UnsupportedError(f"at {path('nodes', station.name)}, it does not take {first} with {second}")

    def counts_of(self, classes: Sequence[int]) -> Iterator[tuple[int, float]]:
        """The counts that hold jobs of some classes, each with the probability that one of its jobs is such."""
        for queue in self.queues:
            for job, slot in queue.slots.items():
                if job.job_class in classes:
                    yield slot, 1.0
                elif job.job_class == UNSEEN and (shares := [share for c, share in queue.mix if c in classes]):
                    yield slot, 1.0 if len(shares) == len(queue.mix) else math.fsum(shares)

    def gives_companions(self, queue: Queue) -> bool:
        """Whether jobs that share servers can leave with the batch of another class."""
        return queue.shared and self.largest_departure > 1 and len({own.rank for own in self.classes.values()}) > 1
