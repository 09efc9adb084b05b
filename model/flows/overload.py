"""The refusal of a model that is certainly overloaded.

The check is one-sided: it takes the least work that can reach a node and the most that the node can do. What it lets
through is left to the drift of a chain, or to a simulator that sees a queue run away.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

from queuecheck.model.arrivals import RateByJobs
from queuecheck.model.components.routing import Route, Target
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.general import Deterministic
from queuecheck.model.errors import UnstableError
from queuecheck.model.flows.capacity import least_work, most_work, work_with_restarts
from queuecheck.model.flows.support import SUPPORT
from queuecheck.model.flows.traffic import Rates, flows, least_batch, source_rate
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.source import Source
from queuecheck.model.spec.fields import ROUNDING
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station


def require_stable(model: Model) -> None:
    """Raise `UnstableError` if some queue is sure to grow without bound. Timetables count at their means."""
    if not SUPPORT.covers(model):
        return
    if isinstance(model, SlottedQueue):
        faults = list(_overloaded_slots(model))
    else:
        faults = [] if model.scripted else list(_infinite_means(model))[:1] or list(_overloads(model))
    if faults:
        more = f" (so are {len(faults) - 1} more)" if len(faults) > 2 else " (so is 1 more)" * (len(faults) - 1)
        raise UnstableError(faults[0].replace(" is overloaded", f" is overloaded{more}", 1))


def _overloaded_slots(model: SlottedQueue) -> Iterator[str]:
    servers, rate = model.node.servers, model.arrivals.jobs_per_slot
    if model.capacity is None and rate > servers * (1 - 1e-13) and max(model.arrivals.matrices()) > servers:
        yield (
            f"{path('nodes', model.node_name)} is overloaded: {rate:.6g} jobs arrive per slot and it can serve at most "
            f"{servers}. A steady state needs fewer; lower the arrivals, add servers, or give the node a capacity"
        )


def _infinite_means(network: Network) -> Iterator[str]:
    remedy = "Give it a lighter tail, or cut the tail off"
    for name, source in network.sources.items():
        if isinstance(source.arrivals, Distribution) and source.arrivals.mean == math.inf:
            yield f"{path('sources', name)} has no steady state: its mean interarrival time is infinite. {remedy}"
    for name, station in network.stations.items():
        overloaded = f"{path('nodes', name)} is overloaded at any arrival rate"
        if station.classes and most_work(station) == 0:
            yield f"{overloaded}: its mean repair time is infinite, or its up time is 0"
        for job_class, own in station.classes.items():
            if station.interruption_policies(job_class) <= {"resume", "restart"} and not station.can_be_pushed_out(
                job_class
            ):
                if own.service.mean == math.inf:
                    yield f"{overloaded}: its mean service time is infinite. {remedy}"
                elif work_with_restarts(station, job_class) == math.inf:
                    yield (
                        f"{overloaded}: long jobs restart so often that the mean time to finish one is infinite. "
                        'Shorten the tail of the service time, or choose interrupted = "resume"'
                    )


def _overloads(network: Network) -> Iterator[str]:
    def passing(origin: Target | None, route: Route, target: Target) -> float:
        if route.function or route.skip_down or route.rule == "shortest-queue":
            return 0.0
        return _least_completed(network, origin) * _least_admitted(network, origin, target)

    source_rates = {name: _least_rate(network, source) for name, source in network.sources.items()}
    least, extra = flows(network, source_rates, passing), _extra_at_long_queues(network)
    # Only a model without chance can run at a load of exactly 1.
    clockwork = all(
        isinstance(source.arrivals, Deterministic) or source.is_saturated for source in network.sources.values()
    ) and all(isinstance(time, Deterministic) for time in network.distributions())
    full = 1 + ROUNDING if clockwork else 1 - 1e-13
    saturated = {to for source in network.sources.values() if source.is_saturated for to in source.to}
    for name, station in network.stations.items():
        rates = {job_class: least[name, job_class] + extra[name, job_class] for job_class in station.classes}
        work = math.fsum(rate * least_work(station, job_class) for job_class, rate in rates.items() if rate > 0)
        if work > (limit := most_work(station)) * (1 + ROUNDING if name in saturated else full):
            yield _overload(station, sum(rates.values()), work / limit, limit)
    # However a dispatcher divides its jobs, its nodes must manage them between them.
    choices: list[tuple[Target | None, Route, float]] = [
        (None, route, source_rates[name]) for name, route in network.source_routes.items()
    ]
    choices += [(Target(*key), network.stations[key[0]].classes[key[1]].route, rate) for key, rate in least.items()]
    for origin, route, rate in choices:
        if (route.skip_down or route.rule == "shortest-queue") and rate > 0:
            rate *= _least_completed(network, origin) * (1 - route.exit_probability)
            most = math.fsum(_most_taken(network, origin, target) for target in route.shares)
            if rate > most * full:
                yield (
                    f"the group of nodes {', '.join(route.by_node)} is overloaded: {rate:.6g} jobs are sent to it per "
                    f"unit time and it can serve at most {most:.6g}, a load of {rate / most:.4g}. A steady state "
                    "needs a load below 1; lower the arrival rate, or make service faster"
                )


def _most_taken(network: Network, origin: Target | None, target: Target) -> float:
    station = network.stations[target.node]
    work = least_work(station, target.job_class) * _least_admitted(network, origin, target)
    return most_work(station) / work if work else math.inf


def _overload(station: Station, rate: float, load: float, limit: float) -> str:
    availability = limit / math.fsum(server.speed for server in station.servers)
    downtime = f" at an availability of {availability:.4g}" if availability < 1 and not station.shifts else ""
    remedy = "lower the arrival rate, or make service faster"
    if station.capacity is None:
        remedy = "lower the arrival rate, make service faster, or give the node a capacity"
    return (
        f"{path('nodes', station.name)} is overloaded: {rate:.6g} jobs arrive per unit time and it can serve at most "
        f"{rate / load:.6g}{downtime}, a load of {load:.4g}. A steady state needs a load below 1; {remedy}"
    )


def _least_rate(network: Network, source: Source) -> float:
    if not source.is_saturated:
        return source_rate(network, source)
    # Its rate is known only if its node serves nothing else, loses no work, and is never held up.
    station, job_class = network.stations[next(iter(source.to))], network.class_of(source)
    route = station.classes[job_class].route
    alone = len(station.classes) == 1 and network.ways_in[Target(station.name, job_class)] == {"outside"}
    held = route.function or any(
        to.node == station.name or network.stations[to.node].blocks(to.job_class)
        for to in network.destinations(route.shares)
    )
    independent = not (
        station.repairers or station.global_failure or station.global_repair or station.outages or station.shifts
    )
    whole = station.interrupted == "resume" and station.most_served_together == 1
    roomy = (station.room_for(job_class) or math.inf) >= len(station.servers)
    return source_rate(network, source) if alone and independent and whole and roomy and not held else 0.0


def _extra_at_long_queues(network: Network) -> Rates:
    """A rate that depends on the queue counts at its lowest downstream, but at its last entry where it joins."""
    extra: Rates = defaultdict(float)
    for source in network.sources.values():
        if isinstance(source.arrivals, RateByJobs) and min(rates := source.arrivals.rate_by_jobs) > 0:
            target = Target(next(iter(source.to)), network.class_of(source))
            # With several classes, another's queue may be the long one.
            if len(network.stations[target.node].classes) == 1:
                extra[target] += (rates[-1] - min(rates)) * least_batch(source) * _least_admitted(network, None, target)
    return extra


def _least_admitted(network: Network, origin: Target | None, target: Target) -> float:
    if origin == target:
        return 1.0
    station = network.stations[target.node]
    # Behind a router, or back at its own node, a job may be one that cannot be blocked.
    blockable = (
        origin
        and (origin.node != target.node)
        and (network.stations[origin.node].role != "router" or network.ways_in[target] == {"routed"})
    )
    if station.room_for(target.job_class) is not None and (station.when_full == "lose" or not blockable):
        return 0.0
    drop = station.classes[target.job_class].early_drop if target.job_class in station.classes else None
    return 1 - drop.probability if drop else 1.0


def _least_completed(network: Network, origin: Target | None) -> float:
    return 0.0 if origin and network.stations[origin.node].can_lose_admitted(origin.job_class) else 1.0
