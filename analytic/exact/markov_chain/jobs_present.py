"""The distribution of the jobs present, from the probabilities of the general chain's states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.exact.budget import TooLargeError
from queuecheck.analytic.exact.distributions import TailDistribution, thinned
from queuecheck.analytic.exact.rules.node_layout import Queue
from queuecheck.analytic.exact.rules.step import Extra
from queuecheck.analytic.exact.state_space.census import Census
from queuecheck.analytic.exact.state_space.occupancy import Occupancy
from queuecheck.analytic.totals import Tally
from queuecheck.model.errors import UnsupportedError

_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class JobsPresent:
    census: Census
    occupancy: Occupancy
    folded: Queue | None = None
    """The queue whose levels repeat."""

    def distribution(
        self, node: int | None, job_class: int | None, operative: int | None, neglected: float
    ) -> TailDistribution:
        """In the network, a job is of the class in which it entered."""
        layout = self.census.layout
        given = None if operative is None else self.census.by_state(Extra.OPERATIVE, [node or 0]) == operative
        stops = [stop for stop in layout.entries if node in (None, stop.node) and job_class in (None, stop.job_class)]
        if node is None and job_class is not None:
            stops = [
                stop for stop, entries in layout.entries.items() if layout.network.class_names[job_class] in entries
            ]
            if any(len(layout.entries[stop]) > 1 for stop in stops):
                raise UnsupportedError("jobs that entered in different classes switch to one, and are not told apart")
        found = self.among(stops, given)
        return replace(found, neglected=found.neglected + neglected / self.occupancy.mass(given))

    def among(self, stops: Sequence[tuple[int, int]], given: NDArray[np.bool_] | None = None) -> TailDistribution:
        """Of some classes, each at one node."""
        rows, shares, values = self.census.rows, dict[int, float](), np.zeros(len(self.census.rows), int)
        for node in {node for node, _ in stops}:
            classes = [job_class for index, job_class in stops if index == node]
            shares |= self.census.layout.nodes[node].counts_of(classes)
            values += self.census.by_state(Tally.JOBS, [node], classes).astype(int)
        whole = [slot for slot, share in shares.items() if share == 1]
        values, level = values + rows[:, whole].sum(axis=1), self.folded.slot if self.folded else None
        if len(whole) == len(shares):
            return self.occupancy.distribution(values, level in whole, given)
        slot, *others = shares.keys() - whole
        if others:
            raise TooLargeError("the class waits among others in several queues")
        mass = self.occupancy.mass(given)
        states, above, weights = self.occupancy.unfolded(_NEGLIGIBLE * mass)
        weights = weights if given is None else weights * given[states] / mass
        known, unseen = values[states] + above * (level in whole), rows[states, slot] + above * (level == slot)
        return replace(thinned(known, unseen, shares[slot], weights), neglected=_NEGLIGIBLE)
