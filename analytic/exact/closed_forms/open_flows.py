"""The rates of an open network that loses no job."""

import numpy as np

from queuecheck.analytic.exact.steady_state import Evidence, SteadyState
from queuecheck.analytic.totals import Tally, Totals, numbering
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network


class OpenNetwork(SteadyState):
    """Its totals hold every rate, and no time average yet."""

    def __init__(self, network: Network) -> None:
        self.stations = [station for station in network.stations.values() if station.classes]
        self.class_names, self.totals, self.evidence = network.class_names, Totals.of(network), Evidence()
        self.works = np.zeros((len(self.stations), len(self.class_names)))
        """The work that comes per unit time, by node and class."""
        tallies, nodes, flows = self.totals.tallies, numbering(network)[0], offered_rates(network)
        for source in network.sources.values():
            for to, share in source.to.items():
                own = tallies[:, nodes[to], self.class_names.index(network.class_of(source))]
                own[[Tally.OUTSIDE, Tally.ENTERED]] += source.job_rate() * share
                own[Tally.OUTSIDE_BATCHES] += source.batch_rate() * share
        for node, station in enumerate(self.stations):
            for name, station_class in station.classes.items():
                job_class, flow = self.class_names.index(name), flows[station.name, name]
                self.works[node, job_class] = flow * station_class.service.mean
                own = tallies[:, node, job_class]
                own[Tally.EXITED] = flow * station_class.exit_probability
                self.totals.add_routed(node, job_class, flow - own[Tally.ENTERED], flow - own[Tally.EXITED])
