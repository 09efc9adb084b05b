"""Find the settings of a network that can have no effect, so that none is ignored in silence."""

from collections.abc import Iterator

from queuecheck.model.arrivals import RateByJobs, RateByOperative
from queuecheck.model.batches import BatchByOperative
from queuecheck.model.node import Node
from queuecheck.model.spec.validation_errors import Place
from queuecheck.model.station import Station
from queuecheck.model.topology import Topology

Note = tuple[Place, str]


def ineffective_settings(network: Topology) -> list[Note]:
    notes = [*_classes(network), *_sources(network)]
    batched = {to for source in network.sources.values() if source.largest_batch > 1 for to in source.to}
    routed = {
        to
        for name, station in network.stations.items()
        for station_class in station.classes.values()
        for to in station_class.routing
        if to != name
    }
    for name, node in network.nodes.items():
        station = network.stations[name]
        if not station.classes:
            notes.append((("nodes", name), "no job can reach it"))
            continue
        reasons = _breakdown_reasons(node, station) | _service_reasons(node, station)
        reasons |= _buffer_reasons(station, name in batched, name in routed)
        given = node.model_fields_set
        notes += [(("nodes", name, key), reason) for key, reason in reasons.items() if reason and key in given]
        notes += [(("nodes", name, *key), reason) for key, reason in _node_parts(node, station)]
    return notes


def _classes(network: Topology) -> Iterator[Note]:
    produced = {network.class_of(source) for source in network.sources.values()}
    ranked = any(
        station_class.rank for station in network.stations.values() for station_class in station.classes.values()
    )
    for name in network.classes:
        if name not in produced:
            yield ("classes", name), "no source produces it"
    if not ranked and len({job_class.priority for job_class in network.classes.values()}) > 1:
        yield ("classes", list(network.classes)[-1], "priority"), "no node serves classes that meet by priority"


def _sources(network: Topology) -> Iterator[Note]:
    for name, source in network.sources.items():
        station = network.stations[next(iter(source.to))]
        by_operative: dict[tuple[str, str], int] = {}
        if isinstance(source.arrivals, RateByOperative):
            by_operative["arrivals", "rate_by_operative"] = len(source.arrivals.rate_by_operative)
        if isinstance(source.batch, BatchByOperative):
            by_operative["batch", "by_operative"] = len(source.batch.by_operative)
        for key, entries in by_operative.items():
            if entries > 1 and not station.can_fail:
                yield ("sources", name, *key, 0), "the node's servers never fail"
            elif entries > len(station.servers) + 1 and station.servers:
                yield ("sources", name, *key, entries - 1), f"the node has only {len(station.servers)} servers"
        if isinstance(source.arrivals, RateByJobs):
            room, entries = station.room_for(network.class_of(source)), len(source.arrivals.rate_by_jobs)
            if room is not None and entries > room + 1:
                yield ("sources", name, "arrivals", "rate_by_jobs", entries - 1), f"the node holds only {room} jobs"


def _breakdown_reasons(node: Node, station: Station) -> dict[str, str]:
    alone = any(server.failure for server in station.servers)
    if not alone and not station.global_failure:
        keys = ["repair", "global_repair", "repairers", "repair_order", "fails"]
        return dict.fromkeys(keys if station.outages else [*keys, "interrupted"], "no server here fails at random")
    reasons = {"fails": "" if alone else "it does not apply to global failures"}
    if not any(server.repair for server in station.servers):
        reasons |= dict.fromkeys(["repairers", "repair_order"], "servers here are only repaired globally")
    elif station.repairers is None:
        reasons["repair_order"] = "there is a repairer for every server"
    if isinstance(node.servers, tuple):
        for key in ("failure", "repair"):
            if all(key in server.model_fields_set for server in node.servers):
                reasons[key] = "every listed server has its own"
    return reasons


def _service_reasons(node: Node, station: Station) -> dict[str, str]:
    classes = station.classes.values()
    reasons = {"preempted": "" if station.can_preempt else "no job here is ever preempted"}
    if station.unlimited_servers:
        reasons["discipline"] = "with unlimited servers no job waits for another"
    elif station.discipline in ("priority", "preemptive") and not any(station_class.rank for station_class in classes):
        reasons["discipline"] = "all jobs here have the same priority"
    if max(station.service_batch) > 1 and not any(station_class.rank for station_class in classes):
        sharing = station.discipline == "processor-sharing" or any(station_class.pooled for station_class in classes)
        if sharing or station.unlimited_servers:
            reasons["service_batch"] = "every job here is in service"
    for key in ("service", "routing"):
        if all(getattr(node.classes.get(name), key, None) is not None for name in station.classes):
            reasons[key] = "every class that comes here has its own"
    return reasons


def _buffer_reasons(station: Station, batched: bool, routed: bool) -> dict[str, str]:
    if all(station.room_for(name) is None for name in station.classes):
        return dict.fromkeys(["admission", "when_full"], "the node has no capacity, so it is never full")
    own = [station_class.capacity for station_class in station.classes.values() if station_class.capacity]
    slack = station.capacity and len(own) == len(station.classes) and sum(own) < station.capacity
    return {
        "admission": "" if batched else "no batch of several jobs arrives here",
        "when_full": "" if routed else "no other node routes here, and jobs from outside are always lost",
        "capacity": "the capacities of the classes add up to less" if slack else "",
    }


def _node_parts(node: Node, station: Station) -> Iterator[Note]:
    for index, server in enumerate(node.servers if isinstance(node.servers, tuple) else ()):
        if server.repair and not station.servers[index].failure and not station.global_failure:
            yield ("servers", index, "repair"), "this server never fails"
    for name, own in node.classes.items():
        if name not in station.classes:
            yield ("classes", name), "that class never comes here"
            continue
        room, capacity = station.room_for(name), station.classes[name].capacity
        if capacity and station.capacity and capacity > station.capacity:
            yield ("classes", name, "capacity"), f"the node holds only {station.capacity} jobs"
        if own.early_drop and room is not None and own.early_drop.above >= room:
            yield ("classes", name, "early_drop"), f"the class never has more than {room} jobs here"
