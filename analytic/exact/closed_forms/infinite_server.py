"""Networks in which every node has unlimited servers. No job meets another, so the means hold for any arrivals."""

import math

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.open_flows import OpenNetwork
from queuecheck.analytic.exact.closed_forms.single_node import NO_WAIT, service_distribution
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.totals import Tally
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network

SUPPORT = Support(
    *(F.UNLIMITED_SERVERS, F.ROUTING, F.CLASSES, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES),
    *(F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.MMPP, F.MAP, F.BATCH_ARRIVALS, F.BATCH_BY_PHASE),
)


def infinite_servers(network: Network) -> "InfiniteServers | None":
    stations = [station for station in network.stations.values() if station.classes]
    known = all(math.isfinite(time.mean) for time in network.distributions())
    return InfiniteServers(network) if known and all(station.unlimited_servers for station in stations) else None


class InfiniteServers(OpenNetwork):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.totals.tallies[Tally.JOBS] = self.works

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return NO_WAIT

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if node is None:
            return super().response(node, job_class, budget)
        return service_distribution(self.stations[node].classes[self.class_names[job_class]].service)
