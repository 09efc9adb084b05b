"""Open networks with a product form (Jackson 1957; Baskett, Chandy, Muntz and Palacios 1975).

Each node is a birth-and-death process of its own, and each of its jobs is of a class with that class's share of the
node's work.
"""

from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.birth_death import BirthDeath, has_product_form, sum_of
from queuecheck.analytic.exact.closed_forms.networks import flows
from queuecheck.analytic.exact.closed_forms.networks.flows import Flows, shares_of
from queuecheck.analytic.exact.closed_forms.single_node import (
    NO_WAIT,
    exponential_response,
    exponential_wait,
    in_order,
    service_distribution,
)
from queuecheck.analytic.exact.distributions import TailDistribution, tabulated
from queuecheck.analytic.exact.steady_state import Evidence, NoFormulaError, SteadyState
from queuecheck.analytic.totals import Tally
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network

if TYPE_CHECKING:
    from queuecheck.analytic.exact.response_time.absorption import Absorption

SUPPORT = (
    flows.SUPPORT
    | flows.ANY_SERVICE
    | Support(
        *(F.PROCESSOR_SHARING, F.POOLED, F.LCFS, F.RANDOM_ORDER),
        *(F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.DIFFERENT_SERVERS),
    )
)
_MOST_NODES_ON_PATHS = 300


def product_form(network: Network) -> "ProductForm | None":
    silent = all(source.is_silent for source in network.sources.values())
    return ProductForm(network) if silent or all(map(has_product_form, network.stations.values())) else None


class ProductForm(SteadyState):
    def __init__(self, network: Network) -> None:
        self._flows = found = Flows(network)
        self.stations, self.class_names, rates = found.stations, network.class_names, found.rates()
        works = rates * found.works
        self._queues = [BirthDeath(*each) for each in zip(self.stations, works.sum(axis=(0, 2)).tolist(), strict=True)]
        self._shares = shares_of(works, (0, 2))
        means = np.array([(queue.jobs, queue.waiting, queue.busy) for queue in self._queues])
        self.totals, self.evidence = (
            found.totals(rates, *(each[:, None] * self._shares for each in means.T)),
            Evidence(),
        )
        waits = [queue.all_busy * (not queue.station.shares_servers) for queue in self._queues]
        self.totals.waited[:] = np.array(waits)[:, None] * rates.sum(axis=0)

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        if job_class is None:
            shares = np.ones(len(self._queues))
        elif node is None:
            shares = self._shares[self._flows.entries.index(self.class_names[job_class])].sum(axis=1)
        else:
            shares = self._shares[:, :, job_class].sum(axis=0)
        shares = np.where(shares > 1 - 1e-14, 1, shares)
        nodes = range(len(shares)) if node is None else [node]
        if len(nodes) == 1:
            return self._queues[nodes[0]].distribution(shares[nodes[0]])
        return tabulated(reduce(sum_of, (self._queues[each].masses(shares[each]) for each in nodes)))

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if node is not None and self.stations[node].shares_servers:
            return NO_WAIT
        if node is None or not in_order(self.stations[node]):
            return super().wait(node, job_class, budget)
        return exponential_wait(self._queues[node].all_busy, self._draining(node))

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if node is None:
            mean = self.totals.mean("mean_response", node, job_class)
            return TailDistribution(self._through_paths(job_class, budget).tail, mean)
        station = self.stations[node]
        service = station.classes[self.class_names[job_class]].service
        if not station.servers:
            return service_distribution(service)
        if not in_order(station) or not station.identical_servers:
            return super().response(node, job_class, budget)
        serving = station.servers[0].speed / service.mean
        return exponential_response(self._queues[node].all_busy, self._draining(node), serving)

    def _draining(self, node: int) -> float:
        """The rate at which the servers of a first-come, first-served node gain on the arrivals, while all are busy."""
        return self.totals.total(Tally.ADMITTED, node, None) * (1 / float(self._queues[node].load) - 1)

    def _through_paths(self, job_class: int, budget: Budget) -> "Absorption":
        """Where no job can overtake another, the times at single servers are independent (Walrand and Varaiya 1980)."""
        stations, name = self.stations, self.class_names[job_class]
        refusal = NoFormulaError("jobs can overtake each other, so the closed form gives no distribution of the time")
        if len(stations) > _MOST_NODES_ON_PATHS or self.totals.by_entry is not None:
            raise refusal
        if any(len(station.servers) != 1 or not in_order(station) for station in stations):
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
        from scipy.sparse import csr_array

        from queuecheck.analytic.exact.response_time.absorption import Absorption

        return Absorption(entering / entering.sum(), csr_array(paces[:, None] * routes), paces * leaving, budget)
