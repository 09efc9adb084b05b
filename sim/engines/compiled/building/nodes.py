"""Write a node and its station classes."""

import math

import numpy as np

from queuecheck.model.distributions.general import Replayed
from queuecheck.model.station import Station, StationClass as GivenClass
from queuecheck.sim.engines.compiled.building.draft import Draft
from queuecheck.sim.engines.compiled.building.randomness import write_sizes
from queuecheck.sim.engines.compiled.building.servers import LONG_LINE, write_servers
from queuecheck.sim.engines.compiled.records.codes import UNLIMITED, Has, Kind, Order, Path, Policy
from queuecheck.sim.engines.compiled.records.state import Line, Node, StationClass

_LARGEST_BULK = 2**40


def write_node(draft: Draft, node: Node, station: Station) -> None:
    classes = station.classes.values()
    node.capacity, node.whole_batches = station.capacity or UNLIMITED, station.admission == "whole"
    node.unlimited, node.is_router = station.unlimited_servers, station.role == "router"
    node.preemptive = station.discipline == "preemptive" and station.can_preempt
    node.is_join, node.push_out = station.role == "join", any(map(station.can_be_pushed_out, station.classes))
    draft.need(Has.PRIORITIES, any(own.rank for own in classes))
    if node.path == Path.GENERAL:
        _write_general(draft, node, station)
    elif node.path == Path.FAST_QUEUE:
        _write_fast_queue(draft, node, station)
    elif classes and not node.is_router:
        draft.need(Has.FAST_SHARING)
        node.sharers = len(station.servers) or math.inf
        draft.add_timers(node.timers.allocate(1)[0], Kind.SHARED_COMPLETION, node)
    for station_class, (job_class, own) in zip(node.classes, station.classes.items(), strict=True):
        _write_admission(draft, station_class, station, job_class, own)
        _write_service(draft, station_class, station, job_class, own)
    write_servers(draft, node, station)


def _write_fast_queue(draft: Draft, node: Node, station: Station) -> None:
    draft.add_timers(node.timers.allocate(len(station.servers)).each(), Kind.FAST_COMPLETION, node)
    lines: dict[int, Line] = {}
    for station_class, own in zip(node.classes, station.classes.values(), strict=True):
        station_class.line = lines.setdefault(own.rank, station_class.waiting)
    node.line = lines.get(0) or draft.memory.new(Line)
    for rank in range(1, len(lines)):
        lines[rank - 1].lower = lines[rank]


def _write_general(draft: Draft, node: Node, station: Station) -> None:
    draft.need(Has.GENERAL_NODES)
    draft.add_timers(node.timers.allocate(1)[0], Kind.COMPLETION, node)
    node.has_pools = any(own.pooled for own in station.classes.values())
    node.processor_sharing = station.discipline == "processor-sharing" and not (node.unlimited or node.has_pools)
    node.migrate = station.migrate
    for key in ("interrupted", "preempted", "shift_end"):
        setattr(node, key, Policy[getattr(station, key).upper()])
    node.order = {"lcfs": Order.LCFS, "random": Order.RANDOM}.get(station.discipline, Order.ARRIVAL)
    if node.order != Order.ARRIVAL:
        draft.need(Has.DISCIPLINES)
        draft.random.label(node.order_generator, "order", station.name)
    if station.bulk:
        node.least, node.most = station.bulk.least, station.bulk.limit or _LARGEST_BULK
    if max(station.service_batch) > 1:
        write_sizes(node.batch_sizes, station.service_batch)
        draft.random.label(node.batch_generator, "service batch", station.name)
    if any(own.patience for own in station.classes.values()):
        draft.add_timers(node.patience_timer, Kind.ABANDONMENT, node)
    draft.need(Has.GROUPS, node.most or len(node.batch_sizes))
    draft.need(Has.SHARING, node.has_pools or node.processor_sharing)
    if any(
        own.lost_route.shares and "lost" in station.interruption_policies(name) for name, own in station.classes.items()
    ):
        draft.net.lost.indexed = True
        draft.need(Has.INDEXED_LINES)
    reordered = station.can_fail or station.can_preempt or station.shifts or node.order != Order.ARRIVAL
    for station_class, own in zip(node.classes, station.classes.values(), strict=True):
        station_class.shared = own.pooled or node.processor_sharing
        long = bool(reordered) and len(station.servers) > LONG_LINE and not station_class.shared
        station_class.in_service.indexed = station_class.interrupted.indexed = long
        station_class.shuffled.indexed = node.order == Order.RANDOM
        draft.need(Has.INDEXED_LINES, long or node.order == Order.RANDOM)


def _write_admission(draft: Draft, record: StationClass, station: Station, job_class: str, own: GivenClass) -> None:
    labels = station.name, job_class
    record.capacity, record.priority = station.room_for(job_class) or UNLIMITED, own.priority
    record.intricate = bool(own.early_drop) or station.role in ("router", "join")
    record.guarded = record.intricate or record.capacity != UNLIMITED
    if drop := own.early_drop:
        record.drop_above, record.drop_probability = drop.above, drop.probability
        draft.random.label(record.drop_generator, "early drop", *labels)
    if own.lost_route.shares:
        record.reroutes = True
        draft.write_route(record.lost_route, own.lost_route, "lost routing", *labels)
    draft.random.write_time(record.patience, [own.patience], "patience", *labels)
    draft.need(Has.ADMISSION, record.guarded)
    draft.need(Has.ROUTERS, station.role == "router")
    draft.need(Has.LOSSES, own.patience or record.reroutes or record.node.push_out)


def _write_service(draft: Draft, record: StationClass, station: Station, job_class: str, own: GivenClass) -> None:
    labels = station.name, job_class
    record.path, record.rank = record.node.path, own.rank
    if isinstance(own.service, Replayed):
        record.replayed.fill(draft.clock.float_ticks(np.array(own.service.times)))
    elif station.role != "router":
        draft.write_stock(record.service, own.service, "service", *labels)
    draft.write_route(record.route, own.route, "routing", *labels)
    for task, (target, count) in zip(record.tasks.allocate(len(own.tasks)), own.tasks.items(), strict=True):
        task.to, task.count = draft.station_class_for(*target), count
    if station.join:
        draft.need(Has.FORKS)
        draft.station_classes[station.join, job_class].join = record
