"""Whether some jobs can never move again, judged from a settled state. Both engines use it.

It supposes that every job at the nodes involved is stuck, and then lets go of those that could move or be lost even
so, until nothing changes. Whatever remains waits only for itself.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.components.routing import Target
from queuecheck.model.errors import SimulationError
from queuecheck.model.graphs import reachable
from queuecheck.model.network import Network
from queuecheck.model.spec.fields import FrozenDict
from queuecheck.model.station import Station


class BlockedJob(NamedTuple):
    job_class: str
    target: Target
    server: int
    """The index in the list of servers; anything where they are unlimited."""


class NodeState(NamedTuple):
    jobs: Mapping[str, int]
    """All jobs present, for every class that can come to the node."""
    in_service: Mapping[str, int]
    """Likewise, the unfinished jobs with a server of their own, served or not. A bulk counts as its first member."""
    blocked: Sequence[BlockedJob]
    in_service_first: bool
    """Whether every job in service is better than every job that waits for a server of its own."""
    impatient: Mapping[str, int] = FrozenDict()
    """By class, the jobs that may still give up."""


def holding_up(model: Network, node: str, job_class: str) -> list[str]:
    """The other nodes at which a lack of room blocks or stalls a class at `node`."""
    targets = model.destinations(model.stations[node].classes[job_class].route.shares)
    return [to.node for to in targets if to.node != node and model.stations[to.node].blocks(to.job_class)]


def stalling(model: Network, node: str, job_class: str) -> list[Target]:
    """Where a lack of room stalls a class at `node`. Where a function may send it is not known before service."""

    def onward(at: Target) -> Iterable[Target]:
        route = model.stations[at.node].classes[at.job_class].route
        return () if route.function else route.shares

    def beyond(at: Target) -> Iterable[Target]:
        return onward(at) if model.stations[at.node].role == "router" else ()

    if model.stations[node].role == "router":
        return []
    stations = ((to, model.stations[to.node]) for to in reachable(onward(Target(node, job_class)), beyond))
    return [to for to, at in stations if to.node != node and at.when_full == "block-before" and at.blocks(to.job_class)]


def deadlock_prone(model: Network) -> set[str]:
    """The nodes on or between cycles of blocking. If there are none, the model cannot deadlock."""
    edges = {
        (name, target)
        for name, station in model.stations.items()
        for job_class in station.classes
        for target in holding_up(model, name, job_class)
    }
    return _fed_by_cycles(edges) & _fed_by_cycles({(target, name) for name, target in edges})


def _fed_by_cycles(edges: set[tuple[str, str]]) -> set[str]:
    onward: dict[str, list[str]] = {}
    for name, target in edges:
        onward.setdefault(name, []).append(target)
    feeders = Counter(target for _, target in edges)
    unfed = [name for name in onward if not feeders[name]]
    while unfed:
        for target in onward.get(unfed.pop(), ()):
            feeders[target] -= 1
            if not feeders[target]:
                unfed.append(target)
    return set(+feeders)


def check_deadlock(model: Network, time: float, suspects: Iterable[str], state_of: Callable[[str], NodeState]) -> None:
    """Raise a SimulationError if the `suspects`, or the nodes that they wait for, hold jobs that can never move.

    A deadlock can begin only with an event that changes a node which then is prone to it, has no room for a class
    that another node holds back, and has blocked or stalled jobs itself. Such nodes are the suspects.

    The exception is a job that a preemption or a push-out would lose, once the last job that could cause that has left
    by another way. For that, engines check all prone nodes at the end of each call.
    """
    search = _Search(model, time, state_of)
    search.gather(suspects)
    if cycle := search.cycle():
        nodes = " -> ".join(map(repr, [*cycle, cycle[0]]))
        raise SimulationError(
            f"deadlock at time {time:.6g}: jobs at the nodes {nodes} each wait for room at the next, and none can ever "
            'move; give one of these nodes unlimited capacity or when_full = "lose"'
        )


def _is_full(station: Station, jobs: Mapping[str, int], job_class: str) -> bool:
    own, shared = station.classes[job_class].capacity, station.capacity
    priority = station.classes[job_class].priority
    staying = sum(
        count for name, count in jobs.items() if not station.push_out or station.classes[name].priority <= priority
    )
    return (own is not None and jobs[job_class] >= own) or (shared is not None and staying >= shared)


class _Search:
    def __init__(self, model: Network, time: float, state_of: Callable[[str], NodeState]) -> None:
        self.model, self.time, self.state_of = model, time, state_of
        self.states: dict[str, NodeState] = {}
        self.stuck: dict[str, Mapping[str, int]] = {}
        """By node and class, the jobs not yet shown to have a way out."""

    def gather(self, suspects: Iterable[str]) -> None:
        """Take in the suspects and every node that they wait for, directly or not."""
        frontier = list(suspects)
        seen = set(frontier)
        while frontier:
            node = frontier.pop()
            self.stuck[node] = self._state(node).jobs
            for target in self._awaited(node, lambda name: self._state(name).jobs):
                if target not in seen:
                    seen.add(target)
                    frontier.append(target)

    def cycle(self) -> list[str]:
        """Nodes with stuck jobs, each waiting for the next, from the first listed; empty if there are none."""
        changed = True
        while changed:
            changed = False
            for node in reversed(list(self.stuck)):
                still = self._still_stuck(node)
                changed |= still != self.stuck[node]
                self.stuck[node] = still
                if not any(still.values()):
                    del self.stuck[node]
        if not self.stuck:
            return []
        listed = {name: place for place, name in enumerate(self.model.nodes)}.__getitem__
        path, node = [], min(self.stuck, key=listed)
        while node not in path:
            path.append(node)
            node = min(self._awaited(node, self.stuck.get), key=listed)
        cycle = path[path.index(node) :]
        first = cycle.index(min(cycle, key=listed))
        return cycle[first:] + cycle[:first]

    def _state(self, node: str) -> NodeState:
        if node not in self.states:
            self.states[node] = self.state_of(node)
        return self.states[node]

    def _awaited(self, node: str, jobs_at: Callable[[str], Mapping[str, int] | None]) -> Iterator[str]:
        """The nodes that jobs here wait for, if each node held the jobs that `jobs_at` gives."""
        wanted = {job.target for job in self._state(node).blocked}
        for job_class, jobs in self._unfinished(node).items():
            wanted.update(stalling(self.model, node, job_class) if jobs else ())
        for target, job_class in wanted:
            if (there := jobs_at(target)) and _is_full(self.model.stations[target], there, job_class):
                yield target

    def _unfinished(self, node: str) -> dict[str, int]:
        state = self._state(node)
        unfinished = dict(state.jobs)
        for job in state.blocked:
            unfinished[job.job_class] -= 1
        return unfinished

    def _closed(self, node: str, job_class: str) -> bool:
        """Whether stuck jobs alone leave no room for a class."""
        return node in self.stuck and _is_full(self.model.stations[node], self.stuck[node], job_class)

    def _still_stuck(self, node: str) -> dict[str, int]:
        station, state = self.model.stations[node], self._state(node)
        firm = [name for name in station.classes if not self._can_be_pushed_out(station, name)]
        blocked = [job for job in state.blocked if job.job_class in firm and self._closed(*job.target)]
        unfinished = self._unfinished(node)
        staying = {name: (jobs - state.impatient.get(name, 0)) * (name in firm) for name, jobs in unfinished.items()}
        stuck = self._stuck_unfinished(station, staying, {job.server for job in blocked})
        for job in blocked:
            stuck[job.job_class] += 1
        return stuck

    def _stuck_unfinished(self, station: Station, staying: dict[str, int], taken: set[int]) -> dict[str, int]:
        """Of the jobs `staying` until served, those that never are, while stuck jobs have `taken` servers for good."""
        node, classes, state = station.name, station.classes, self._state(station.name)
        usable = len(station.servers) - len(taken)
        if station.servers and not usable:
            return staying
        stalled = {name for name in classes if any(self._closed(*to) for to in stalling(self.model, node, name))}
        struck = self._can_fail_unserving(station, taken)
        frozen = {name for name in stalled if staying[name] and not self._can_be_lost(station, name, struck)}
        hogs = sum(max(0, state.in_service[name] - state.impatient.get(name, 0)) for name in frozen)
        hogged = 0 < usable <= hogs and (state.in_service_first or not (struck or station.shifts))
        pool_rank = min((classes[name].rank for name in frozen if classes[name].pooled), default=len(classes))
        working = [name for name in classes if name not in stalled and not self._closed(node, name)]
        stuck = dict.fromkeys(classes, 0)
        for name, station_class in classes.items():
            if name in frozen:
                stuck[name] = staying[name]
            elif hogged or station_class.rank > pool_rank:
                ahead = min(station_class.rank, pool_rank)
                carriers = any(classes[other].rank < ahead or state.in_service[other] for other in working)
                if name in stalled or max(station.service_batch) == 1 or not carriers:
                    stuck[name] = max(0, staying[name] - state.in_service[name])
        return stuck

    def _can_fail_unserving(self, station: Station, taken: set[int]) -> bool:
        """Whether a failure can still strike a stalled job's server."""
        if station.global_failure or any(outage.every or outage.start >= self.time for outage in station.outages):
            return True
        usable = (server for place, server in enumerate(station.servers) if place not in taken)
        return station.can_fail and station.fails == "always" and any(server.failure for server in usable)

    def _can_be_lost(self, station: Station, job_class: str, struck: bool) -> bool:
        """Whether an interruption, the end of a shift or a preemption can still rid the node of a stalled job."""
        station_class = station.classes[job_class]
        shareless = station.discipline == "processor-sharing" and station.servers and not station_class.pooled
        if struck and station.interrupted == "lost" and not shareless:
            return True
        if station.shifts and station.shift_end == "lost" and not (shareless or station_class.pooled):
            return True
        if station.preempted != "lost" or not station.yields(job_class):
            return False
        unfinished, reordered = self._unfinished(station.name), struck or station.shifts
        higher = (name for name, other in station.classes.items() if other.rank < station_class.rank)
        return any(self._can_come(Target(station.name, name)) or (reordered and unfinished[name]) for name in higher)

    def _can_be_pushed_out(self, station: Station, job_class: str) -> bool:
        better = (
            name for name, other in station.classes.items() if other.priority < station.classes[job_class].priority
        )
        return station.can_be_pushed_out(job_class) and any(
            self._can_come(Target(station.name, name)) for name in better
        )

    @cached_property
    def _feeders(self) -> Mapping[Target, set[Target]]:
        feeders = defaultdict(set)
        for stay in self.model.stays:
            for later in self.model.onward(stay):
                feeders[later.at].add(stay.at)
        return feeders

    def _can_come(self, target: Target) -> bool:
        """Whether a job of a class can still enter a node, from a source or from where it is now."""
        model = self.model

        def is_open(at: Target) -> bool:
            """Whether a job that is offered there can get further: by being admitted, or by `lost_routing`."""
            return not self._closed(*at) or bool(model.stations[at.node].classes[at.job_class].lost_route.shares)

        if self._closed(*target):
            return False
        upstream = reachable(self._feeders[target], lambda at: self._feeders[at] if is_open(at) else ())
        if any(self._state(node).jobs[name] > self.stuck.get(node, {}).get(name, 0) for node, name in upstream):
            return True
        return any(
            (to == target or to in upstream) and is_open(to)
            for name, source in model.sources.items()
            if not (isinstance(source.arrivals, ScriptedArrivals) and source.arrivals.times[-1] < self.time)
            for to in model.source_routes[name].shares
        )
