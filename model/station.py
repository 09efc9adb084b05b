"""A node with every default filled in: what simulators and solvers read. None stands for unlimited or never."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from queuecheck.model.batches import mean_size
from queuecheck.model.components.routing import Route, Target, by_target
from queuecheck.model.components.servers import Crew, Outage, RepairOrder, Server
from queuecheck.model.components.timetables import Shifts
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.general import Deterministic
from queuecheck.model.node import (
    Admission,
    Bulk,
    ClassAtNode,
    CutShort,
    Discipline,
    EarlyDrop,
    Fails,
    InterruptionPolicy,
    Node,
    Role,
    WhenFull,
)
from queuecheck.model.spec.fields import FrozenDict


@dataclass(frozen=True)
class StationClass:
    """What a job of one class meets at one station."""

    service: Distribution
    """A constant 0 at a router, fork or join."""
    route: Route
    """Where it goes when it has been served. Empty at a fork."""
    lost_route: Route
    """Where it goes when it is lost here."""
    tasks: Mapping[Target, int]
    """At a fork, the tasks that it sends. A target that is the join stands for the join, whatever the class."""
    patience: Distribution | None
    capacity: int | None
    pooled: bool
    early_drop: EarlyDrop | None
    priority: float
    """The class's own, which push-out heeds under any discipline."""
    rank: int
    """0 for the best priority at this station, then 1, 2, ...; all 0 where the discipline ignores priorities."""

    @property
    def routing(self) -> Mapping[str, float]:
        """The route's shares by node."""
        return self.route.by_node

    @property
    def exit_probability(self) -> float:
        return 0.0 if self.tasks else self.route.exit_probability


@dataclass(frozen=True)
class Station:
    name: str
    role: Role
    """A router, fork or join has unlimited servers and takes no time."""
    join: str | None
    """At a join, its fork. Tasks of any class are routed there; `classes` are those of the forked jobs."""
    classes: Mapping[str, StationClass]
    """By class, in the model's order, for just the classes that can come here."""
    servers: tuple[Server, ...]
    """In the order listed, each with its own failure and repair. Empty if they are unlimited."""
    shifts: Shifts | None
    shift_end: CutShort
    migrate: bool
    fails: Fails
    global_failure: Distribution | None
    global_repair: Distribution | None
    crew: str | None
    """With a crew, `repairers` and `repair_order` are the crew's, and serve all its nodes together."""
    repairers: int | None
    """None also where there is one for every server."""
    repair_order: RepairOrder
    outages: tuple[Outage, ...]
    initially_down: int
    interrupted: CutShort
    preempted: InterruptionPolicy
    discipline: Discipline
    capacity: int | None
    admission: Admission
    when_full: WhenFull
    push_out: bool
    service_batch: Mapping[int, float]
    bulk: Bulk | None

    @property
    def unlimited_servers(self) -> bool:
        return not self.servers

    @cached_property
    def identical_servers(self) -> bool:
        return all(server is self.servers[0] or alike(server, self.servers[0]) for server in self.servers)

    @cached_property
    def can_fail(self) -> bool:
        planned = self.outages or self.initially_down
        return bool(planned or self.global_failure or any(server.failure for server in self.servers))

    @property
    def shares_servers(self) -> bool:
        """Whether some jobs here have no server of their own."""
        pooled = any(each.pooled for each in self.classes.values())
        return pooled or self.unlimited_servers or self.discipline == "processor-sharing"

    @property
    def most_served_together(self) -> float:
        """The mean number of jobs that one service finishes while the queue is long."""
        return (
            min(self.bulk.limit or math.inf, self.capacity or math.inf) if self.bulk else mean_size(self.service_batch)
        )

    def yields(self, job_class: str) -> bool:
        """Whether a job of a class can be put out of service by a higher class."""
        own = self.classes[job_class]
        return not self.unlimited_servers and own.rank > 0 and (own.pooled or self.discipline == "preemptive")

    @property
    def can_preempt(self) -> bool:
        return any(map(self.yields, self.classes))

    def can_be_pushed_out(self, job_class: str) -> bool:
        best = min(each.priority for each in self.classes.values())
        return self.push_out and self.capacity is not None and self.classes[job_class].priority > best

    def interruption_policies(self, job_class: str) -> set[InterruptionPolicy]:
        """What can become of a job of a class whose service is cut short here."""
        causes: list[tuple[CutShort, object]] = [
            (self.interrupted, self.can_fail),
            (self.preempted, self.yields(job_class)),
            (self.shift_end, self.shifts),
        ]
        return {policy for policy, applies in causes if applies and policy != "finish"}

    def can_lose_admitted(self, job_class: str) -> bool:
        """Whether a job of a class can be lost once it has been admitted."""
        impatient = self.classes[job_class].patience is not None
        return impatient or self.can_be_pushed_out(job_class) or "lost" in self.interruption_policies(job_class)

    def room_for(self, job_class: str) -> int | None:
        """The most jobs of a class that can ever be here."""
        own = self.classes.get(job_class)
        return min((limit for limit in (self.capacity, own and own.capacity) if limit), default=None)

    def blocks(self, job_class: str) -> bool:
        """Whether a job of a class that is routed here may have to wait for room."""
        return self.when_full != "lose" and self.room_for(job_class) is not None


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
    return (Server(failure=node.failure, repair=node.repair),) * node.server_count


def resolve(
    name: str, node: Node, priorities: Mapping[str, float], routes: Mapping[str, Route], crew: Crew | None
) -> Station:
    """The station for `node`, given the priority and the route of each class that comes there."""
    discipline = node.discipline or "fcfs"
    levels = sorted(set(priorities.values())) if discipline in ("priority", "preemptive") else None
    classes = {}
    for job_class, priority in priorities.items():
        own = node.classes.get(job_class) or ClassAtNode()
        classes[job_class] = StationClass(
            service=node.setting(job_class, "service") if node.role == "queue" else Deterministic(value=0),
            route=routes[job_class],
            lost_route=node.lost_route(job_class),
            tasks=by_target(node.fork, job_class),
            patience=node.setting(job_class, "patience"),
            capacity=_finite(own.capacity),
            pooled=own.pooled,
            early_drop=own.early_drop if own.early_drop and own.early_drop.probability > 0 else None,
            priority=priority,
            rank=levels.index(priority) if levels else 0,
        )
    servers, repairers = servers_of(node), _finite(node.repairers)
    return Station(
        name=name,
        role=node.role,
        join=node.join,
        classes=FrozenDict(classes),
        servers=servers,
        shifts=node.servers if isinstance(node.servers, Shifts) else None,
        shift_end=node.shift_end,
        migrate=node.migrate,
        fails=node.fails,
        global_failure=node.global_failure,
        global_repair=node.global_repair,
        crew=node.crew,
        repairers=crew.repairers if crew else repairers if repairers and repairers < len(servers) else None,
        repair_order=(crew or node).repair_order,
        outages=tuple(sorted(node.outages, key=lambda outage: outage.start)),
        initially_down=node.initially_down,
        interrupted=node.interrupted,
        preempted=node.preempted,
        discipline=discipline,
        capacity=_finite(node.capacity),
        admission=node.admission,
        when_full=node.when_full,
        push_out=node.push_out,
        service_batch=node.service_batch,
        bulk=node.bulk if node.bulk and node.bulk.most != 1 else None,
    )
