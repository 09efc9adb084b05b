"""The rules that span several keys of a network. Each broken rule yields one message."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import pairwise

from queuecheck.model.graphs import reachable
from queuecheck.model.node import Node
from queuecheck.model.spec import limits
from queuecheck.model.spec.fields import ALL, ROUNDING, UNLIMITED
from queuecheck.model.spec.spelling import shown
from queuecheck.model.spec.validation_errors import Place, path
from queuecheck.model.station import servers_of
from queuecheck.model.topology import Topology


def broken_rules(network: Topology) -> Iterator[str]:
    if too_large := list(_size(network)):
        yield from too_large
        return
    classless = [name for name, source in network.sources.items() if not source.job_class and len(network.classes) > 1]
    for name in classless:
        yield f"{path('sources', name, 'class')}: there are several classes; name one of {', '.join(network.classes)}"
    for name, node in network.nodes.items():
        priorities = {} if classless else network.priorities_at[name]
        for key, message in (*_breakdowns(node), *_outages(node), *_classes(node, priorities)):
            yield f"{path('nodes', name, *key)}: {message}"
    if not classless:
        yield from _traps(network)


def _size(network: Topology) -> Iterator[str]:
    servers = sum(node.server_count for node in network.nodes.values())
    if servers > limits.SERVERS:
        yield f'nodes: there are {servers:,} servers in all, over the limit of {limits.SERVERS:,}; use "unlimited"'
    pairs = len(network.nodes) * len(network.class_names)
    if pairs > limits.NODE_CLASS_PAIRS:
        yield f"nodes times classes is {pairs:,}, over the limit of {limits.NODE_CLASS_PAIRS:,}; merge some classes"


def _breakdowns(node: Node) -> Iterator[tuple[Place, str]]:
    if node.servers == UNLIMITED:
        if node.failure or node.repair:
            yield (), "unlimited servers cannot fail one by one; give a count, or use global_failure and global_repair"
        elif node.global_failure and not node.global_repair:
            yield ("global_repair",), "the servers fail and are never repaired; add this key"
    elif not node.global_repair:
        listed = isinstance(node.servers, tuple)
        for index, server in enumerate(servers_of(node)[: None if listed else 1]):
            if (server.failure or node.global_failure) and not server.repair:
                where: Place = ("servers", index, "repair") if listed else ("repair",)
                yield where, "the server fails and is never repaired; give repair or global_repair a positive rate"


def _outages(node: Node) -> Iterator[tuple[Place, str]]:
    if not node.outages:
        return
    if node.global_failure or node.global_repair or any(server.failure for server in servers_of(node)):
        yield ("outages",), "scripted outages and random failures cannot share a node; keep one kind"
    count = node.server_count
    for index, outage in enumerate(node.outages):
        if max(outage.servers, default=0) > count:
            remedy = f"give numbers from 1 to {count}" if count else "unlimited servers go down together, so remove it"
            yield ("outages", index, "servers"), f"there is no server {max(outage.servers)}; {remedy}"
    for server in {server for outage in node.outages for server in outage.servers} or {1}:
        spans = sorted((o.start, o.end) for o in node.outages if not o.servers or server in o.servers)
        for (_, end), (start, _) in pairwise(spans):
            if start < end:
                yield ("outages",), f"one starts at {start:g}, before another of the same server ends; merge them"
                return


def _classes(node: Node, priorities: Mapping[str, float]) -> Iterator[tuple[Place, str]]:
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


def _traps(network: Topology) -> Iterator[str]:
    """Loops that jobs can enter but not leave."""
    for job_class in network.class_names:
        routes = {
            name: node.routing_of(job_class)
            for name, node in network.nodes.items()
            if job_class in network.priorities_at[name]
        }
        feeders = defaultdict(list)
        for name, routing in routes.items():
            for to in routing:
                feeders[to].append(name)
        exits = [name for name, routing in routes.items() if math.fsum(routing.values()) < 1 - ROUNDING]
        leaving = reachable(exits, feeders.__getitem__)
        if trapped := [name for name in routes if name not in leaving]:
            jobs = "jobs" if job_class == ALL else f"jobs of class {job_class!r}"
            yield (
                f"{path('nodes', trapped[-1], 'routing')}: {jobs} can never leave the nodes {shown(trapped)}; "
                "make the routing of one of them sum to less than 1"
            )
