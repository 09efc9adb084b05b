"""The quantities that a model's structure alone makes zero, such as the loss at a node with no capacity."""

from collections.abc import Iterable, Iterator

from queuecheck.model.checks.journeys import most_present
from queuecheck.model.components.routing import Target
from queuecheck.model.features import Feature
from queuecheck.model.flows.support import SUPPORT
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, Quantity
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.model.station import Station

_LOSSES = ("loss_probability", "batch_loss_probability")
_WAITING = ("mean_queue", "mean_wait", "wait_probability")
_PRESENCE = ("mean_jobs", "mean_response")
_FLOW = ("throughput", "utilisation")
_CAN_BE_ZERO = (*_LOSSES, *_WAITING, *_PRESENCE, *_FLOW, "blocked", "abandon_probability")
_IDLE = ("mean_jobs", "mean_queue", "blocked", *_FLOW)


def structural_zeros(model: Model, among: Iterable[Quantity]) -> set[Quantity]:
    """Those that are certainly zero. One left out may still be zero for a subtler reason."""
    if not SUPPORT.covers(model):
        return set()
    # The network counts a job under the class in which it entered, which may be any if classes switch.
    entering = model.classes if isinstance(model, Network) and model.features.has(Feature.CLASS_SWITCHING) else ()
    found = set(_possible(model))
    possible = {Quantity(node, name, metric) for at, own, metric in found for node in (at, ALL) for name in (own, ALL)}
    possible |= {Quantity(ALL, name, metric) for metric in {metric for *_, metric in found} for name in entering}
    return {quantity for quantity in among if quantity.metric in _CAN_BE_ZERO and quantity not in possible}


def _possible(model: Model) -> Iterator[tuple[str, str, str]]:
    if isinstance(model, SlottedQueue):
        largest, servers = max(model.arrivals.matrices()), model.node.servers
        waits = largest > servers and (model.capacity is None or model.capacity > servers)
        loses = model.capacity is not None and (waits or largest > model.capacity)
        yield from (
            (model.node_name, ALL, metric) for metric in (*_PRESENCE, *_FLOW, *_WAITING * waits, *_LOSSES * loses)
        )
        return
    most, fed = most_present(model), model.fed
    for name, station in model.stations.items():
        blocked = {job_class for job_class in station.classes if _can_be_blocked(model, station, job_class)}
        for job_class, own in station.classes.items():
            if (name, job_class) not in fed:  # nothing is there, and what a job would meet is not defined
                yield from ((name, job_class, metric) for metric in _CAN_BE_ZERO if metric not in _IDLE)
                continue
            metrics: list[str] = [*_FLOW]
            metrics += _LOSSES * model.can_be_refused(Target(name, job_class))
            metrics += ["loss_probability"] * station.can_lose_admitted(job_class)
            metrics += ["abandon_probability"] * (own.patience is not None)
            # A server may be held by one class on behalf of another that left with it.
            metrics += ["blocked"] * bool(job_class in blocked or (blocked and station.most_served_together > 1))
            waits = bool(blocked or station.join) or _can_wait(station, job_class, most[Target(name, ALL)])
            metrics += _WAITING * bool(waits and station.role != "router")
            metrics += _PRESENCE * bool(not own.service.is_zero or (waits and station.role != "router"))
            yield from ((name, job_class, metric) for metric in metrics)


def _can_be_blocked(network: Network, station: Station, job_class: str) -> bool:
    own = station.classes[job_class]
    onward = network.destinations([*own.route.shares, *own.tasks])
    return any(to.node != station.name and network.stations[to.node].blocks(to.job_class) for to in onward)


def _can_wait(station: Station, job_class: str, most_jobs: float) -> bool:
    if station.can_fail or station.shifts or (station.bulk and station.bulk.least > 1):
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
    return min(sum(rooms), station.capacity or most_jobs, most_jobs) > len(station.servers)
