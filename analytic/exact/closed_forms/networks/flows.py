"""The flows of a network that loses no job, and its totals once the waits are known."""

from dataclasses import replace

import numpy as np

from queuecheck.analytic.totals import Tally, Totals, numbering
from queuecheck.model.arrays import Floats
from queuecheck.model.components.routing import Target
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.flows.traffic import flows
from queuecheck.model.graphs import reachable
from queuecheck.model.network import Network

SUPPORT = Support(F.ROUTING, F.CLASSES, F.CLASS_SWITCHING, F.ROUTERS, F.ZERO_TIMES, F.SILENT_SOURCES, F.EMPTY_BATCHES)
"""What the flows themselves allow for."""
ANY_SERVICE = Support(F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES)


class Flows:
    """Arrays are by node and class. Where they have three axes, the first is the class in which the jobs entered.

    Attributes:
        visits: For an open class, per unit time; for a closed one, for each completion at its reference node.
        closed: The places of the closed classes in the first axis.
        works: The mean service times, at speed 1.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.entries = network, network.entry_classes
        self.stations = [station for station in network.stations.values() if station.classes]
        self._nodes, self._classes = numbering(network)[0], {name: k for k, name in enumerate(network.class_names)}
        self.closed = [entry for entry, name in enumerate(self.entries) if name in network.populations]
        self.populations = [network.populations[self.entries[entry]] for entry in self.closed]
        self.visits = np.zeros((len(self.entries), len(self._nodes), len(self._classes)))
        self.works, self._exits = np.zeros((2, *self.visits.shape[1:]))
        for station in self.stations:
            for name, own in station.classes.items():
                place = self.place(station.name, name)
                self.works[place], self._exits[place] = own.service.mean, own.exit_probability
        for entry, name in enumerate(self.entries):
            rates = {key: each.job_rate() * (network.class_of(each) == name) for key, each in network.sources.items()}
            found = _visit_ratios(network, name) if entry in self.closed else flows(network, rates)
            for target, visits in found.items():
                self.visits[entry][self.place(*target)] = visits

    def place(self, node: str, job_class: str) -> tuple[int, int]:
        return self._nodes[node], self._classes[job_class]

    def rates(self, cycles: Floats | float = 0.0) -> Floats:
        """Visits per unit time, given the cycles per unit time of the closed classes."""
        scales = np.ones(len(self.entries))
        scales[self.closed] = cycles
        return self.visits * scales[:, None, None]

    def totals(self, rates: Floats, jobs: Floats, queue: Floats, busy: Floats) -> Totals:
        """From arrays with three axes."""
        totals, network = Totals.of(self.network), self.network
        own = np.zeros((len(Tally), *rates.shape[1:]))
        by_entry = np.zeros((len(Tally), len(self._classes)))
        for tally, amounts in {
            Tally.JOBS: jobs,
            Tally.QUEUE: queue,
            Tally.BUSY: busy,
            Tally.EXITED: rates * self._exits,
        }.items():
            own[tally] = amounts.sum(axis=0)
            by_entry[tally, [self._classes[name] for name in self.entries]] = amounts.sum(axis=(1, 2))
        own[[Tally.OFFERED, Tally.ADMITTED, Tally.COMPLETED, Tally.BATCHES]] = rates.sum(axis=0)
        for name, source in network.sources.items():
            batches = sum(rate for size, rate in source.batch_rates().items() if size)
            for target, share in network.source_routes[name].shares.items():
                at = own[:, *self.place(*target)]
                at[[Tally.OUTSIDE, Tally.ENTERED, Tally.OUTSIDE_BATCHES]] += share * np.array(
                    [source.job_rate()] * 2 + [batches]
                )
                at[Tally.BATCHES] -= share * (source.job_rate() - batches)
        crossing = [Tally.OUTSIDE, Tally.ENTERED, Tally.OUTSIDE_BATCHES]
        by_entry[crossing] = own[crossing].sum(axis=1)
        for entry in self.closed:
            name = self.entries[entry]
            node = self._nodes[network.classes[name].reference or ""]
            own[[*crossing, Tally.EXITED], node] += rates[entry, node]
            by_entry[[*crossing, Tally.EXITED], self._classes[name]] = rates[entry, node].sum()
        totals.tallies[:] = own
        return replace(totals, by_entry=by_entry) if network.features.has(F.CLASS_SWITCHING) else totals


def _visit_ratios(network: Network, name: str) -> dict[tuple[str, str], float]:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    reference = network.classes[name].reference or ""
    targets = list(reachable([Target(reference, name)], lambda at: network.route(*at).shares))
    index = {target: place for place, target in enumerate(targets)}
    moves = [(index[to], index[at], share) for at in targets for to, share in network.route(*at).shares.items()]
    rows, columns, shares = zip(*moves, strict=True)
    coming = sparse.csr_array((shares, (rows, columns)), shape=(len(index), len(index)))
    if sparse.csgraph.connected_components(coming, connection="strong")[0] > 1:
        raise UnsupportedError(f"the jobs of the closed class {name} never come back to where they start")
    visits = np.ones(len(index))
    if len(index) > 1:
        visits[1:] = spsolve((sparse.eye_array(len(index)) - coming).tocsc()[1:, 1:], coming[1:, [0]].toarray())
    visits /= sum(visits[place] for target, place in index.items() if target.node == reference)
    return dict(zip(targets, visits.tolist(), strict=True))


def shares_of(amounts: Floats, axes: int | tuple[int, ...]) -> Floats:
    """Each amount over the sum along the `axes`, or 0 where that is 0."""
    sums = amounts.sum(axis=axes, keepdims=True)
    return np.asarray(amounts / np.where(sums > 0, sums, 1))
