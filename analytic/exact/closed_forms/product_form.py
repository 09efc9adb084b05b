"""Open networks with a product form (Jackson 1957; Baskett, Chandy, Muntz and Palacios 1975).

Each node is a birth-and-death process of its own, and each of its jobs is of a class with that class's share of the
node's work.
"""

import math
from collections import defaultdict
from functools import reduce

import numpy as np
from scipy.sparse import csr_array
from scipy.special import gammaln, pdtrc

from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.distributions import TailDistribution, tabulated
from queuecheck.analytic.exact.response_time.absorption import Absorption
from queuecheck.analytic.exact.steady_state import Evidence, NoFormulaError, SteadyState
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnstableError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

SUPPORT = Support(
    *(F.ROUTING, F.CLASSES, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.PROCESSOR_SHARING, F.POOLED),
    *(F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.DIFFERENT_SERVERS),
)
_NEGLIGIBLE = 1e-16
_LONGEST_TABLE = 2_000_000
_LONGEST_THINNED = 3_000
_MOST_NODES_ON_PATHS = 300


def product_form(network: Network) -> "ProductForm | None":
    return ProductForm(network) if all(map(_suits, network.stations.values())) else None


def _shares_servers(station: Station) -> bool:
    pooled = any(station_class.pooled for station_class in station.classes.values())
    return pooled or not station.servers or station.discipline == "processor-sharing"


def _suits(station: Station) -> bool:
    times = [station_class.service for station_class in station.classes.values()]
    if _shares_servers(station):
        return all(math.isfinite(time.mean) for time in times)
    return all(time.exponential_rate and time.exponential_rate == times[0].exponential_rate for time in times)


class _Queue:
    """The jobs at one node that is brought `work` per unit time."""

    def __init__(self, station: Station, work: float) -> None:
        self.station, self.work = station, work
        self.pooled = any(station_class.pooled for station_class in station.classes.values())
        speeds = np.cumsum(sorted((server.speed for server in station.servers), reverse=True))
        if not station.servers:
            self.jobs, self.waiting, self.busy = work, 0.0, 0.0
            return
        speeds = speeds[-1:] if self.pooled else speeds
        self.load = load = work / speeds[-1]
        if load >= 1:
            raise UnstableError(
                f"{path('nodes', station.name)} is overloaded, at a load of {load:.4g}; lower it below 1"
            )
        logarithms = np.append(0, np.cumsum(np.log(work / speeds)))
        self.head = np.exp(logarithms - logarithms.max())
        """P(0 jobs), P(1 job), ...; the last entry is that of as many as there are servers, or more."""
        self.head[-1] /= 1 - load
        self.head /= self.head.sum()
        held, beyond = float(self.head @ np.arange(len(self.head))), self.head[-1] * load / (1 - load)
        self.jobs, self.waiting = held + beyond, 0.0 if _shares_servers(station) else beyond
        self.busy = held * (len(station.servers) if self.pooled else 1)

    def distribution(self, share: float) -> TailDistribution:
        """Of the jobs of classes that bring this share of the work."""
        if not self.station.servers:
            return TailDistribution(lambda x: float(pdtrc(x, self.work * share)))
        if (servers := len(self.head) - 1) == 1:
            return TailDistribution(
                lambda x: float((self.load * share / (1 - self.load + self.load * share)) ** (x + 1))
            )
        if share < 1:
            return tabulated(self.masses(share))
        few = tabulated(self.head)
        return TailDistribution(
            lambda x: few.tail(x) if x < servers else float(self.head[-1] * self.load ** (x + 1 - servers))
        )

    def masses(self, share: float) -> Floats:
        if not self.station.servers:
            mean = self.work * share
            jobs = np.arange(_length(mean + 10 * math.sqrt(mean) + 30, _LONGEST_TABLE))
            return np.asarray(np.exp(jobs * math.log(mean) - mean - gammaln(jobs + 1)))
        single = len(self.head) == 2
        load = self.load * share / (1 - self.load + self.load * share) if single else self.load
        longest = _LONGEST_TABLE if single or share == 1 else _LONGEST_THINNED
        geometric = (1 - load) * load ** np.arange(_length(math.log(_NEGLIGIBLE) / math.log(load), longest))
        if single:
            return np.asarray(geometric)
        masses = np.append(self.head[:-1], self.head[-1] * geometric)
        if share == 1:
            return masses
        thinned = np.zeros(_length(len(masses), 4 * longest))
        for mass in masses[::-1]:  # Horner's rule for the generating function at 1 − share + share·z
            thinned = (1 - share) * thinned + share * np.append(0, thinned[:-1])
            thinned[0] += mass
        return thinned


