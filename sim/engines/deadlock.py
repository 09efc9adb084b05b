"""Whether some jobs can never move again, judged from a settled state. Both engines use it.

It supposes that every job at the nodes involved is stuck, and then lets go of those that could move or be lost even
so, until nothing changes. Whatever remains waits only for itself.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.errors import SimulationError
from queuecheck.model.graphs import reachable
from queuecheck.model.network import Network
from queuecheck.model.station import Station


class BlockedJob(NamedTuple):
    job_class: str
    target: str
    server: int
    """The index in the list of servers; anything where they are unlimited."""


class NodeState(NamedTuple):
    jobs: Mapping[str, int]
    """All jobs present, for every class that can come to the node."""
    in_service: Mapping[str, int]
    """Likewise, the unfinished jobs with a server of their own, stalled or not. Jobs that share servers are not."""
    blocked: Sequence[BlockedJob]
    in_service_first: bool
    """Whether every job in service is better than every job that waits for a server of its own."""


def holding_up(model: Network, node: str, job_class: str) -> list[str]:
    """The other nodes at which a lack of room blocks or stalls a class at `node`."""
    targets = (model.stations[name] for name in model.stations[node].classes[job_class].routing if name != node)
    return [target.name for target in targets if target.when_full != "lose" and target.room_for(job_class)]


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

    The exception is a stalled job that a preemption would lose, once the last job that could preempt it has left by
    another way. For that, engines check all prone nodes at the end of each call.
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
    return (own is not None and jobs[job_class] >= own) or (shared is not None and sum(jobs.values()) >= shared)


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
        wanted = {(job.target, job.job_class) for job in self._state(node).blocked}
        for job_class, jobs in self._unfinished(node).items():
            wanted.update((target, job_class) for target in self._stalling(node, job_class) if jobs)
        for target, job_class in wanted:
            if (there := jobs_at(target)) and _is_full(self.model.stations[target], there, job_class):
                yield target

    def _stalling(self, node: str, job_class: str) -> list[str]:
        targets = holding_up(self.model, node, job_class)
        return [name for name in targets if self.model.stations[name].when_full == "block-before"]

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
        blocked = [job for job in state.blocked if self._closed(job.target, job.job_class)]
        stuck = self._stuck_unfinished(station, {job.server for job in blocked})
        for job in blocked:
            stuck[job.job_class] += 1
        return stuck

    def _stuck_unfinished(self, station: Station, taken: set[int]) -> dict[str, int]:
        """The unfinished jobs that never leave, given the servers that stuck finished jobs have `taken` for good."""
        node, classes = station.name, station.classes
        state, unfinished = self._state(node), self._unfinished(node)
        usable = len(station.servers) - len(taken)
        if station.servers and not usable:
            return unfinished
        stalled = {name for name in classes if any(self._closed(to, name) for to in self._stalling(node, name))}
        struck = self._can_fail_unserving(station, taken)
        frozen = {name for name in stalled if unfinished[name] and not self._can_be_lost(station, name, struck)}
        hogged = 0 < usable <= sum(state.in_service[name] for name in frozen) and (state.in_service_first or not struck)
        pool_rank = min((classes[name].rank for name in frozen if classes[name].pooled), default=len(classes))
        working = [name for name in classes if name not in stalled and not self._closed(node, name)]
        stuck = dict.fromkeys(classes, 0)
        for name, station_class in classes.items():
            if name in frozen:
                stuck[name] = unfinished[name]
            elif hogged or station_class.rank > pool_rank:
                ahead = min(station_class.rank, pool_rank)
                carriers = any(classes[other].rank < ahead or state.in_service[other] for other in working)
                if name in stalled or max(station.service_batch) == 1 or not carriers:
                    stuck[name] = unfinished[name] - state.in_service[name]
        return stuck

    def _can_fail_unserving(self, station: Station, taken: set[int]) -> bool:
        """Whether a failure can still strike a stalled job's server."""
        if station.global_failure or any(outage.start >= self.time for outage in station.outages[-1:]):
            return True
        usable = (server for place, server in enumerate(station.servers) if place not in taken)
        return station.can_fail and station.fails == "always" and any(server.failure for server in usable)

    def _can_be_lost(self, station: Station, job_class: str, struck: bool) -> bool:
        """Whether an interruption or a preemption can still rid the node of a stalled job."""
        station_class = station.classes[job_class]
        shareless = station.discipline == "processor-sharing" and station.servers and not station_class.pooled
        if struck and station.interrupted == "lost" and not shareless:
            return True
        if (
            station.preempted != "lost"
            or not station.servers
            or not (station_class.pooled or station.discipline == "preemptive")
        ):
            return False
        unfinished = self._unfinished(station.name)
        higher = (name for name, other in station.classes.items() if other.rank < station_class.rank)
        return any(self._can_come(station.name, name) or (struck and unfinished[name]) for name in higher)

    def _can_come(self, node: str, job_class: str) -> bool:
        """Whether a job of a class can still enter a node, from a source or from where it is now."""
        model = self.model

        def feeders(name: str) -> list[str]:
            if self._closed(name, job_class):
                return []
            own = ((other, station.classes.get(job_class)) for other, station in model.stations.items())
            return [other for other, station_class in own if station_class and name in station_class.routing]

        upstream = reachable(feeders(node), feeders)
        if any(self._state(name).jobs[job_class] > self.stuck.get(name, {}).get(job_class, 0) for name in upstream):
            return True
        return any(
            to in {node, *upstream} and not self._closed(to, job_class)
            for source in model.sources.values()
            if model.class_of(source) == job_class
            and not (isinstance(source.arrivals, ScriptedArrivals) and source.arrivals.times[-1] < self.time)
            for to in source.to
        )
