"""The rules that span several keys of a network. Each broken rule yields one message."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

from queuecheck.model.checks.journeys import broken_journeys
from queuecheck.model.components.routing import Dispatch, ShortestOf
from queuecheck.model.components.servers import Server
from queuecheck.model.node import Node
from queuecheck.model.spec import limits
from queuecheck.model.spec.fields import ALL, UNLIMITED
from queuecheck.model.spec.validation_errors import Place, path
from queuecheck.model.station import Station, servers_of
from queuecheck.model.topology import Topology

Fault = tuple[Place, str]
_ROUTING_KEYS = {"routing", "dispatch", "skip_down"}
_KEYS_WITHOUT_SERVICE = {
    "router": {"service", "classes", *_ROUTING_KEYS},
    "fork": {"service", "fork"},
    "join": {"service", "join", "classes", *_ROUTING_KEYS},
}


def broken_rules(network: Topology) -> Iterator[str]:
    """The checks come in rounds, because each round can be made only of a network that passed those before."""
    if too_large := list(_size(network)):
        yield from too_large
        return
    faults = [*_entries(network), *_crews(network)]
    entered = not faults
    for name, node in network.nodes.items():
        priorities = network.priorities_at[name] if entered else {}
        own = [*_breakdowns(node), *_outages(node), *_classes(node, priorities), *_serving(node)]
        own = own if node.role == "queue" else list(_without_service(node))
        faults += [(("nodes", name, *place), message) for place, message in (*own, *_dispatch_at(node))]
    faults = faults or list(_sources(network))
    yield from (f"{path(*place)}: {message}" for place, message in faults) if faults else broken_journeys(network)


def _entries(network: Topology) -> Iterator[Fault]:
    if not (network.sources or network.populations or network.given_jobs):
        yield ("sources",), "no job ever comes; add a source, or a class with a population"
    for name, source in network.sources.items():
        if not source.job_class and len(network.classes) > 1:
            yield ("sources", name, "class"), f"there are several classes; name one of {', '.join(network.classes)}"
        elif network.class_of(source) in network.populations:
            yield ("sources", name, "class"), f"{network.class_of(source)!r} is a closed class; use another, open one"
        yield from ((("sources", name, "dispatch"), message) for message in _dispatch(source.to, source.dispatch))
    for name, node in network.nodes.items():
        if node.initial_jobs and len(network.classes) > 1:
            yield ("nodes", name, "initial_jobs"), "there are several classes; give it under classes.NAME of this node"
    for target in network.given_jobs:
        if target.job_class in network.populations:
            yield (
                ("nodes", target.node),
                f"{target.job_class!r} is closed, so its population says all; remove initial_jobs",
            )
    if (jobs := sum(network.populations.values()) + sum(network.given_jobs.values())) > limits.JOBS_AT_START:
        yield (
            ("classes",),
            f"{jobs:,} jobs are present at the start, over the limit of {limits.JOBS_AT_START:,}; use fewer",
        )


def _crews(network: Topology) -> Iterator[Fault]:
    used = {node.crew for node in network.nodes.values()}
    for name in network.crews:
        if name not in used:
            yield ("crews", name), f"no node uses this crew; give its nodes crew = {name!r}, or remove it"
    for name, node in network.nodes.items():
        for key in sorted({"repairers", "repair_order"} & node.model_fields_set) if node.crew else ():
            yield ("nodes", name, key), f"the node's repairers are the crew {node.crew!r}; give this key to the crew"


def _dispatch(routing: object, dispatch: Dispatch) -> Iterator[str]:
    shares = list(routing.values()) if isinstance(routing, Mapping) else [0.0]
    if dispatch != "random" and not all(math.isclose(share * len(shares), 1) for share in shares):
        yield 'this rule chooses among a list of nodes; write one, such as ["left", "right"]'
    elif isinstance(dispatch, ShortestOf) and dispatch.shortest_of > len(shares) > 1:
        yield f"{dispatch.shortest_of} nodes cannot be drawn from a list of {len(shares)}; lower shortest_of"


def _dispatch_at(node: Node) -> Iterator[Fault]:
    yield from ((("dispatch",), message) for message in _dispatch(node.routing, node.dispatch))
    for name, own in node.classes.items():
        if own.routing is not None or own.dispatch:
            faults = _dispatch(node.setting(name, "routing"), node.setting(name, "dispatch"))
            yield from ((("classes", name, "dispatch"), message) for message in faults)


def _without_service(node: Node) -> Iterator[Fault]:
    places: list[Place] = [(key,) for key in sorted(node.model_fields_set - _KEYS_WITHOUT_SERVICE[node.role])]
    places += [
        ("classes", name, key)
        for name, own in node.classes.items()
        for key in sorted(own.model_fields_set - _ROUTING_KEYS)
    ]
    places += [("service",)] * (node.service not in (None, "none"))
    for place in places:
        yield place, f"a {node.role} takes no time and has no use for this key; move it to a node of its own"


def _serving(node: Node) -> Iterator[Fault]:
    pooled = any(own.pooled for own in node.classes.values())
    sharing = pooled or node.discipline == "processor-sharing"
    if node.bulk and (sharing or max(node.service_batch) > 1):
        yield ("bulk",), "bulk service does not go with processor sharing, pooled classes or service_batch; keep one"
    if node.bulk and node.servers == UNLIMITED:
        yield ("bulk",), "bulk service needs counted servers; give a count that is large enough"
    if node.bulk and isinstance(node.capacity, int) and node.bulk.least > node.capacity:
        yield ("bulk", "least"), f"the node holds only {node.capacity} jobs, so no service would begin; lower it"
    if node.interrupted == "finish" and (sharing or node.servers == UNLIMITED):
        yield ("interrupted",), '"finish" needs counted servers that serve one job at a time; choose "resume"'
    if node.initially_down > (node.server_count or 1):
        remedy = (
            f"give at most {node.server_count}" if node.server_count else "give 1, for all of the unlimited servers"
        )
        yield ("initially_down",), f"there are not {node.initially_down} servers; {remedy}"


def _sources(network: Topology) -> Iterator[Fault]:
    saturated: set[str] = set()
    for name, source in network.sources.items():
        station = network.stations[next(iter(source.to))]
        if source.depends_on_node and station.role != "queue":
            yield (
                ("sources", name, "to"),
                f"these arrivals depend on a node's state, which a {station.role} lacks; name a queue",
            )
        elif source.is_saturated:
            if fault := _saturated(station, network.class_of(source), station.name in saturated):
                yield ("sources", name, "arrivals"), fault
            saturated.add(station.name)


def _saturated(station: Station, job_class: str, taken: bool) -> str:
    own = station.classes[job_class]
    if station.unlimited_servers or own.pooled:
        return f"a saturated source would fill {station.name!r} without end; give each job there a counted server"
    if station.bulk and not (station.bulk.limit or station.room_for(job_class)):
        return f"a saturated source would fill {station.name!r} without end; give its bulk a most"
    if own.service.is_zero:
        return f"jobs would pass {station.name!r} without end in no time; give it a positive service time"
    return f"another saturated source already fills {station.name!r}; keep one" if taken else ""


def _size(network: Topology) -> Iterator[str]:
    servers = sum(node.server_count for node in network.nodes.values())
    if servers > limits.SERVERS:
        yield f'nodes: there are {servers:,} servers in all, over the limit of {limits.SERVERS:,}; use "unlimited"'
    pairs = len(network.nodes) * len(network.class_names)
    if pairs > limits.NODE_CLASS_PAIRS:
        yield f"nodes times classes is {pairs:,}, over the limit of {limits.NODE_CLASS_PAIRS:,}; merge some classes"


def _listed(node: Node) -> tuple[Server, ...]:
    return node.servers if isinstance(node.servers, tuple) else ()


def _breakdowns(node: Node) -> Iterator[Fault]:
    ups = [node.global_failure, node.failure, *(each.failure for each in _listed(node))]
    downs = [node.global_repair, node.repair, *(each.repair for each in _listed(node))]
    if any(time and time.is_zero for time in ups) and any(time and time.is_zero for time in downs):
        yield (), "servers would fail and be repaired without end in no time; give a positive up time"
    if node.servers == UNLIMITED:
        if node.failure or node.repair:
            yield (), "unlimited servers cannot fail one by one; give a count, or use global_failure and global_repair"
        elif (node.global_failure or node.initially_down) and not node.global_repair:
            yield ("global_repair",), "the servers fail and are never repaired; add this key"
    elif not node.global_repair:
        listed = isinstance(node.servers, tuple)
        for index, server in enumerate(servers_of(node)[: None if listed else 1]):
            if (server.failure or node.global_failure or index < node.initially_down) and not server.repair:
                where: Place = ("servers", index, "repair") if listed else ("repair",)
                yield where, "the server fails and is never repaired; give repair or global_repair a positive rate"


def _outages(node: Node) -> Iterator[Fault]:
    if not node.outages:
        return
    count = node.server_count
    for index, outage in enumerate(node.outages):
        if max(outage.servers, default=0) > count:
            remedy = f"give numbers from 1 to {count}" if count else "unlimited servers go down together, so remove it"
            yield ("outages", index, "servers"), f"there is no server {max(outage.servers)}; {remedy}"
    for server in {server for outage in node.outages for server in outage.servers} or {1}:
        spans = sorted((o.start, o.end) for o in node.outages if not o.every and (not o.servers or server in o.servers))
        for (_, end), (start, _) in pairwise(spans):
            if start < end:
                yield ("outages",), f"one starts at {start:g}, before another of the same server ends; merge them"
                return


def _classes(node: Node, priorities: Mapping[str, float]) -> Iterator[Fault]:
    unserved = [name for name in priorities if name not in node.classes or node.classes[name].service is None]
    if unserved and node.service is None:
        whom = "jobs come" if unserved == [ALL] else f"class {unserved[0]!r} comes"
        yield ("service",), f"{whom} here with no service time; add one, such as {{ mean = 1 }}"
    if node.discipline is None and len(set(priorities.values())) > 1 and node.servers != UNLIMITED:
        choices = '"fcfs", "priority", "preemptive" or "processor-sharing"'
        yield ("discipline",), f"classes of different priority meet here ({', '.join(priorities)}); choose {choices}"
        return
    for name, priority in priorities.items():
        if name not in node.classes or not node.classes[name].pooled:
            continue
        key = ("classes", name, "pooled")
        if node.servers == UNLIMITED:
            yield key, "a share of unlimited servers has no finite speed; give the node a count of servers"
        elif len(priorities) > 1 and (
            node.discipline not in ("priority", "preemptive") or list(priorities.values()).count(priority) > 1
        ):
            yield (
                key,
                "a pooled class takes what higher classes leave; give it a priority that no other class here has, "
                'and set discipline to "preemptive" or "priority"',
            )
