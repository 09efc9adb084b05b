"""The steady state of any network with phase-type times, from the chain that its rules generate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.distributions import Law, thinned
from queuecheck.analytic.exact.markov_chain.margins import stretch_of
from queuecheck.analytic.exact.markov_chain.occupancy import Occupancy
from queuecheck.analytic.exact.markov_chain.rules.plan import Line
from queuecheck.analytic.exact.markov_chain.space import Space
from queuecheck.analytic.exact.markov_chain.transitions import Transitions
from queuecheck.analytic.exact.response_time.tagged import NEGLECT, response_time, tagging_of
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState, solve_chain
from queuecheck.analytic.exact.totals import Tally, Totals

_NEGLIGIBLE = 1e-13


class General(SteadyState):
    """One chain: its level is the jobs in `line`, and the lines in `limits` are truncated."""

    def __init__(self, transitions: Transitions, line: Line, limits: Mapping[Line, int], solver: str) -> None:
        self._plan, self.line, self.limits = transitions.plan, line, dict(limits)
        transitions.truncate(limits)
        self.space = Space(transitions, line, None if line in limits else stretch_of(self._plan, line))
        solution = solve_chain(self.space.chain(), solver, line.name)
        self._occupancy, self.evidence = Occupancy(solution, self.space.stretch), Evidence.of(solution)
        self._held = np.array([facts.held for facts in transitions.facts])
        self._operative = np.array([facts.operative for facts in transitions.facts])
        self.totals = self._totals()

    def _totals(self) -> Totals:
        space, weights, known = self.space, self._occupancy.weights, self.space.transitions.moves
        totals = Totals.zeros([len(node.station.servers) for node in self._plan.nodes], self._held.shape[2])
        totals.operative[:] = (weights @ self._operative[space.shapes]) * (totals.servers > 0)
        waits = np.ones((len(known), self._plan.slots))
        for moves, weight in zip(known, np.bincount(space.moves, weights, len(known)).tolist(), strict=True):
            waits[moves.number, moves.served] = 0
            for key, amount in moves.tallies.items() if weight else ():
                totals.tallies[key] += weight * amount
        counted = weights[:, None] * space.counts
        if space.stretch:
            counted[:, self.line.slot] += self._occupancy.excess
        for tally, means in (
            (Tally.JOBS, counted.sum(axis=0)),
            (Tally.QUEUE, (counted * waits[space.moves]).sum(axis=0)),
        ):
            for node in self._plan.nodes:
                for job_class in node.classes:
                    own = sum(means[slot] * share for slot, share in node.counts_of([job_class]))
                    totals.tallies[tally, node.index, job_class] += own
        return totals

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> Law:
        nodes = range(len(self._plan.nodes)) if node is None else [node]
        given = None if operative is None else self._operative[self.space.shapes, node] == operative
        law = self.jobs_among(nodes, range(self._held.shape[2]) if job_class is None else [job_class], given)
        return replace(law, doubt=law.doubt + (self.evidence.neglected_mass or 0) / self._occupancy.mass(given))

    def jobs_among(self, nodes: Sequence[int], classes: Sequence[int], given: NDArray[np.bool_] | None = None) -> Law:
        space = self.space
        shares = dict(pair for node in nodes for pair in self._plan.nodes[node].counts_of(classes))
        whole = [slot for slot, share in shares.items() if share == 1]
        values = self._held[:, nodes][:, :, classes].sum(axis=(1, 2))
        values = values[space.shapes] + space.counts[:, whole].sum(axis=1)
        level = self.line.slot if space.stretch else None
        if len(whole) == len(shares):
            return self._occupancy.law(values, level in whole, given)
        slot, *others = shares.keys() - whole
        if others:
            raise TooLargeError("the class waits among others in several lines")
        mass = self._occupancy.mass(given)
        states, above, weights = self._occupancy.unfolded(_NEGLIGIBLE * mass)
        weights = weights if given is None else weights * given[states] / mass
        known, unseen = values[states] + above * (level in whole), space.counts[states, slot] + above * (level == slot)
        return replace(thinned(known, unseen, shares[slot], weights), doubt=_NEGLIGIBLE)

    def response(self, node: int | None, job_class: int, budget: Budget) -> Law:
        admitted = self.totals.total(Tally.ADMITTED, node, job_class)
        mean = self.totals.total(Tally.JOBS, node, job_class) / admitted
        tagging = tagging_of(self._plan, node, job_class)
        time = response_time(self.space, self._occupancy, self.limits, tagging, admitted, budget)
        time.require_reach(2 * mean)
        return Law(time.tail, mean, NEGLECT + (self.evidence.neglected_mass or 0))
