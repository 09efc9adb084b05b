"""Each node as a fluid queue, and what a disturbance does to it and to its neighbours.

These are orders of size, on the high side. They widen intervals and withhold trust, and never enter a value.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.components.routing import Target
from queuecheck.model.features import Feature
from queuecheck.model.flows.capacity import most_work
from queuecheck.model.network import Network
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.model.station import Station
from queuecheck.sim.engines.tallies import ClassTally, NodeTally
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import TIME

_UNLIMITED = 1e12  # servers


@dataclass(frozen=True)
class Disturbance:
    """Something that now and then upsets a node. Each array has an entry for each size that it comes in."""

    cause: str
    """In the model's words, and in the plural."""
    node: str
    frequency: Floats
    """Per unit time, from the smallest size to the largest."""
    duration: Floats
    stopped: Floats | float = 0.0
    """The share of the node's servers that it takes away."""
    inflow: Floats | float = 0.0
    """The further jobs that it brings per unit time; negative for a lull."""
    jobs: Floats | float = 0.0
    """The jobs that it brings at once."""
    serving: Floats | float = 0.0
    """The jobs that it keeps in service itself."""
    down: Floats | float = 0.0
    """By how much it changes the node's availability."""
    job_class: str = ALL
    """The class that it falls on most."""
    has_variable: bool = False
    """Whether it moves a variable of the control variates that nothing else does."""


class Effect(NamedTuple):
    """What happens at a node beyond the usual: for one disturbance, or per unit time."""

    waiting: Floats
    """Time that jobs wait."""
    serving: Floats
    """Time that jobs are served."""
    lost: Floats
    """Jobs."""
    down: Floats
    """Time for which the node's servers are down, as a share of them."""
    time: Floats
    """Time for which the node is upset, weighted by how much."""


@dataclass(frozen=True)
class FluidNode:
    arrivals: float
    """Jobs offered per unit time."""
    capacity: float
    """The most jobs that it can serve per unit time."""
    servers: float
    room: float
    jobs: float
    """The mean that the run found."""
    onward: Mapping[str, float] = field(default_factory=dict)
    """The share of its jobs that goes to each other node."""
    overflow: Mapping[str, float] = field(default_factory=dict)
    """The same for the jobs that it loses."""
    blocks: bool = False
    """Whether a job that finds it full holds up the node before."""
    aborts: bool = False
    """Whether a failure loses the job in service."""
    span: float = math.inf
    """How long a replication lasts. Nothing counts beyond that."""

    @property
    def slack(self) -> float:
        """The rate at which a backlog drains. Near saturation it drains by chance."""
        return max(self.capacity - self.arrivals, self.capacity / min(self.room, 10 * self.jobs + 10))

    @property
    def busy(self) -> float:
        return self.servers * min(self.arrivals / self.capacity, 1.0)

    def respond(self, upset: Disturbance) -> tuple[Effect, Floats, Floats]:
        """The effect of one disturbance, the backlog that it leaves, and the jobs that find no room."""
        duration, working = np.minimum(upset.duration, self.span), 1 - np.minimum(upset.stopped, 1.0)
        arrivals, capacity = np.maximum(self.arrivals + upset.inflow, 0.0), self.capacity * working
        servers, free = self.servers * working, max(self.room - self.jobs, 1.0)
        excess = np.maximum(arrivals - capacity, 0.0) * duration
        idle = np.maximum(servers - self.busy, 0.0)
        queue = np.maximum(np.minimum(excess + upset.jobs, free) - idle, 0.0)
        overflow = np.maximum(excess + upset.jobs - free, 0.0)
        # Below saturation the queue is that of a busier node (Sakasegawa's formula), as far as it has time to grow.
        load = np.minimum(arrivals / np.maximum(capacity, 1e-300), 1 - 1e-9)
        reach = np.minimum(np.sqrt(capacity * duration), free)
        crowding = np.minimum(_queue(load, servers), reach)
        crowding = np.maximum(crowding - _queue(min(self.busy / self.servers, 1 - 1e-9), self.servers), 0.0)
        filled = 1 - 0.5 / (1 + overflow / free)
        recovery = np.minimum(queue / self.slack, self.span - duration)
        waiting = (queue * filled + crowding) * duration + queue * recovery / 2
        extra = np.maximum(upset.inflow, 0.0) * duration + upset.jobs
        serving = upset.serving * duration + np.maximum(extra - overflow, 0.0) * self.servers / self.capacity
        lost = overflow + self.aborts * self.busy * upset.stopped
        if math.isfinite(self.room):
            full = np.maximum(_loss(arrivals, capacity, servers, self.room) - self.loss, 0.0)
            lost = lost + np.where((excess == 0) & (arrivals * duration > free), arrivals * duration * full, 0.0)
        change = np.minimum(np.abs(upset.inflow) / self.arrivals + upset.stopped + crowding / (self.jobs + 1), 1.0)
        time = np.where(queue > 0, 1.0, change) * duration + recovery
        return Effect(waiting, serving, lost, upset.down * duration, time), queue, overflow

    @property
    def loss(self) -> float:
        return float(_loss(np.array(self.arrivals), np.array(self.capacity), np.array(self.servers), self.room))


def tail_sums(values: Floats) -> Floats:
    """Each entry with all those after it."""
    return np.asarray(np.cumsum(values[::-1])[::-1])


def _queue(load: Floats | float, servers: Floats | float) -> Floats:
    return np.asarray(load ** np.sqrt(2 * (servers + 1)) / (1 - load))


