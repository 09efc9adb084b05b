"""Closed and mixed networks with a product form (Gordon and Newell 1967; Baskett, Chandy, Muntz and Palacios 1975).

The jobs of a closed class form a *chain*, whatever classes they switch into. A job finds a node as it would be with
one job fewer in its own chain, and that gives its wait.
"""

import math
from functools import cache

import numpy as np

from queuecheck.analytic.contract import ON_TRIAL
from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.closed_forms.birth_death import has_product_form
from queuecheck.analytic.exact.closed_forms.networks import convolution, flows
from queuecheck.analytic.exact.closed_forms.networks.convolution import Centre, Convolution
from queuecheck.analytic.exact.closed_forms.networks.flows import Flows, shares_of
from queuecheck.analytic.exact.closed_forms.single_node import (
    NO_WAIT,
    in_order,
    require_below_capacity,
    service_distribution,
)
from queuecheck.analytic.exact.closed_forms.transforms.inversion import Tails, sum_of_exponentials, with_own_service
from queuecheck.analytic.exact.distributions import TailDistribution, mixture, tabulated, thinned
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network

SUPPORT = (
    flows.SUPPORT
    | flows.ANY_SERVICE
    | Support(
        F.CLOSED, F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.PROCESSOR_SHARING, F.LCFS, F.RANDOM_ORDER
    )
)
_MOST_WORK, _MOST_ON_TRIAL, _MOST_NUMBERS = 4e8, 4e7, 4e7


def closed_network(network: Network) -> "ClosedNetwork | None":
    try:
        found = Flows(network)
    except UnsupportedError:
        return None
    speeds = np.array([station.servers[0].speed if station.servers else 1 for station in found.stations])
    times = found.works / speeds[:, None]
    if not found.closed or not np.isfinite(times).all():
        return None
    demands, open_rates = (found.visits * times).sum(axis=2)[found.closed], found.rates()
    centres = []
    for node, station in enumerate(found.stations):
        load, servers = float((open_rates[:, node] * times[node]).sum()), len(station.servers)
        most_jobs = found.visits[found.closed, node].any(axis=1) @ np.array(found.populations)
        if servers >= most_jobs and not open_rates[:, node].any():
            servers = 0
        if servers and not has_product_form(station):
            return None
        require_below_capacity(station, load / servers if servers else 0, "counting only the open classes, ")
        centres.append(Centre(demands[:, node], servers, load))
    numbers = math.prod(count + 1.0 for count in found.populations) * (4 + sum(bool(each.servers) for each in centres))
    most = _MOST_ON_TRIAL if ON_TRIAL.get() else _MOST_WORK
    in_reach = numbers <= _MOST_NUMBERS and convolution.work(centres, found.populations) <= most
    return ClosedNetwork(found, times, Convolution(centres, found.populations)) if in_reach else None


