"""The traffic equations, and the refusal of a model that is certainly overloaded.

The check is one-sided: it takes the least work that can reach a node and the most that the node can do. What it lets
through is left to the drift of a chain, or to a simulator that sees a queue run away.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from queuecheck.model.arrivals import RateByJobs, RateByOperative
from queuecheck.model.batches import mean_size
from queuecheck.model.distributions.general import Deterministic
from queuecheck.model.errors import UnstableError
from queuecheck.model.flows.capacity import most_work, operative_shares
from queuecheck.model.flows.support import SUPPORT
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.source import Source
from queuecheck.model.spec.fields import ROUNDING
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

Rates = dict[tuple[str, str], float]
"""Jobs per unit time, by node and class."""

_MOST_DENSE = 200


def offered_rates(network: Network) -> Rates:
    """The flow through each node if nothing were lost.

    A source that depends on a node's state counts at its long-run rate where that is known, and else at its lowest.
    """
    return _flows(network, lambda *_: 1.0, lambda *_: 1.0)


def require_stable(model: Model) -> None:
    """Raise `UnstableError` if some queue is sure to grow without bound."""
    if not SUPPORT.covers(model):
        return
    if isinstance(model, SlottedQueue):
        _require_stable_slots(model)
        return
    if model.scripted:
        return
    flows, extra = _flows(model, _least_admitted, _least_completed), _extra_at_long_queues(model)
    clockwork = all(isinstance(source.arrivals, Deterministic) for source in model.sources.values()) and all(
        isinstance(time, Deterministic) for time in model.distributions()
    )
    faults = []
    for name, station in model.stations.items():
        rates = {job_class: flows[name, job_class] + extra[name, job_class] for job_class in station.classes}
        work = math.fsum(rate * _least_work(station, job_class) for job_class, rate in rates.items() if rate > 0)
        limit = most_work(station)
        # Only a model without chance can run at a load of exactly 1.
        if work > limit * (1 + ROUNDING if clockwork else 1 - 1e-13):
            faults.append(_overload(station, sum(rates.values()), work / limit, limit))
    if faults:
        more = f" (so are {len(faults) - 1} more)" if len(faults) > 2 else " (so is 1 more)" * (len(faults) - 1)
        raise UnstableError(faults[0].replace(" is overloaded", f" is overloaded{more}", 1))


def _overload(station: Station, rate: float, load: float, limit: float) -> str:
    availability = limit / math.fsum(server.speed for server in station.servers)
    downtime = f" at an availability of {availability:.4g}" if availability < 1 else ""
    remedy = "lower the arrival rate, or make service faster"
    if station.capacity is None:
        remedy = "lower the arrival rate, make service faster, or give the node a capacity"
    return (
        f"{path('nodes', station.name)} is overloaded: {rate:.6g} jobs arrive per unit time and it can serve at most "
        f"{rate / load:.6g}{downtime}, a load of {load:.4g}. A steady state needs a load below 1; {remedy}"
    )


def _require_stable_slots(model: SlottedQueue) -> None:
    servers, rate = model.node.servers, model.arrivals.jobs_per_slot
    if model.capacity is None and rate > servers * (1 - 1e-13) and max(model.arrivals.matrices()) > servers:
        raise UnstableError(
            f"{path('nodes', model.node_name)} is overloaded: {rate:.6g} jobs arrive per slot and it can serve at most "
            f"{servers}. A steady state needs fewer; lower the arrivals, add servers, or give the node a capacity"
        )


def _flows(
    network: Network, admitted: Callable[[Station, str, bool], float], completed: Callable[[Station, str], float]
) -> Rates:
    """Solve the traffic equations, given the shares of jobs that a node admits (from outside or not) and completes."""
    outside: Rates = defaultdict(float)
    for source in network.sources.values():
        job_class = network.class_of(source)
        rate = _source_rate(source, network.stations[next(iter(source.to))])
        for to, share in source.to.items():
            outside[to, job_class] += rate * share * admitted(network.stations[to], job_class, True)
    flows: Rates = {}
    for job_class in network.class_names:
        stations = [station for station in network.stations.values() if job_class in station.classes]
        index = {station.name: position for position, station in enumerate(stations)}
        moves = {
            (index[to], index[station.name]): share
            * completed(station, job_class)
            * (1 if to == station.name else admitted(network.stations[to], job_class, False))
            for station in stations
            for to, share in station.classes[job_class].routing.items()
        }
        rates = _with_feedback([outside[name, job_class] for name in index], moves)
        flows |= {(name, job_class): rate for name, rate in zip(index, rates, strict=True)}
    return flows


def _with_feedback(outside: list[float], moves: Mapping[tuple[int, int], float]) -> list[float]:
    """The solution of x = outside + moves x."""
    if not moves:
        return outside
    size, (rows, columns), shares = len(outside), zip(*moves, strict=True), list(moves.values())
    if size <= _MOST_DENSE:
        equations = np.eye(size)
        equations[rows, columns] -= shares
        return [float(rate) for rate in np.linalg.solve(equations, outside)]
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    matrix = sparse.eye_array(size, format="csc") - sparse.csc_array((shares, (rows, columns)), shape=(size, size))
    return [float(rate) for rate in spsolve(matrix, np.array(outside))]


def _source_rate(source: Source, station: Station) -> float:
    if isinstance(source.arrivals, RateByJobs):
        return min(source.arrivals.rate_by_jobs) * _least_batch(source)
    if isinstance(source.arrivals, RateByOperative):
        shares = operative_shares(station) if station.fails == "always" else None
        if shares is None:
            return min(source.arrivals.rate_by_operative) * _least_batch(source)
        return math.fsum(share * source.job_rate(operative) for operative, share in enumerate(shares))
    return source.batch_rate() * _least_batch(source) if source.depends_on_node else source.job_rate()


def _least_batch(source: Source) -> float:
    return min(map(mean_size, source.batch_tables))


def _extra_at_long_queues(network: Network) -> Rates:
    """A rate that depends on the queue counts at its lowest downstream, but at its last entry where it joins."""
    extra: Rates = defaultdict(float)
    for source in network.sources.values():
        if isinstance(source.arrivals, RateByJobs) and min(rates := source.arrivals.rate_by_jobs) > 0:
            node, job_class = next(iter(source.to)), network.class_of(source)
            station = network.stations[node]
            # With several classes, another's queue may be the long one.
            if len(station.classes) == 1:
                admitted = _least_admitted(station, job_class, True)
                extra[node, job_class] += (rates[-1] - min(rates)) * _least_batch(source) * admitted
    return extra


def _least_admitted(station: Station, job_class: str, from_outside: bool) -> float:
    if station.room_for(job_class) is not None and (from_outside or station.when_full == "lose"):
        return 0.0
    drop = station.classes[job_class].early_drop
    return 1 - drop.probability if drop else 1.0


def _least_completed(station: Station, job_class: str) -> float:
    return 0.0 if "lost" in station.interruption_policies(job_class) else 1.0


def _least_work(station: Station, job_class: str) -> float:
    """A lower bound on the mean work that one admitted job takes."""
    batch = mean_size(station.service_batch)
    # A job that leaves with another is paid for by a job of any class.
    return min(_least_service(station, name) for name in (station.classes if batch > 1 else [job_class])) / batch


def _least_service(station: Station, job_class: str) -> float:
    service, policies = station.classes[job_class].service, station.interruption_policies(job_class)
    # Drawing again can cut a long job short.
    unknown = (
        "lost" in policies or ("resample" in policies and service.exponential_rate is None) or math.isnan(service.mean)
    )
    return 0.0 if unknown else service.mean