def _length(wanted: float, longest: int) -> int:
    if wanted > longest:
        raise TooLargeError("the queue spreads over more states than the limit allows")
    return int(wanted) + 1


def _sum_of(one: Floats, other: Floats) -> Floats:
    size = _length(len(one) + len(other) - 2, _LONGEST_TABLE)
    if len(one) * len(other) < 1e8:
        masses = np.convolve(one, other)
    else:
        from scipy.signal import fftconvolve

        masses = fftconvolve(one, other).clip(min=0)
    return masses[: size - np.searchsorted(np.cumsum(masses[::-1]), _NEGLIGIBLE)]


class ProductForm(SteadyState):
    def __init__(self, network: Network) -> None:
        self._stations = stations = [station for station in network.stations.values() if station.classes]
        self._names, flows = network.class_names, offered_rates(network)
        outside = defaultdict[tuple[str, str], float](float)
        for source in network.sources.values():
            for to, share in source.to.items():
                outside[to, network.class_of(source)] += source.batch_rate() * share
        self.totals = Totals.of(network)
        self.evidence, self._queues = Evidence(), []
        self._shares = np.zeros((len(stations), len(self._names)))
        for node, station in enumerate(stations):
            works = {
                name: flows[station.name, name] * station_class.service.mean
                for name, station_class in station.classes.items()
            }
            self._queues.append(queue := _Queue(station, math.fsum(works.values())))
            for name, station_class in station.classes.items():
                job_class, key = self._names.index(name), (station.name, name)
                flow, entering = flows[key], outside[key]
                own = self.totals.tallies[:, node, job_class]
                self._shares[node, job_class] = share = works[name] / queue.work
                own[[Tally.JOBS, Tally.QUEUE, Tally.BUSY]] = share * np.array([queue.jobs, queue.waiting, queue.busy])
                own[[Tally.OUTSIDE, Tally.ENTERED, Tally.OUTSIDE_BATCHES]] = entering
                own[Tally.EXITED] = flow * station_class.exit_probability
                self.totals.add_routed(node, job_class, flow - entering, flow - own[Tally.EXITED])

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        shares = np.ones(len(self._queues)) if job_class is None else self._shares[:, job_class]
        nodes = np.flatnonzero(shares).tolist() if node is None else [node]
        if len(nodes) == 1:
            return self._queues[nodes[0]].distribution(shares[nodes[0]])
        return tabulated(reduce(_sum_of, (self._queues[each].masses(shares[each]) for each in nodes)))

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        mean = self.totals.mean("mean_response", node, job_class)
        if node is None:
            return TailDistribution(self._through_paths(job_class, budget).tail, mean)
        station, queue = self._stations[node], self._queues[node]
        rate = station.classes[self._names[job_class]].service.exponential_rate
        if rate and not station.servers:
            return TailDistribution(lambda time: math.exp(-rate * time), mean)
        if not rate or _shares_servers(station) or not station.identical_servers:
            raise NoFormulaError("the closed form gives no distribution of the response time")
        serving = rate * station.servers[0].speed
        draining = serving * len(station.servers) * (1 - queue.load)

        def tail(time: float) -> float:
            # A service, and with Erlang's probability an exponential wait before it.
            gap = abs(draining - serving) * time
            overlap = (
                serving * time * math.exp(-min(draining, serving) * time) * (-math.expm1(-gap) / gap if gap else 1)
            )
            return math.exp(-serving * time) + float(queue.head[-1]) * overlap

        return TailDistribution(tail, mean)

    def _through_paths(self, job_class: int, budget: Budget) -> Absorption:
        """Where no job can overtake another, the times at single servers are independent (Walrand and Varaiya 1980)."""
        stations, name = self._stations, self._names[job_class]
        refusal = NoFormulaError("jobs can overtake each other, so the closed form gives no distribution of the time")
        if len(stations) > _MOST_NODES_ON_PATHS or any(len(s.servers) != 1 or _shares_servers(s) for s in stations):
            raise refusal
        index = {station.name: node for node, station in enumerate(stations)}
        links, routes = np.zeros((2, len(stations), len(stations)))
        for node, station in enumerate(stations):
            for own, station_class in station.classes.items():
                for to, share in station_class.routing.items():
                    links[node, index[to]] = 1
                    routes[node, index[to]] += share * (own == name)
        paths, longer = links.copy(), links
        while longer.any():
            paths += (longer := longer @ links)
            if paths.max() > 1:
                raise refusal
        paces = np.array([1 / (self.totals.mean("mean_response", node, None) or 1) for node in index.values()])
        entering, leaving = self.totals.tallies[Tally.ENTERED, :, job_class], (1 - routes.sum(axis=1)).clip(min=0)
        return Absorption(entering / entering.sum(), csr_array(paces[:, None] * routes), paces * leaving, budget)