class ClosedNetwork(SteadyState):
    def __init__(self, found: Flows, times: Floats, solved: Convolution) -> None:
        self._flows, self._times, self._solved = found, times, solved
        self._rates = rates = found.rates(solved.throughputs)
        self._chains = [found.closed.index(entry) if entry in found.closed else None for entry in range(len(rates))]
        serving = rates * times
        jobs, queue, waited = serving.copy(), np.zeros(rates.shape), np.zeros(rates.shape)
        for node, (station, centre) in enumerate(zip(found.stations, solved.centres, strict=True)):
            if centre.servers and station.shares_servers:
                closed, open_jobs = solved.mean_jobs(node)
                jobs[:, node] *= open_jobs / (centre.open_load or 1)
                jobs[found.closed, node] = closed[:, None] * shares_of(serving[found.closed, node], 1)
            elif centre.servers:
                for entry in np.flatnonzero(rates[:, node].any(axis=1)).tolist():
                    chance, completions = self._waiting(node, self._chains[entry])
                    waited[entry, node] = chance * rates[entry, node]
                    queue[entry, node] = completions * serving[entry, node] / centre.servers
        counted = np.array([bool(station.servers) for station in found.stations])
        self.totals, self.evidence = found.totals(rates, jobs + queue, queue, serving * counted[:, None]), Evidence()
        self.totals.waited[:] = waited.sum(axis=0)

    def _found(self, node: int, chain: int | None) -> tuple[Centre, Integers, Floats]:
        """The closed jobs that an arrival may find, and the logarithm of the factor before the tail of each."""
        centre, masses = self._solved.centres[node], self._solved.closed_jobs(node, chain)
        jobs = np.arange(len(masses))
        with np.errstate(divide="ignore"):
            return centre, jobs, np.log(masses) + centre.geometric_weights(jobs) - centre.weights(len(jobs) - 1)

    def _waiting(self, node: int, chain: int | None) -> tuple[float, float]:
        """The probability that a job finds every server busy, and the mean of the completions that it waits for."""
        centre, jobs, factors = self._found(node, chain)
        lacking, odds = centre.servers - jobs, centre.open_load / (centre.servers - centre.open_load)
        chances = np.exp(factors + centre.open_at_least(lacking, jobs))
        open_jobs = odds * (jobs + 1) * np.exp(factors + centre.open_at_least(lacking - 1, jobs + 1))
        return float(chances.sum()), float((open_jobs - (lacking - 1) * chances).sum())

    def _completions(self, node: int, chain: int | None) -> Tails:
        centre, jobs, factors = self._found(node, chain)

        @cache
        def table(size: int) -> Floats:
            if not centre.open_load:
                return np.pad(np.cumsum(np.exp(factors[: centre.servers - 1 : -1]))[::-1], (0, size))
            if size * len(jobs) > _MOST_NUMBERS / 20:
                raise TooLargeError("the queue spreads over more states than the limit allows")
            lacking = centre.servers + np.arange(size)[:, None] - jobs
            return np.asarray(np.exp(factors + centre.open_at_least(lacking, jobs)).sum(axis=1))

        return lambda length: table(1 << length.bit_length())

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        found, columns = self._flows, slice(None) if job_class is None else [job_class]
        if node is None:
            names = found.entries if job_class is None else [found.network.class_names[job_class]]
            counts = [found.network.populations.get(name, 0) for name in names]
            if not all(counts):
                return super().jobs(node, job_class, operative)
            return TailDistribution(lambda jobs: float(jobs < sum(counts)))
        shares = shares_of((self._rates * self._times)[:, node], 1)[:, columns].sum(axis=1)
        chains = [self._chains[entry] for entry in np.flatnonzero(shares)]
        if None in chains or (job_class is not None and len(chains) > 1):
            return super().jobs(node, job_class, operative)
        if job_class is None or not chains:
            return tabulated(self._solved.closed_jobs(node) if chains else np.ones(1))
        marginal = self._solved.marginal(node)
        masses = marginal.sum(axis=tuple(axis for axis in range(marginal.ndim) if axis != chains[0]))
        return thinned(np.zeros(len(masses), int), np.arange(len(masses)), min(shares.max(), 1), masses)

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if node is not None and (not self._solved.centres[node].servers or self._flows.stations[node].shares_servers):
            return NO_WAIT
        return self._time(node, job_class, with_service=False) or super().wait(node, job_class, budget)

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if node is not None and not self._solved.centres[node].servers:
            station = self._flows.stations[node]
            service = station.classes[self._flows.network.class_names[job_class]].service
            return service_distribution(service, station.servers[0].speed if station.servers else 1)
        return self._time(node, job_class, with_service=True) or super().response(node, job_class, budget)

    def _time(self, node: int | None, job_class: int, with_service: bool) -> TailDistribution | None:
        if node is None or not in_order(self._flows.stations[node]):
            return None
        servers, service, parts = self._solved.centres[node].servers, self._times[node, job_class], []
        scale = max(self.totals.mean("mean_wait", node, job_class) or 0, service / servers) + with_service * service
        for chain, rate in zip(self._chains, self._rates[:, node, job_class], strict=True):
            if rate:
                tails = self._completions(node, chain)
                tails = with_own_service(tails, servers) if with_service else tails
                parts.append((sum_of_exponentials(tails, servers / service, scale), rate))
        return mixture(parts)
