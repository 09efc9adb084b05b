"""What each of some states counts for, and the totals that follow from their probabilities."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import AHEAD
from queuecheck.analytic.exact.rules.step import Extra
from queuecheck.analytic.exact.state_space.reachable import Pairs
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.analytic.exact.steady_state import NEVER_FORGETS
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature
from queuecheck.model.spec.validation_errors import path

_FROM_OUTSIDE = [Tally.OUTSIDE, Tally.ENTERED, Tally.OUTSIDE_BATCHES, Tally.OUTSIDE_CUT]
_PER_CYCLE = [Tally.OUTSIDE, Tally.ENTERED, Tally.EXITED]


def amounts_shape(layout: StateLayout) -> tuple[int, int, int]:
    return max(Extra) + 1, len(layout.nodes), len(layout.network.class_names)


class Census:
    """Amounts are arrays by `Tally` or `Extra`, node and class. Where there are `scales`, each actor has one.

    Args:
        table, actors: For each of the `moves` that the `rows` have, its amounts as a sparse row, and its actor.
    """

    def __init__(self, layout: StateLayout, rows: Integers, table: Any, actors: Integers, moves: Pairs) -> None:
        self.layout, self.rows, self.shape, self._table, self._actors = (
            layout,
            rows,
            amounts_shape(layout),
            table,
            actors,
        )
        counted = np.diff(table.indptr)[moves.numbers] > 0
        self._states, self._moves = moves.states[counted], moves.numbers[counted]
        self._waiting = np.ones((len(rows), layout.slots), bool)

    @classmethod
    def of(cls, transitions: Transitions, rows: Integers, moves: Pairs) -> "Census":
        known, shape = transitions.moves, amounts_shape(transitions.layout)
        places = np.array([place for each in known for place in each.tallies], int).reshape(-1, 3)
        entries = np.array([amount for each in known for amount in each.tallies.values()], float)
        starts = np.cumsum([0, *(len(each.tallies) for each in known)])
        table = csr_array((entries, np.ravel_multi_index(tuple(places.T), shape), starts), (len(known), np.prod(shape)))
        census = cls(transitions.layout, rows, table, np.array([each.actor for each in known], int), moves)
        for slots in {tuple(each.served) for each in known} - {()}:
            alike = np.array([tuple(each.served) == slots for each in known])
            census._waiting[np.ix_(moves.states[alike[moves.numbers]], slots)] = False
        return census

    def amounts(
        self, weights: Floats, scales: Floats | None = None, beyond: tuple[int, Floats] | None = None
    ) -> Floats:
        """Summed over the states with these weights. One count may hold more jobs, `beyond` those in the rows."""
        shares = np.bincount(self._moves, weights[self._states], len(self._actors))
        amounts = ((shares if scales is None else shares * scales[self._actors]) @ self._table).reshape(self.shape)
        for node in self.layout.nodes:
            for job_class in node.classes:
                for slot, share in node.counts_of([job_class]):
                    jobs = weights * self.rows[:, slot] + (beyond[1] if beyond and beyond[0] == slot else 0)
                    amounts[Tally.JOBS, node.index, job_class] += share * jobs.sum()
                    amounts[Tally.QUEUE, node.index, job_class] += share * (jobs @ self._waiting[:, slot])
        return np.asarray(amounts)

    def by_state(
        self, what: int, nodes: Sequence[int] = (), classes: Sequence[int] = (), scales: Floats | None = None
    ) -> Floats:
        """One amount, without the jobs in the counts, summed over the nodes and classes given or else over all."""
        wanted = np.zeros(self.shape)
        wanted[np.ix_([what], nodes or range(self.shape[1]), classes or range(self.shape[2]))] = 1
        amounts = self._table @ wanted.ravel() * (1 if scales is None else scales[self._actors])
        return np.bincount(self._states, amounts[self._moves], len(self.rows)).astype(float)

    def waiting(self) -> Floats:
        """By state, the jobs that are not being served."""
        counted = self.rows[:, AHEAD + 1 : self.layout.slots] * self._waiting[:, AHEAD + 1 :]
        return np.asarray(self.by_state(Tally.QUEUE) + counted.sum(axis=1))

    def largest(self) -> Floats:
        """For each kind of amount, about the most that any state counts for."""
        largest = self._table.max(axis=0).toarray().reshape(self.shape[0], -1).max(axis=1)
        largest[[Tally.JOBS, Tally.QUEUE]] += self.rows[:, : self.layout.slots].max()
        return np.asarray(largest)

    def recurrent(self, links: Any) -> Integers:
        """The states that recur, given the sparse matrix of the links between all. They must be one class."""
        count, labels = connected_components(links, connection="strong")
        left = np.repeat(labels, np.diff(links.indptr))
        closed = np.setdiff1d(np.arange(count), left[left != labels[links.indices]])
        for label in closed[:20]:
            amounts = self.amounts((labels == label).astype(float))
            if len(stuck := np.flatnonzero(((amounts[Tally.JOBS] > 0) & (amounts[Tally.ADMITTED] == 0)).any(axis=1))):
                names = ", ".join(path("nodes", self.layout.nodes[node].station.name) for node in stuck)
                if not amounts[Tally.BLOCKED].any():
                    raise UnsupportedError(f"some jobs can come to wait for ever at {names}; let them be served")
                raise UnsupportedError(
                    f"blocking can bring the network to a deadlock at {names}, so it has no steady state; give one "
                    'node of the cycle more room, or when_full = "lose"'
                )
        if len(closed) > 1:
            raise UnsupportedError(NEVER_FORGETS)
        return np.flatnonzero(labels == closed[0])


def totals_of(layout: StateLayout, amounts: Floats, long_run: bool = True) -> Totals:
    """The states do not tell apart jobs of one class that entered in different ones. Their parts may be left NaN."""
    network, names, populations = layout.network, layout.network.class_names, layout.network.populations
    servers, operative = amounts[[Extra.ON_DUTY, Extra.OPERATIVE]].sum(axis=2)
    totals = Totals(amounts[: len(Tally)], servers, operative, amounts[Extra.WAITED])
    if not network.features.has(Feature.CLOSED, Feature.CLASS_SWITCHING, Feature.LOST_ROUTING):
        return totals
    own, by_entry = totals.tallies.copy(), np.zeros((len(Tally), len(names)))
    own[[Tally.LOST, Tally.ABANDONED]], own[_FROM_OUTSIDE] = amounts[[Extra.LEFT_UNSERVED, Extra.LEFT_IMPATIENT]], 0
    by_entry[_FROM_OUTSIDE] = amounts[_FROM_OUTSIDE].sum(axis=1) * [name not in populations for name in names]
    whole = own.sum(axis=(1, 2)) + by_entry.sum(axis=1)
    for (node, job_class), entries in layout.entries.items():
        here, together = own[:, node, job_class], sum(populations.get(name, np.nan) for name in entries)
        for name in entries:
            # In the long run, closed jobs that take the same routes fare alike.
            share = 1.0 if len(entries) == 1 else populations.get(name, np.nan) / together if long_run else np.nan
            part = np.where(here, share * here, 0)
            if name in populations and network.classes[name].reference == layout.nodes[node].station.name:
                part[_PER_CYCLE] = part[Tally.COMPLETED]
                whole[_PER_CYCLE] += part[Tally.COMPLETED]
            by_entry[:, names.index(name)] += part
    return replace(totals, by_entry=by_entry, network=whole)
