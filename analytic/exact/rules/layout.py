"""What a state of a network must remember, worked out once from the model.

A state is a *configuration* and a list of *counts*. The counts hold the jobs of which nothing but their number matters:
those that wait untouched in a queue, and those that share servers. Nodes and classes are numbered.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from queuecheck.analytic.exact.rules.breakdowns import BreakdownRules
from queuecheck.analytic.exact.rules.chance import Options
from queuecheck.analytic.exact.rules.timers import SourceRules, timer
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

NOWHERE = -1
"""No server, no queue, or the way out of the network."""
UNSEEN = -2
"""The class of a waiting job, where it is drawn only when the job comes to be served."""
AHEAD = 0
"""The count of the jobs ahead of a tagged job in its queue."""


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
    slots: dict[tuple[int, int], int] = field(default_factory=dict)
    """(class, phase) -> the index of its count. Empty if the configuration lists the waiting jobs one by one."""
    mix: Options[int] = ()
    """(class, probability) of an UNSEEN job."""
    regular: bool = False
    """Whether it has one count, and behaves alike at all great lengths."""
    unordered: bool = False
    """Whether the order of its started jobs has no effect on the numbers of jobs."""
    undisturbed: bool = False
    """Whether a job that has a server keeps it, at one speed, until it leaves."""

    @cached_property
    def slot(self) -> int:
        """The count of a queue that has just one."""
        return next(iter(self.slots.values()))


@dataclass(frozen=True)
class Inlet:
    process: SourceRules
    job_class: int
    targets: Options[int]


class NodeLayout:
    def __init__(self, network: Network, station: Station, numbers: dict[str, int]) -> None:
        self.station, self.index = station, numbers[station.name]
        self.classes = {
            network.class_names.index(name): station_class for name, station_class in station.classes.items()
        }
        self.service = {
            job_class: timer(station_class.service, "nodes", station.name, "service")
            for job_class, station_class in self.classes.items()
        }
        self.routes: dict[int, Options[int]] = {}
        self.blocked_by: dict[int, list[int]] = {}
        """For each class, the nodes that block it before service when they are full."""
        self.holds_finished = False
        for (job_class, station_class), name in zip(self.classes.items(), station.classes, strict=True):
            routes = [
                *((numbers[to], share) for to, share in station_class.routing.items()),
                (NOWHERE, station_class.exit_probability),
            ]
            self.routes[job_class] = [route for route in routes if route[1] > 0]
            others = (network.stations[to] for to in station_class.routing if to != station.name)
            limited = [other for other in others if other.room_for(name) is not None]
            self.blocked_by[job_class] = [numbers[other.name] for other in limited if other.when_full == "block-before"]
            self.holds_finished |= any(other.when_full == "block-after" for other in limited)
        self.blocks_before = any(self.blocked_by.values())
        self.breakdowns = BreakdownRules(station, self.holds_finished)
        self.servers = len(self.breakdowns.speeds)
        self.largest_departure = max(station.service_batch)
        self.departure_sizes = list(station.service_batch.items())
        self.queues: list[Queue] = []
        self.queue_of: dict[int, Queue] = {}

    def counts_of(self, classes: Sequence[int]) -> Iterator[tuple[int, float]]:
        """The counts that hold jobs of some classes, each with the probability that one of its jobs is such."""
        for queue in self.queues:
            for (owner, _), slot in queue.slots.items():
                if owner in classes:
                    yield slot, 1.0
                elif shares := [share for job_class, share in queue.mix if job_class in classes]:
                    yield slot, 1.0 if len(shares) == len(queue.mix) else math.fsum(shares)


class StateLayout:
    def __init__(self, network: Network) -> None:
        self.network = network
        stations = [station for station in network.stations.values() if station.classes]
        numbers = {station.name: index for index, station in enumerate(stations)}
        self.nodes = [NodeLayout(network, station, numbers) for station in stations]
        self.inlets = [
            Inlet(
                SourceRules(name, source),
                network.class_names.index(network.class_of(source)),
                [(numbers[to], share) for to, share in source.to.items()],
            )
            for name, source in network.sources.items()
        ]
        self.feeders: dict[tuple[int, int], list[NodeLayout]] = {}
        """(node, class) -> the nodes that route the class there, itself included."""
        for node in self.nodes:
            for job_class, routes in node.routes.items():
                for target, _ in routes:
                    self.feeders.setdefault((target, job_class), []).append(node)
        self.slots = AHEAD + 1
        for node in self.nodes:
            self._add_queues(node)
        self.queues = [queue for node in self.nodes for queue in node.queues]

    def inlets_to(self, node: int, job_class: int) -> list[Inlet]:
        return [inlet for inlet in self.inlets if inlet.job_class == job_class and node in dict(inlet.targets)]

    def _add_queues(self, node: NodeLayout) -> None:
        station = node.station
        ranks = {
            job_class: station_class.rank * bool(station.servers) for job_class, station_class in node.classes.items()
        }
        for rank in sorted(set(ranks.values())):
            classes = tuple(job_class for job_class in ranks if ranks[job_class] == rank)
            name = path("nodes", station.name)
            if len(classes) < len(ranks):
                name += f" ({', '.join(self.network.class_names[job_class] for job_class in classes)})"
            shared = node.classes[classes[0]].pooled or station.discipline == "processor-sharing" or not station.servers
            queue = Queue(node.index, rank, classes, name, shared, self._bound(node, classes))
            policies = {
                policy
                for job_class in classes
                for policy in station.interruption_policies(self.network.class_names[job_class])
            }
            (self._count_sharers if shared else self._count_waiting)(node, queue, set(policies))
            node.queues.append(queue)
            node.queue_of |= dict.fromkeys(classes, queue)

    def _bound(self, node: NodeLayout, classes: tuple[int, ...]) -> int | None:
        own = sum(min(node.classes[each].capacity or math.inf, self._shut_off_at(node, each)) for each in classes)
        bound = min(own, node.station.capacity or math.inf)
        return None if math.isinf(bound) else int(bound)

    def _shut_off_at(self, node: NodeLayout, job_class: int) -> float:
        """The most jobs of a class, where its arrivals cease altogether at some length."""
        processes = [inlet.process for inlet in self.inlets_to(node.index, job_class)]
        routed = any(feeder is not node for feeder in self.feeders.get((node.index, job_class), ()))
        drop = node.classes[job_class].early_drop
        if drop and drop.probability >= 1:
            return drop.above + max((each.source.largest_batch for each in processes), default=1)
        if routed or not all(each.rates_by_jobs[-1:] == (0,) for each in processes):
            return math.inf
        return max(len(each.rates_by_jobs) - 2 + each.source.largest_batch for each in processes)

    def _new_slots(self, keys: list[tuple[int, int]]) -> dict[tuple[int, int], int]:
        self.slots += len(keys)
        return {key: slot for slot, key in enumerate(keys, start=self.slots - len(keys))}

    def _count_sharers(self, node: NodeLayout, queue: Queue, policies: set[str]) -> None:
        queue.slots = self._new_slots([(c, phase) for c in queue.classes for phase in range(node.service[c].phases)])
        queue.regular = len(queue.slots) == 1 and "lost" not in policies and bool(node.station.servers)
        if len(queue.slots) > 1 and self.gives_companions(queue):
            raise UnsupportedError(
                f"at {queue.name}, service_batch takes pooled jobs in order of arrival, and their service has phases"
            )

    def gives_companions(self, queue: Queue) -> bool:
        """Whether jobs that share servers can leave with the batch of another class."""
        node = self.nodes[queue.node]
        return (
            queue.shared
            and node.largest_departure > 1
            and len({station_class.rank for station_class in node.classes.values()}) > 1
            and bool(node.station.servers)
        )

    def _count_waiting(self, node: NodeLayout, queue: Queue, policies: set[str]) -> None:
        station, single = node.station, len(queue.classes) == 1
        queue.mix = () if single else self._independent_mix(node, queue)
        if single or queue.mix:
            queue.slots, queue.regular = self._new_slots([(queue.classes[0] if single else UNSEEN, 0)]), True
        speeds = len(set(node.breakdowns.speeds))
        steady = speeds == 1 and not (station.discipline == "preemptive" and queue.rank > 0)
        queue.undisturbed = steady and policies <= {"lost"}
        if single and node.service[queue.classes[0]].phases == 1:
            queue.unordered = steady or len(set(node.breakdowns.kinds)) == speeds
        else:
            queue.unordered = queue.undisturbed or (steady and single and policies <= {"resample"})

    def _independent_mix(self, node: NodeLayout, queue: Queue) -> Options[int]:
        """The classes' shares, if each job's class is independent of all that happens before it is served."""
        rates = []
        for job_class in queue.classes:
            station_class, inlets = node.classes[job_class], self.inlets_to(node.index, job_class)
            sources = [inlet.process.source for inlet in inlets]
            if (
                station_class.capacity
                or station_class.early_drop
                or node.blocked_by[job_class]
                or (node.index, job_class) in self.feeders
            ):
                return ()
            if not all(source.poisson_rate and source.largest_batch == 1 for source in sources):
                return ()
            rates.append(math.fsum((source.poisson_rate or 0) * source.to[node.station.name] for source in sources))
        return [(job_class, rate / math.fsum(rates)) for job_class, rate in zip(queue.classes, rates, strict=True)]
