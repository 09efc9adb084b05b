"""Networks in which every node has unlimited servers. No job meets another, so the means hold for any arrivals."""

import math

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.networks import flows
from queuecheck.analytic.exact.closed_forms.single_node import NO_WAIT, service_distribution
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network

SUPPORT = (
    flows.SUPPORT
    | flows.ANY_SERVICE
    | Support(
        *(
            F.UNLIMITED_SERVERS,
            F.PHASE_TYPE_ARRIVALS,
            F.GENERAL_ARRIVALS,
            F.MMPP,
            F.MAP,
            F.BATCH_ARRIVALS,
            F.BATCH_BY_PHASE,
        ),
    )
)


def infinite_servers(network: Network) -> "InfiniteServers | None":
    stations = [station for station in network.stations.values() if station.classes]
    known = all(math.isfinite(time.mean) for time in network.distributions())
    return InfiniteServers(network) if known and all(station.unlimited_servers for station in stations) else None


class InfiniteServers(SteadyState):
    def __init__(self, network: Network) -> None:
        self._flows = found = flows.Flows(network)
        rates = found.rates()
        self.totals, self.evidence = found.totals(rates, rates * found.works, 0 * rates, 0 * rates), Evidence()

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return NO_WAIT

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if node is None:
            return super().response(node, job_class, budget)
        return service_distribution(
            self._flows.stations[node].classes[self._flows.network.class_names[job_class]].service
        )
