"""Write a model into memory as the records of `state`."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative, ScriptedArrivals
from queuecheck.model.batches import BatchByPhase
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.network import Network
from queuecheck.model.node import Server as WrittenServer
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.station import Station
from queuecheck.sim.engines.compiled.kernels.core.calendar import NEVER
from queuecheck.sim.engines.compiled.records.codes import Kind, Policy, RepairOrder
from queuecheck.sim.engines.compiled.records.memory import Memory, Row, Shape
from queuecheck.sim.engines.compiled.records.state import Entry, Net, Node, Script, Server, Source, StationClass, Timer
from queuecheck.sim.engines.compiled.samplers import Randomness, write_options, write_phases, write_shares, write_sizes
from queuecheck.sim.engines.compiled.support import FAST_PATH_SUPPORT
from queuecheck.sim.engines.deadlock import holding_up
from queuecheck.sim.engines.tallies import ClassTally, Layout, NodeTally

UNLIMITED = 2**62


def build(model: Model, seed: int, number: int) -> Memory:
    """A block that starts with the `Net`."""
    memory, layout = Memory(), Layout.of(model)
    net = Net(memory, memory.allocate(Shape("own", Net), 1))
    for index, node in enumerate(net.nodes.allocate(len(layout.nodes))):
        node.index = index
        node.sums.allocate(len(NodeTally))
    net.station_classes.allocate(len(layout.station_classes))
    for index, (name, job_class) in enumerate(layout.station_classes):
        station_class = net.station_classes[index]
        station_class.index, station_class.node = index, net.nodes[layout.node_index[name]]
        station_class.network_key = len(layout.station_classes) + layout.classes.index(job_class)
        station_class.capacity = station_class.drop_above = UNLIMITED
        station_class.sums.allocate(len(ClassTally))
    net.live_sources = len(net.sources.allocate(len(layout.sources)))
    if isinstance(model, SlottedQueue):
        _write_slotted(net, model, Randomness(seed, number))
    else:
        _NetworkWriter(net, model, layout, Randomness(seed, number)).write()
    return memory


def _write_slotted(net: Net, model: SlottedQueue, random: Randomness) -> None:
    node, source, matrices = net.nodes[0], net.sources[0], model.arrivals.matrices()
    net.slot_servers = node.operative = model.node.servers
    net.largest_batch = max(matrices)
    node.capacity, node.whole_batches = model.capacity or UNLIMITED, model.node.admission == "whole"
    node.classes.share(net.station_classes)
    net.station_classes[0].guarded = model.capacity is not None
    write_phases(source.phases, matrices)
    write_shares(source.first_phase, model.arrivals.phase_shares())
    random.seed(source.interarrival.generator, "arrival", *model.sources)


def _write_tree(tree: Row[Entry], leaves: int) -> None:
    """A tournament tree in which every leaf is empty."""
    size = 1 << (leaves - 1).bit_length()
    for at, entry in enumerate(tree.allocate(2 * size)):
        entry.key = NEVER
        entry.leaf = max((at << (size.bit_length() - at.bit_length())) - size, 0)


def has_fast_path(model: Network, name: str) -> bool:
    """Whether the fast path can serve a node that takes no part in blocking and that no source watches."""
    return len(model.stations[name].classes) == 1 and FAST_PATH_SUPPORT.covers(model, name)


class _Slot(NamedTuple):
    kind: Kind
    timer: Timer | Script | Node
    node: Node
    server: Server | None = None
    source: Source | None = None


def _repair_slots(node: Node) -> Iterator[tuple[_Slot, int]]:
    """Each with whether it can ever be due."""
    yield _Slot(Kind.OUTAGE_END, node.outage_ends, node), len(node.outage_ends.outages)
    yield _Slot(Kind.GLOBAL_REPAIR, node.global_repair_timer, node), node.global_repair.family
    yield from ((_Slot(Kind.REPAIR, each.repair_timer, node, each), each.repair.family) for each in node.servers)


def _failure_slots(node: Node) -> Iterator[tuple[_Slot, int]]:
    yield _Slot(Kind.OUTAGE_START, node.outage_starts, node), len(node.outage_starts.outages)
    yield _Slot(Kind.GLOBAL_FAILURE, node.global_up_timer, node), node.global_failure.family
    yield from ((_Slot(Kind.FAILURE, each.up_timer, node, each), each.failure.family) for each in node.servers)


class _NetworkWriter:
    def __init__(self, net: Net, model: Network, layout: Layout, random: Randomness) -> None:
        self._net, self._model, self._random = net, model, random
        self._nodes = dict(zip(layout.nodes, net.nodes, strict=True))
        self._station_classes = dict(zip(layout.station_classes, net.station_classes, strict=True))
        self._holds_up = [(*key, to) for key in layout.station_classes for to in holding_up(model, *key)]
        self._watchers: dict[str, list[Source]] = defaultdict(list)
        for source, written in zip(net.sources, model.sources.values(), strict=True):
            if isinstance(written.arrivals, RateByJobs | RateByOperative):
                self._watchers[next(iter(written.to))].append(source)
        self._entangled = {node for name, _, to in self._holds_up for node in (name, to)} | set(self._watchers)

    def write(self) -> None:
        net, model = self._net, self._model
        first_class = 0
        for name, station in model.stations.items():
            self._nodes[name].classes.share(net.station_classes, first_class, len(station.classes))
            first_class += len(station.classes)
            self._write_node(self._nodes[name], station)
            self._write_servers(self._nodes[name], station)
            self._write_outages(self._nodes[name], station)
            for job_class in station.classes:
                self._write_station_class(station, job_class)
        for name, source in zip(model.sources, net.sources, strict=True):
            self._write_source(source, name)
        net.largest_batch = max(source.largest_batch for source in model.sources.values())
        self._link_blocking()
        self._write_calendar()
        net.samplers.fill(self._random.samplers)

    def _write_node(self, node: Node, station: Station) -> None:
        node.fast = has_fast_path(self._model, station.name) and station.name not in self._entangled
        node.capacity, node.whole_batches = station.capacity or UNLIMITED, station.admission == "whole"
        node.watchers.fill(self._watchers[station.name])
        node.unlimited = station.unlimited_servers
        node.has_pools = any(given.pooled for given in station.classes.values())
        node.preemptive = station.discipline == "preemptive" and not node.unlimited
        node.processor_sharing = station.discipline == "processor-sharing" and not (node.unlimited or node.has_pools)
        node.interrupted, node.preempted = Policy[station.interrupted.upper()], Policy[station.preempted.upper()]
        node.fails_when_busy = station.fails == "busy"
        node.repairers, node.repair_order = station.repairers or 0, RepairOrder[station.repair_order.upper()]
        if station.repairers:
            _write_tree(node.repair_queue, len(station.servers))
        write_sizes(node.service_batch.options, station.service_batch)
        self._random.seed(node.service_batch.generator, "service batch", station.name)
        self._random.write_time(node.global_failure, station.global_failure, "global failure", station.name)
        self._random.write_time(node.global_repair, station.global_repair, "global repair", station.name)

    def _write_servers(self, node: Node, station: Station) -> None:
        written = station.servers or (WrittenServer(),)
        servers = list(node.servers.allocate(len(written)))
        for index, (server, given) in enumerate(zip(servers, written, strict=True)):
            server.node, server.index, server.speed = node, index, given.speed
            self._random.write_time(server.failure, given.failure, "failure", station.name, index)
            if given.failure or station.global_failure:
                self._random.write_time(server.repair, given.repair, "repair", station.name, index)
        by_speed = sorted(servers, key=lambda server: -server.speed)
        for place, server in enumerate(by_speed):
            server.place = place
        node.by_speed.fill(by_speed)
        node.same_speeds = by_speed[0].speed == by_speed[-1].speed
        _write_tree(node.free_servers, len(servers))

    def _write_outages(self, node: Node, station: Station) -> None:
        if not station.outages:
            return
        for script, key in ((node.outage_starts, "start"), (node.outage_ends, "end")):
            outages = sorted((getattr(outage, key), sorted(set(outage.servers))) for outage in station.outages)
            for outage, (time, numbers) in zip(script.outages.allocate(len(outages)), outages, strict=True):
                outage.time = abs(time)  # the bits of -0.0 would come before every other time's
                if numbers:
                    outage.servers.fill([node.servers[number - 1] for number in numbers])
                else:
                    outage.servers.share(node.by_speed)

    def _write_station_class(self, station: Station, job_class: str) -> None:
        labels, given = (station.name, job_class), station.classes[job_class]
        station_class = self._station_classes[labels]
        station_class.rank, station_class.shared = given.rank, given.pooled or station_class.node.processor_sharing
        station_class.fast, station_class.capacity = station_class.node.fast, station.room_for(job_class) or UNLIMITED
        station_class.guarded = bool(station.room_for(job_class) or given.early_drop)
        if drop := given.early_drop:
            station_class.drop_above, station_class.drop_probability = drop.above, drop.probability
            self._random.seed(station_class.drop_generator, "early drop", *labels)
        self._random.write_time(station_class.service, given.service, "service", *labels)
        targets = [self._station_classes[to, job_class] for to in given.routing]
        weights = [*given.routing.values(), given.exit_probability]
        write_options(station_class.routing.options, weights, station_class=[*targets, self._net.no_class])
        station_class.branches = len(station_class.routing.options) > 1
        station_class.next_stop = station_class.routing.options[0].station_class
        self._random.seed(station_class.routing.generator, "routing", *labels)

    def _write_source(self, source: Source, name: str) -> None:
        written = self._model.sources[name]
        job_class, arrivals = self._model.class_of(written), written.arrivals
        targets = [self._station_classes[to, job_class] for to in written.to]
        write_options(source.to.options, written.to.values(), station_class=targets)
        for index, options in enumerate(source.batches.allocate(len(written.batch_tables))):
            write_sizes(options, written.batch_tables[index])
        source.batch_by_phase = isinstance(written.batch, BatchByPhase)
        self._random.seed(source.to.generator, "destination", name)
        self._random.seed(source.batch_generator, "batch", name)
        self._random.seed(source.interarrival.generator, "arrival", name)
        match arrivals:
            case Distribution():
                self._random.write_time(source.interarrival, arrivals, "arrival", name)
            case Modulated():
                write_phases(source.phases, {0: arrivals.switching_rates(), 1: arrivals.arriving_rates()})
                write_shares(source.first_phase, arrivals.phase_shares())
            case RateByJobs():
                source.rates.fill(arrivals.rate_by_jobs)
            case RateByOperative():
                source.rates.fill(arrivals.rate_by_operative)
                source.rate_by_operative = True
            case ScriptedArrivals():
                source.times.fill([abs(time) for time in arrivals.times])

    def _link_blocking(self) -> None:
        feeders: dict[tuple[str, str], list[StationClass]] = defaultdict(list)
        for name, job_class, to in self._holds_up:
            self._nodes[to].blocks = True
            if self._model.stations[to].when_full == "block-before":
                feeders[to, job_class].append(self._station_classes[name, job_class])
        for key, station_classes in feeders.items():
            self._station_classes[key].feeders.fill(station_classes)

    def _slots(self) -> Iterator[_Slot]:
        """In the order of simultaneous events."""
        nodes = list(self._nodes.values())
        for node in reversed(nodes):
            if node.fast:
                yield _Slot(Kind.FAST_COMPLETION, node.classes[0].work, node)
            else:
                yield _Slot(Kind.COMPLETION, node, node)
        for slots_of in (_repair_slots, _failure_slots):
            for node in nodes:
                yield from (slot for slot, applies in slots_of(node) if applies)
        for source in self._net.sources:
            yield _Slot(Kind.ARRIVAL, source.timer, source.to.options[0].station_class.node, source=source)

    def _write_calendar(self) -> None:
        slots = list(self._slots())
        _write_tree(self._net.calendar, len(slots))
        for index, (event, slot) in enumerate(zip(self._net.slots.allocate(len(slots)), slots, strict=True)):
            slot.timer.slot, event.kind, event.node = index, slot.kind, slot.node
            if slot.kind == Kind.FAST_COMPLETION:
                event.station_class = slot.node.classes[0]
            if slot.server:
                event.server = slot.server
            if slot.source:
                event.source = slot.source
