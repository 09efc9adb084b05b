"""What a network is allowed to say, but seldom means."""

import math
from collections.abc import Iterator

from queuecheck.model.checks.journeys import most_present
from queuecheck.model.components.routing import Target
from queuecheck.model.distributions.general import Normal
from queuecheck.model.graphs import a_cycle
from queuecheck.model.spec.base import specs_in
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.topology import Topology


def cautions(network: Topology) -> Iterator[str]:
    for place, spec in specs_in(network):
        if isinstance(spec, Normal) and spec.mean > 1.01 * spec.location:
            yield (
                f"{path(*place)}: cutting off values below 0 moves the mean of {spec.location:g} to {spec.mean:.4g}; "
                'to keep it, write dist = "gamma" or "lognormal"'
            )
    yield from _deadlock(network)
    for name, station in network.stations.items():
        roomless = (station.capacity or math.inf) <= len(station.servers) and not (station.can_fail or station.shifts)
        if roomless and station.discipline == "preemptive" and station.can_preempt and not station.push_out:
            yield (
                f"{path('nodes', name, 'discipline')} has no effect: the node has no waiting room, so a job that "
                "finds the servers busy is refused before it can preempt; set push_out = true to let it in"
            )


def _deadlock(network: Topology) -> Iterator[str]:
    waits_for = {
        name: [
            target.node
            for own in station.classes.values()
            if not own.route.function
            for target in network.destinations(own.route.shares)
            if target.node != name and network.stations[target.node].blocks(target.job_class)
        ]
        for name, station in network.stations.items()
    }
    if not (loop := a_cycle(waits_for)):
        return
    most, stations = most_present(network), [network.stations[name] for name in loop]
    room = sum(min(station.room_for(name) or math.inf for name in station.classes) for station in stations)
    if max(most[Target(name, ALL)] for name in loop) >= room:
        yield (
            f"{path('nodes', loop[0])}: the loop {' → '.join([*loop, loop[0]])} can deadlock, as each of its nodes "
            "may be full of jobs that wait for room at the next; give one of them unlimited room, or let it lose jobs"
        )
