"""The quantities that a model's structure alone makes zero, such as the loss at a node with no capacity."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from queuecheck.model.flows.support import SUPPORT
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, Quantity
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.model.station import Station

_LOSSES = ("loss_probability", "batch_loss_probability")
_WAITING = ("mean_queue", "mean_wait")
_CAN_BE_ZERO = (*_LOSSES, *_WAITING, "blocked")


def structural_zeros(model: Model, among: Iterable[Quantity]) -> set[Quantity]:
    """Those that are certainly zero. One left out may still be zero for a subtler reason."""
    if not SUPPORT.covers(model):
        return set()
    possible = {
        Quantity(node, job_class, metric)
        for own_node, own_class, metric in _possible(model)
        for node in (own_node, ALL)
        for job_class in (own_class, ALL)
    }
    return {quantity for quantity in among if quantity.metric in _CAN_BE_ZERO and quantity not in possible}


def _possible(model: Model) -> Iterator[tuple[str, str, str]]:
    if isinstance(model, SlottedQueue):
        largest, servers = max(model.arrivals.matrices()), model.node.servers
        waits = largest > servers and (model.capacity is None or model.capacity > servers)
        loses = model.capacity is not None and (waits or largest > model.capacity)
        yield from ((model.node_name, ALL, metric) for metric in (*_WAITING * waits, *_LOSSES * loses))
        return
    entries = _entries(model)
    for name, station in model.stations.items():
        blocked = {job_class for job_class in station.classes if _can_be_blocked(model, station, job_class)}
        for job_class, station_class in station.classes.items():
            ways = entries[name, job_class]
            full = station.room_for(job_class) is not None
            if station_class.early_drop or (
                full and ("outside" in ways or ("routed" in ways and station.when_full == "lose"))
            ):
                yield from ((name, job_class, metric) for metric in _LOSSES)
            elif "lost" in station.interruption_policies(job_class):
                yield name, job_class, "loss_probability"
            # A server may be held by one class on behalf of another that left with it.
            if job_class in blocked or (blocked and max(station.service_batch) > 1):
                yield name, job_class, "blocked"
            if blocked or _can_wait(station, job_class):
                yield from ((name, job_class, metric) for metric in _WAITING)


def _entries(network: Network) -> dict[tuple[str, str], set[str]]:
    """The ways in which each class comes to each node; a self-loop always finds room, so it does not count."""
    ways: dict[tuple[str, str], set[str]] = defaultdict(set)
    for source in network.sources.values():
        for to in source.to:
            ways[to, network.class_of(source)].add("outside")
    for name, station in network.stations.items():
        for job_class, station_class in station.classes.items():
            for to in station_class.routing.keys() - {name}:
                ways[to, job_class].add("routed")
    return ways


def _can_be_blocked(network: Network, station: Station, job_class: str) -> bool:
    onward = (network.stations[to] for to in station.classes[job_class].routing if to != station.name)
    return any(target.when_full != "lose" and target.room_for(job_class) is not None for target in onward)


def _can_wait(station: Station, job_class: str) -> bool:
    if station.can_fail:
        return True
    if station.unlimited_servers or station.discipline == "processor-sharing":
        return False
    station_class = station.classes[job_class]
    rivals = [
        name
        for name, other in station.classes.items()
        if station.discipline != "preemptive" or other.rank <= station_class.rank
    ]
    if station_class.pooled and rivals == [job_class]:
        return False
    if any(station.classes[name].pooled for name in rivals):
        return True
    rooms = [station.room_for(name) or len(station.servers) + 1 for name in rivals]
    return min(sum(rooms), station.capacity or sum(rooms)) > len(station.servers)
