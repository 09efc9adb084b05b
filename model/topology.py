"""The keys of a network and what follows from them, before the checks that span several keys."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import chain, takewhile
from typing import Annotated, Literal, NamedTuple

from pydantic import AfterValidator

from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.components.routing import Route, Target, by_target
from queuecheck.model.components.servers import Crew, Outage
from queuecheck.model.components.timetables import Timetable, common_period
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.document import Document
from queuecheck.model.graphs import reachable
from queuecheck.model.node import Node
from queuecheck.model.source import JobClass, Source
from queuecheck.model.spec.fields import ALL, FROZEN, KEYWORD, FrozenDict, Name
from queuecheck.model.station import Station, resolve

Way = Literal["outside", "routed", "lost"]


class Stay(NamedTuple):
    """One way in which a job or task can be at a node."""

    entry_class: str
    """The class in which the job entered the network."""
    forks: tuple[Target, ...]
    """For a task, the forks that have not been joined yet, outermost first, each with the class that was forked."""
    at: Target


def _not_empty(table: Mapping[str, object]) -> Mapping[str, object]:
    if not table:
        raise ValueError("the table is empty; define at least one")
    return table


class Topology(Document):
    kind: Annotated[Literal["network"], KEYWORD] = "network"
    classes: Annotated[Mapping[Name, JobClass], FROZEN] = FrozenDict()
    """Kinds of job. With none, there is one."""
    crews: Annotated[Mapping[Name, Crew], FROZEN] = FrozenDict()
    """Repairers that several nodes share."""
    sources: Annotated[Mapping[Name, Source], FROZEN] = FrozenDict()
    nodes: Annotated[Mapping[Name, Node], AfterValidator(_not_empty), FROZEN]

    @property
    def class_names(self) -> tuple[str, ...]:
        """The classes in the order listed. The only class of a model that lists none is named `all`."""
        return tuple(self.classes) or (ALL,)

    def class_of(self, source: Source) -> str:
        return source.job_class or self.class_names[0]

    @cached_property
    def populations(self) -> Mapping[str, int]:
        """The jobs of each closed class."""
        return {name: job_class.population for name, job_class in self.classes.items() if job_class.population}

    @cached_property
    def source_routes(self) -> Mapping[str, Route]:
        return {
            name: Route.of(source.to, self.class_of(source), source.dispatch, source.skip_down, ("sources", name))
            for name, source in self.sources.items()
        }

    def route(self, name: str, job_class: str) -> Route:
        """Where a job of a class goes when a node has served it."""
        node = self.nodes[name]
        routing, own = node.setting(job_class, "routing"), node.classes.get(job_class)
        if callable(routing):
            able = [to for to, other in self.nodes.items() if other.setting(job_class, "service")]
            return Route(by_target(dict.fromkeys(able, 1 / (len(able) + 1)), job_class), function=routing)
        turn = ("nodes", name, *(("classes", job_class) if own and (own.routing or own.dispatch) else ()))
        return Route.of(
            routing, job_class, node.setting(job_class, "dispatch"), node.setting(job_class, "skip_down"), turn
        )

    @cached_property
    def given_jobs(self) -> Mapping[Target, int]:
        """The `initial_jobs` of the nodes and of their classes."""
        jobs: dict[Target, int] = defaultdict(int)
        for name, node in self.nodes.items():
            jobs[Target(name, self.class_names[0])] += node.initial_jobs
            for job_class, own in node.classes.items():
                jobs[Target(name, job_class)] += own.initial_jobs
        return {target: count for target, count in jobs.items() if count}

    def onward(self, stay: Stay) -> list[Stay]:
        """Where a job or task can be next, served or lost."""
        (name, job_class), forks = stay.at, stay.forks
        node = self.nodes[name]
        if not node.fork:
            targets = [*self.route(name, job_class).shares, *node.lost_route(job_class).shares]
        else:  # a task that comes back to its own fork is an error, and must not be followed for ever
            targets = [] if any(fork.node == name for fork in forks) else list(by_target(node.fork, job_class))
            forks = (*forks, stay.at)
        return [
            Stay(stay.entry_class, forks[:-1], Target(target.node, forks[-1].job_class))
            if forks and self.nodes[target.node].join == forks[-1].node
            else Stay(stay.entry_class, forks, target)
            for target in targets
        ]

    @cached_property
    def entries(self) -> list[Stay]:
        """Where jobs come from outside or start."""
        starts = [Target(self.classes[name].reference or "", name) for name in self.populations]
        targets = chain(*(route.shares for route in self.source_routes.values()), starts, self.given_jobs)
        return [Stay(target.job_class, (), target) for target in dict.fromkeys(targets)]

    @cached_property
    def stays(self) -> list[Stay]:
        """Everywhere that jobs and tasks can be, the nearest to their entries first."""
        return list(reachable(self.entries, self.onward))

    @cached_property
    def fed(self) -> set[Target]:
        """The station classes that jobs really reach: not those that only a silent source leads to."""
        silent = {name for name, source in self.sources.items() if source.is_silent}
        if not silent:
            return {stay.at for stay in self.stays}
        live = chain(*(route.shares for name, route in self.source_routes.items() if name not in silent))
        starts = [*(Stay(target.job_class, (), target) for target in live), *self.initial_jobs]
        return {stay.at for stay in reachable(starts, self.onward)}

    @cached_property
    def entry_classes(self) -> tuple[str, ...]:
        """The classes in which jobs come from outside or start; the network's totals are by these."""
        entering = {stay.entry_class for stay in self.entries}
        return tuple(name for name in self.class_names if name in entering)

    @cached_property
    def priorities_at(self) -> Mapping[str, Mapping[str, float]]:
        """For each node, the priority of each class that can come there."""
        present = {stay.at for stay in self.stays}
        priorities = {name: self.classes[name].priority if self.classes else 0 for name in self.class_names}
        return {node: {name: p for name, p in priorities.items() if (node, name) in present} for node in self.nodes}

    @cached_property
    def stations(self) -> Mapping[str, Station]:
        """The nodes in the order listed, with their defaults filled in."""

        def station(name: str, node: Node) -> Station:
            routes = {job_class: self.route(name, job_class) for job_class in self.priorities_at[name]}
            return resolve(name, node, self.priorities_at[name], routes, self.crews.get(node.crew or ""))

        return FrozenDict({name: station(name, node) for name, node in self.nodes.items()})

    def destinations(self, targets: Iterable[Target]) -> list[Target]:
        """Where a job that is sent to these targets may end up, once it has passed any routers."""

        def is_router(target: Target) -> bool:
            return self.nodes[target.node].role == "router"

        passed = reachable(targets, lambda target: self.route(*target).shares if is_router(target) else ())
        return [target for target in passed if not is_router(target)]

    @cached_property
    def ways_in(self) -> Mapping[Target, set[Way]]:
        """How each class is offered to each node. A self-loop always finds room, so it does not count.

        "lost" is for a job that cannot be blocked: one that another node lost, or that changes class at its own node.
        """
        ways: dict[Target, set[Way]] = defaultdict(set)
        for target in self.destinations(chain(*(route.shares for route in self.source_routes.values()))):
            ways[target].add("outside")
        for name, station in self.stations.items():
            for job_class, own in station.classes.items():
                for target in set(self.destinations([*own.route.shares, *own.tasks])) - {(name, job_class)}:
                    ways[target].add("lost" if target.node == name else "routed")
                for target in self.destinations(own.lost_route.shares):
                    ways[target].add("lost")
        return ways

    def can_be_refused(self, target: Target) -> bool:
        """Whether a job may be dropped or turned away on its arrival, if the node should fill."""
        station, ways = self.stations[target.node], self.ways_in[target]
        turned_away = ways if station.when_full == "lose" else ways - {"routed"}
        full = station.room_for(target.job_class) is not None
        return bool(station.classes[target.job_class].early_drop or (full and turned_away))

    @cached_property
    def initial_jobs(self) -> Mapping[Stay, int]:
        """The jobs at time 0, closed or given, by node and class as listed. Those that fit nowhere are left out."""
        jobs = {Stay(target.job_class, (), target): count for target, count in self.given_jobs.items()}
        for name, left in self.populations.items():
            for stay in self.stays:
                station = self.stations[stay.at.node]
                if (
                    left
                    and stay.entry_class == name
                    and not stay.forks
                    and (station.role == "queue" or stay in self.entries)
                ):
                    here = {other: count for other, count in jobs.items() if other.at.node == station.name}
                    own = sum(count for other, count in here.items() if other.at == stay.at)
                    for_class = (station.classes[stay.at.job_class].capacity or math.inf) - own
                    placed = int(min(left, for_class, (station.capacity or math.inf) - sum(here.values())))
                    jobs[stay], left = jobs.get(stay, 0) + placed, left - placed
        order = {
            Target(node, name): i
            for i, (node, name) in enumerate((n, c) for n, s in self.stations.items() for c in s.classes)
        }
        return {stay: jobs[stay] for stay in sorted(jobs, key=lambda stay: order[stay.at]) if jobs[stay] > 0}

    @cached_property
    def timetables(self) -> list[Timetable]:
        timed = chain((source.arrivals for source in self.sources.values()), (n.servers for n in self.nodes.values()))
        return [item for item in timed if isinstance(item, Timetable)]

    @property
    def _outages(self) -> list[Outage]:
        return [outage for node in self.nodes.values() for outage in node.outages]

    @property
    def scripted(self) -> bool:
        """Whether something is tied to the clock and does not repeat, so that there is no long run to speak of."""
        once = any(not outage.every for outage in self._outages) or any(not each.repeat for each in self.timetables)
        listed = any(isinstance(source.arrivals, ScriptedArrivals) for source in self.sources.values())
        return once or listed or not (self.sources or self.populations)

    @cached_property
    def cycle(self) -> float | None:
        """The common period of the timetables and outages that repeat; None if there are none."""
        periods = [each.period for each in self.timetables if each.repeat]
        return common_period([*periods, *(outage.every for outage in self._outages if outage.every)])

    def change_times(self, until: float) -> list[float]:
        """The instants between 0 and `until` at which a timetable steps, or an outage starts or ends."""
        steps = [(start for start, _ in timetable.steps()) for timetable in self.timetables]
        series: list[Iterable[float]] = [*steps, *(chain.from_iterable(outage.spans()) for outage in self._outages)]
        return sorted({time for times in series for time in takewhile(lambda time: time < until, times)} - {0})

    def distributions(self) -> Iterator[Distribution]:
        """Every distribution that a run can draw from."""
        times: list[object] = [source.arrivals for source in self.sources.values()]
        for station in self.stations.values():
            times += [time for own in station.classes.values() for time in (own.service, own.patience)]
            times += [station.global_failure, station.global_repair]
            for server in station.servers[:1] if station.identical_servers else station.servers:
                times += [server.failure, server.repair]
        return (time for time in times if isinstance(time, Distribution))