def _loss(arrivals: Floats, capacity: Floats, servers: Floats, room: float) -> Floats:
    """Roughly that of M/M/c/K, up to a load of 1."""
    load = np.minimum(arrivals / np.maximum(capacity, 1e-300), 1 - 1e-9)
    places = np.maximum(room - servers, 0.0) + np.sqrt(2 * np.minimum(servers, room) + 2) - 1
    return np.asarray((1 - load) * load**places / (1 - load ** (places + 1)))


def effects(upset: Disturbance, nodes: Mapping[str, FluidNode], most: int) -> Iterator[tuple[str, Effect]]:
    """At its own node and then at others, up to `most`: a backlog floods those after it, and blocks those before."""
    pending, met = [upset], {upset.node}
    for here in pending:
        node = nodes[here.node]
        effect, backlog, overflow = node.respond(here)
        yield here.node, effect
        spare = np.maximum(node.capacity * (1 - here.stopped) - node.arrivals, 0.0)
        passed = np.minimum(here.inflow, spare) * here.duration + np.maximum(backlog, np.minimum(here.jobs, node.room))
        span = np.maximum(np.abs(passed) / node.slack, np.where(here.inflow, here.duration, 1e-300))
        calm = replace(here, stopped=0.0, inflow=0.0, jobs=0.0, serving=0.0, down=0.0)
        further = [
            replace(calm, node=to, duration=span, inflow=share * passed / span) for to, share in node.onward.items()
        ]
        span = np.maximum(here.duration, 1 / node.capacity)
        further += [
            replace(calm, node=to, duration=span, inflow=share * effect.lost / span)
            for to, share in node.overflow.items()
        ]
        if node.blocks and overflow.any():
            held = replace(calm, duration=overflow / node.arrivals, stopped=1.0)
            further[:0] = [replace(held, node=name) for name, other in nodes.items() if here.node in other.onward]
        for other in further:
            if other.node not in met and len(met) < most:
                met.add(other.node)
                pending.append(other)


def fluid_nodes(batches: Batches) -> dict[str, FluidNode]:
    """The nodes that jobs came to, at the rates at which they did."""
    model, time = batches.model, batches.totals[TIME]
    if isinstance(model, SlottedQueue):
        servers, jobs = model.node.servers, batches.total(ClassTally.JOBS, (ALL, ALL)) / time
        node = FluidNode(
            model.arrivals.jobs_per_slot, servers, servers, model.capacity or math.inf, jobs, span=batches.span
        )
        return {model.node_name: node}
    visited = {name for name, station in model.stations.items() if station.classes and batches.offered((name, ALL))}
    return {name: _fluid_node(model, s, batches, visited) for name, s in model.stations.items() if name in visited}


def _fluid_node(network: Network, station: Station, batches: Batches, visited: set[str]) -> FluidNode:
    scope, time = (station.name, ALL), batches.totals[TIME]
    offered = batches.offered(scope)
    shares = {job_class: batches.offered((station.name, job_class)) / offered for job_class in station.classes}
    onward: dict[str, float] = defaultdict(float)
    overflow: dict[str, float] = defaultdict(float)
    for job_class, own in station.classes.items():
        for flows, targets in ((onward, own.tasks or own.route.shares), (overflow, own.lost_route.shares)):
            for (to, _), share in targets.items():
                if to != station.name and to in visited:
                    flows[to] += shares[job_class] * share
    servers, capacity = len(station.servers) or _UNLIMITED, _capacity(station, batches, shares)
    rooms = [_room(network, station, job_class, share * offered / time) for job_class, share in shares.items()]
    room, jobs = min(sum(rooms), station.capacity or math.inf), batches.total(ClassTally.JOBS, scope) / time
    blocks, aborts = station.when_full != "lose", station.interrupted == "lost"
    return FluidNode(offered / time, capacity, servers, room, jobs, onward, overflow, blocks, aborts, batches.span)


def _capacity(station: Station, batches: Batches, shares: Mapping[str, float]) -> float:
    """The run knows what restarts and blocking cost, and the model what slower servers and fuller bulks can do."""
    scope, time = (station.name, ALL), batches.totals[TIME]
    completed, instant = max(batches.total(ClassTally.COMPLETED, scope), 1.0), 1e-12 * time
    if station.unlimited_servers:
        in_service = batches.total(ClassTally.JOBS, scope) - batches.total(ClassTally.QUEUE, scope)
        return float(_UNLIMITED * completed / max(in_service, instant))
    work = math.fsum(share * station.classes[job_class].service.mean for job_class, share in shares.items())
    if work > 0 and (not station.identical_servers or station.most_served_together > 1):
        return most_work(station) * min(station.most_served_together, _UNLIMITED) / work
    index = batches.columns.layout.node_index[station.name]
    free = batches.totals[batches.columns.node(NodeTally.OPERATIVE, index)] - batches.total(ClassTally.BLOCKED, scope)
    return float(max(free, instant) / time * completed / max(batches.total(ClassTally.BUSY, scope), instant))


def _room(network: Network, station: Station, job_class: str, rate: float) -> float:
    """The most jobs of a class that can gather: by its capacity, its patience, or because no more exist."""
    own, room = station.classes[job_class], float(station.room_for(job_class) or math.inf)
    if own.patience and own.patience.mean < math.inf:
        room = min(room, len(station.servers) + 3 * (rate * own.patience.mean + 1))
    if job_class in network.populations and not network.features.has(Feature.FORK_JOIN):
        room = min(room, sum(network.populations.values()))
    feeding = [source for source in network.sources.values() if station.name in source.to]
    if feeding and all(source.is_saturated for source in feeding) and not station.bulk:
        room = (
            min(room, len(station.servers)) if network.ways_in[Target(station.name, job_class)] == {"outside"} else room
        )
    return room
