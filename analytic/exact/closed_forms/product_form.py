"""Open networks with a product form (Jackson 1957; Baskett, Chandy, Muntz and Palacios 1975).

Each node is a birth-and-death process of its own, and each of its jobs is of a class with that class's share of the
node's work.
"""

from functools import reduce

import numpy as np
from scipy.sparse import csr_array

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.birth_death import BirthDeath, has_product_form, shares_servers, sum_of
from queuecheck.analytic.exact.closed_forms.open_flows import OpenNetwork
from queuecheck.analytic.exact.closed_forms.single_node import (
    NO_WAIT,
    exponential_response,
    exponential_wait,
    service_distribution,
)
from queuecheck.analytic.exact.distributions import TailDistribution, tabulated
from queuecheck.analytic.exact.response_time.absorption import Absorption
from queuecheck.analytic.exact.steady_state import NoFormulaError
from queuecheck.analytic.totals import Tally
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network

SUPPORT = Support(
    *(F.ROUTING, F.CLASSES, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.PROCESSOR_SHARING, F.POOLED),
    *(F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.DIFFERENT_SERVERS),
)
_MOST_NODES_ON_PATHS = 300


def product_form(network: Network) -> "ProductForm | None":
    return ProductForm(network) if all(map(has_product_form, network.stations.values())) else None


class ProductForm(OpenNetwork):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._queues = [BirthDeath(*each) for each in zip(self.stations, self.works.sum(axis=1).tolist(), strict=True)]
        self._shares = self.works / self.works.sum(axis=1, keepdims=True)
        means = np.array([(queue.jobs, queue.waiting, queue.busy) for queue in self._queues])
        self.totals.tallies[[Tally.JOBS, Tally.QUEUE, Tally.BUSY]] = means.T[:, :, None] * self._shares

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        shares = np.ones(len(self._queues)) if job_class is None else self._shares[:, job_class]
        nodes = np.flatnonzero(shares).tolist() if node is None else [node]
        if len(nodes) == 1:
            return self._queues[nodes[0]].distribution(shares[nodes[0]])
        return tabulated(reduce(sum_of, (self._queues[each].masses(shares[each]) for each in nodes)))

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if node is None:
            return super().wait(node, job_class, budget)
        if shares_servers(self.stations[node]):
            return NO_WAIT
        return exponential_wait(self._queues[node].all_busy, self._draining(node))

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if node is None:
            mean = self.totals.mean("mean_response", node, job_class)
            return TailDistribution(self._through_paths(job_class, budget).tail, mean)
        station = self.stations[node]
        service = station.classes[self.class_names[job_class]].service
        if not station.servers:
            return service_distribution(service)
        if shares_servers(station) or not station.identical_servers:
            return super().response(node, job_class, budget)
        serving = station.servers[0].speed / service.mean
        return exponential_response(self._queues[node].all_busy, self._draining(node), serving)

    def _draining(self, node: int) -> float:
        """The rate at which the servers of a first-come, first-served node gain on the arrivals, while all are busy."""
        return self.totals.total(Tally.ADMITTED, node, None) * (1 / float(self._queues[node].load) - 1)

    def _through_paths(self, job_class: int, budget: Budget) -> Absorption:
        """Where no job can overtake another, the times at single servers are independent (Walrand and Varaiya 1980)."""
        stations, name = self.stations, self.class_names[job_class]
        refusal = NoFormulaError("jobs can overtake each other, so the closed form gives no distribution of the time")
        if len(stations) > _MOST_NODES_ON_PATHS or any(len(s.servers) != 1 or shares_servers(s) for s in stations):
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
