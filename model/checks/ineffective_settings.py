"""Find the settings of a network that can have no effect, so that none is ignored in silence."""

from collections.abc import Iterator

from queuecheck.model.arrivals import RateByJobs, RateByOperative
from queuecheck.model.batches import BatchByOperative
from queuecheck.model.components.routing import Route, Target
from queuecheck.model.node import Node
from queuecheck.model.spec.validation_errors import Place
from queuecheck.model.station import Station
from queuecheck.model.topology import Topology

Note = tuple[Place, str]


def ineffective_settings(network: Topology) -> list[Note]:
    notes = [*_classes(network), *_sources(network)]
    routes = [network.source_routes[name] for name, source in network.sources.items() if source.largest_batch > 1]
    batched = {target.node for route in routes for target in network.destinations(route.shares)}
    for name, node in network.nodes.items():
        station = network.stations[name]
        if not station.classes:
            notes.append((("nodes", name), "no job can reach it"))
            continue
        reasons = _breakdown_reasons(node, station) | _service_reasons(node, station)
        reasons |= _buffer_reasons(
            station, name in batched, any("routed" in network.ways_in[Target(name, each)] for each in station.classes)
        )
        reasons |= _route_reasons(network, [own.route for own in station.classes.values()])
        given = node.model_fields_set
        notes += [(("nodes", name, key), reason) for key, reason in reasons.items() if reason and key in given]
        notes += [(("nodes", name, *key), reason) for key, reason in _node_parts(node, station)]
    return notes


def _classes(network: Topology) -> Iterator[Note]:
    produced = {stay.at.job_class for stay in network.stays}
    ranked = any(
        station_class.rank or station.push_out
        for station in network.stations.values()
        for station_class in station.classes.values()
    )
    for name, job_class in network.classes.items():
        if name not in produced and "population" not in job_class.model_fields_set:
            yield ("classes", name), "no source produces it"
        elif job_class.reference and "population" not in job_class.model_fields_set:
            yield ("classes", name, "reference"), "the class has no population"
    if not ranked and len({job_class.priority for job_class in network.classes.values()}) > 1:
        yield ("classes", list(network.classes)[-1], "priority"), "no node serves classes that meet by priority"


def _sources(network: Topology) -> Iterator[Note]:
    for name, source in network.sources.items():
        station = network.stations[next(iter(source.to))]
        for key, reason in _route_reasons(network, [network.source_routes[name]]).items():
            if reason and key in source.model_fields_set:
                yield ("sources", name, key), reason
        by_operative: dict[tuple[str, str], int] = {}
        if isinstance(source.arrivals, RateByOperative):
            by_operative["arrivals", "rate_by_operative"] = len(source.arrivals.rate_by_operative)
        if isinstance(source.batch, BatchByOperative):
            by_operative["batch", "by_operative"] = len(source.batch.by_operative)
        for keys, entries in by_operative.items():
            if entries > 1 and not station.can_fail and not station.shifts:
                yield ("sources", name, *keys, 0), "the node's servers never fail"
            elif entries > len(station.servers) + 1 and station.servers:
                yield ("sources", name, *keys, entries - 1), f"the node has only {len(station.servers)} servers"
        if isinstance(source.arrivals, RateByJobs):
            room, entries = station.room_for(network.class_of(source)), len(source.arrivals.rate_by_jobs)
            if room is not None and entries > room + 1:
                yield ("sources", name, "arrivals", "rate_by_jobs", entries - 1), f"the node holds only {room} jobs"


def _route_reasons(network: Topology, routes: list[Route]) -> dict[str, str]:
    choices = [route for route in routes if len(route.shares) > 1 and not route.function]
    if not choices:
        return dict.fromkeys(["dispatch", "skip_down"], "there is no list of nodes to choose from")
    targets = [network.stations[target.node] for route in choices for target in route.shares]
    never_down = not any(station.can_fail or station.shifts for station in targets)
    timeless = all(station.role != "queue" for station in targets) and choices[0].rule == "shortest-queue"
    return {
        "skip_down": "none of the nodes is ever down" * never_down,
        "dispatch": "none of the nodes ever holds a job" * timeless,
    }


def _breakdown_reasons(node: Node, station: Station) -> dict[str, str]:
    alone = any(server.failure for server in station.servers)
    if not alone and not station.global_failure and not station.initially_down:
        keys = ["repair", "global_repair", "repairers", "repair_order", "crew", "fails"]
        return dict.fromkeys(keys if station.outages else [*keys, "interrupted"], "no server here fails at random")
    reasons = {"fails": "" if alone else "it does not apply to global failures"}
    if not any(server.repair for server in station.servers):
        reasons |= dict.fromkeys(["repairers", "repair_order", "crew"], "servers here are only repaired globally")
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
    reasons["shift_end"] = "the node has no shifts" if not station.shifts else ""
    if station.unlimited_servers or station.discipline == "processor-sharing":
        reasons["migrate"] = "no job here has a server of its own"
        reasons["shift_end"] = reasons["shift_end"] or reasons["migrate"]
        reasons["patience"] = "no job here ever waits" * (station.unlimited_servers and not station.can_fail)
    elif len({server.speed for server in station.servers}) == 1 and not station.can_fail and not station.shifts:
        reasons["migrate"] = "the servers are equally fast and never fail"
    if not any(own.lost_route.shares for own in classes):
        reasons["lost_routing"] = "no job is ever lost here" * bool(node.lost_routing)
    if not any(map(station.can_be_pushed_out, station.classes)) and node.push_out:
        reasons["push_out"] = "all jobs here have the same priority" if station.capacity else "the node has no capacity"
    for key in ("service", "routing", "lost_routing", "patience"):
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
        if (
            server.repair
            and not station.servers[index].failure
            and not station.global_failure
            and index >= station.initially_down
        ):
            yield ("servers", index, "repair"), "this server never fails"
    for name, own in node.classes.items():
        if name not in station.classes:
            yield ("classes", name), "that class never comes here"
            continue
        if own.lost_routing and not station.classes[name].lost_route.shares:
            yield ("classes", name, "lost_routing"), "no job of that class is ever lost here"
        for key in (
            sorted({"dispatch", "skip_down"} & own.model_fields_set)
            if len(station.classes[name].route.shares) < 2
            else ()
        ):
            yield ("classes", name, key), "there is no list of nodes to choose from"
        room, capacity = station.room_for(name), station.classes[name].capacity
        if capacity and station.capacity and capacity > station.capacity:
            yield ("classes", name, "capacity"), f"the node holds only {station.capacity} jobs"
        if own.early_drop and room is not None and own.early_drop.above >= room:
            yield ("classes", name, "early_drop"), f"the class never has more than {room} jobs here"
