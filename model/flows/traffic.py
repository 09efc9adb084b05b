"""The traffic equations of the open classes."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from queuecheck.model.arrivals import RateByJobs, RateByOperative
from queuecheck.model.batches import mean_size
from queuecheck.model.components.routing import Route, Target
from queuecheck.model.flows.capacity import most_work, operative_shares
from queuecheck.model.network import Network
from queuecheck.model.source import Source
from queuecheck.model.station import Station

Rates = dict[tuple[str, str], float]
"""Jobs per unit time, by node and class."""
Passing = Callable[[Target | None, Route, Target], float]
"""Of the jobs that a route (from a station class, or None for outside) would send to a target, the share that enter."""

_MOST_DENSE = 200


def offered_rates(network: Network) -> Rates:
    """The flow through each node if nothing were lost, and dispatch were even. Closed classes have 0.

    A source that depends on a node's state counts at its long-run rate where that is known, and else at its lowest.
    A saturated one counts at the most that its node can serve.
    """
    return flows(network, {name: source_rate(network, source) for name, source in network.sources.items()})


def flows(network: Network, source_rates: Mapping[str, float], passing: Passing = lambda *_: 1.0) -> Rates:
    """Solve the traffic equations."""
    reached = {stay.at for stay in network.stays if stay.entry_class not in network.populations}
    index = {target: position for position, target in enumerate(sorted(reached))}
    outside = [0.0] * len(index)
    for name, route in network.source_routes.items():
        for target, share in route.shares.items():
            outside[index[target]] += source_rates[name] * share * passing(None, route, target)
    joins = {station.join: name for name, station in network.stations.items()}
    moves: dict[tuple[int, int], float] = defaultdict(float)
    for origin, column in index.items():
        own = network.stations[origin.node].classes[origin.job_class]
        for target, share in (own.tasks or own.route.shares).items():
            if not network.stations[target.node].join:
                moves[index[target], column] += share * passing(origin, own.route, target)
        if own.tasks:  # a join passes on one job for each that was forked
            moves[index[Target(joins[origin.node], origin.job_class)], column] += 1
    found: Rates = dict(zip(index, _with_feedback(outside, moves), strict=True))
    return {(node, name): found.get((node, name), 0.0) for node, s in network.stations.items() for name in s.classes}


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


def source_rate(network: Network, source: Source) -> float:
    """A source's jobs per unit time, as `offered_rates` counts them."""
    station: Station = network.stations[next(iter(source.to))]
    if source.is_saturated:
        rate = (
            most_work(station) * station.most_served_together / station.classes[network.class_of(source)].service.mean
        )
        return rate if math.isfinite(rate) else 0.0
    if isinstance(source.arrivals, RateByJobs):
        return min(source.arrivals.rate_by_jobs) * least_batch(source)
    if isinstance(source.arrivals, RateByOperative):
        shares = operative_shares(station) if station.fails == "always" else None
        if shares is None:
            return min(source.arrivals.rate_by_operative) * least_batch(source)
        return math.fsum(share * source.job_rate(operative) for operative, share in enumerate(shares))
    return source.batch_rate() * least_batch(source) if source.depends_on_node else source.job_rate()


def least_batch(source: Source) -> float:
    return min(map(mean_size, source.batch_tables))
