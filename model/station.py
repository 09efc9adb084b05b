"""A node with every default filled in: what simulators and solvers read. None stands for unlimited or never."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from queuecheck.model.distributions.general import Distribution
from queuecheck.model.node import (
    Admission,
    ClassAtNode,
    Discipline,
    EarlyDrop,
    Fails,
    InterruptionPolicy,
    Node,
    Outage,
    RepairOrder,
    Server,
    WhenFull,
)
from queuecheck.model.spec.fields import ROUNDING, FrozenDict


@dataclass(frozen=True)
class StationClass:
    """What a job of one class meets at one station."""

    service: Distribution
    routing: Mapping[str, float]
    capacity: int | None
    pooled: bool
    early_drop: EarlyDrop | None
    rank: int
    """0 for the best priority at this station, then 1, 2, ...; all 0 where the discipline ignores priorities."""

    @property
    def exit_probability(self) -> float:
        rest = 1 - math.fsum(self.routing.values())
        return rest if rest > ROUNDING else 0.0


@dataclass(frozen=True)
class Station:
    name: str
    classes: Mapping[str, StationClass]
    """By class, in the model's order, for just the classes that can come here."""
    servers: tuple[Server, ...]
    """In the order listed, each with its own failure and repair. Empty if they are unlimited."""
    fails: Fails
    global_failure: Distribution | None
    global_repair: Distribution | None
    repairers: int | None
    """None also where there is one for every server."""
    repair_order: RepairOrder
    outages: tuple[Outage, ...]
    interrupted: InterruptionPolicy
    preempted: InterruptionPolicy
    discipline: Discipline
    capacity: int | None
    admission: Admission
    when_full: WhenFull
    service_batch: Mapping[int, float]

    @property
    def unlimited_servers(self) -> bool:
        return not self.servers

    @cached_property
    def identical_servers(self) -> bool:
        return all(server is self.servers[0] or alike(server, self.servers[0]) for server in self.servers)

    @cached_property
    def can_fail(self) -> bool:
        return bool(self.outages or self.global_failure or any(server.failure for server in self.servers))

    @property
    def can_preempt(self) -> bool:
        """Whether a job can be put out of service by a higher class."""
        yielding = (
            station_class
            for station_class in self.classes.values()
            if station_class.pooled or self.discipline == "preemptive"
        )
        return not self.unlimited_servers and any(station_class.rank > 0 for station_class in yielding)

    def interruption_policies(self, job_class: str) -> set[InterruptionPolicy]:
        """What can become of a job of a class whose service is cut short here."""
        station_class = self.classes[job_class]
        yields = (
            self.can_preempt and station_class.rank > 0 and (station_class.pooled or self.discipline == "preemptive")
        )
        return {policy for policy, applies in ((self.interrupted, self.can_fail), (self.preempted, yields)) if applies}

    def room_for(self, job_class: str) -> int | None:
        """The most jobs of a class that can ever be here."""
        return min((limit for limit in (self.capacity, self.classes[job_class].capacity) if limit), default=None)


def alike(first: Server, second: Server) -> bool:
    return (first.speed, first.failure, first.repair) == (second.speed, second.failure, second.repair)


def _finite(limit: int | str) -> int | None:
    return limit if isinstance(limit, int) else None


def servers_of(node: Node) -> tuple[Server, ...]:
    shared = {"failure": node.failure, "repair": node.repair}
    if isinstance(node.servers, tuple):
        return tuple(
            server.model_copy(update={key: time for key, time in shared.items() if key not in server.model_fields_set})
            for server in node.servers
        )
    return (Server(failure=node.failure, repair=node.repair),) * (_finite(node.servers) or 0)


def resolve(name: str, node: Node, priorities: Mapping[str, float]) -> Station:
    """The station for `node`, given the priority of each class that comes there."""
    discipline = node.discipline or "fcfs"
    levels = sorted(set(priorities.values())) if discipline in ("priority", "preemptive") else None
    classes = {}
    for job_class, priority in priorities.items():
        own = node.classes.get(job_class) or ClassAtNode()
        service = own.service or node.service
        assert service is not None, "the network's rules require a service time"
        classes[job_class] = StationClass(
            service=service,
            routing=node.routing_of(job_class),
            capacity=_finite(own.capacity),
            pooled=own.pooled,
            early_drop=own.early_drop if own.early_drop and own.early_drop.probability > 0 else None,
            rank=levels.index(priority) if levels else 0,
        )
    servers, repairers = servers_of(node), _finite(node.repairers)
    return Station(
        name=name,
        classes=FrozenDict(classes),
        servers=servers,
        fails=node.fails,
        global_failure=node.global_failure,
        global_repair=node.global_repair,
        repairers=repairers if repairers and repairers < len(servers) else None,
        repair_order=node.repair_order,
        outages=tuple(sorted(node.outages, key=lambda outage: outage.start)),
        interrupted=node.interrupted,
        preempted=node.preempted,
        discipline=discipline,
        capacity=_finite(node.capacity),
        admission=node.admission,
        when_full=node.when_full,
        service_batch=node.service_batch,
    )
