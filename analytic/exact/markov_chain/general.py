"""The steady state of any network with phase-type times, from the chain that its rules generate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.distributions import TailDistribution, thinned
from queuecheck.analytic.exact.markov_chain.single_node_qbd import SUPPORT as QBD_SUPPORT
from queuecheck.analytic.exact.response_time.tagged import NEGLECT, response_time, tagging_of
from queuecheck.analytic.exact.rules.layout import Queue
from queuecheck.analytic.exact.state_space.margins import repeating_range
from queuecheck.analytic.exact.state_space.occupancy import Occupancy
from queuecheck.analytic.exact.state_space.space import Space
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState, solve_chain
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.features import F, Support

SUPPORT = QBD_SUPPORT | Support(
    *(F.PHASE_TYPE_SERVICE, F.UNLIMITED_SERVERS, F.PREEMPTED_RESAMPLE, F.PREEMPTED_LOST),
)
_NEGLIGIBLE = 1e-13


class GeneralChain(SteadyState):
    """One chain: its level is the jobs in `queue`, and the queues in `limits` are truncated."""

    def __init__(self, transitions: Transitions, queue: Queue, limits: Mapping[Queue, int], solver: SolverName) -> None:
        self._layout, self.queue, self.limits = transitions.layout, queue, dict(limits)
        transitions.truncate(limits)
        self.space = Space(transitions, queue, None if queue in limits else repeating_range(self._layout, queue))
        solution = solve_chain(self.space.chain(), solver, queue.name)
        self._occupancy, self.evidence = Occupancy(solution, self.space.repeats), Evidence.of(solution)
        self._held = np.array([facts.held for facts in transitions.facts])
        self._operative = np.array([facts.operative for facts in transitions.facts])
        self.totals = self._totals()

    def _totals(self) -> Totals:
        space, weights, known = self.space, self._occupancy.weights, self.space.transitions.moves
        totals = Totals.zeros([len(node.station.servers) for node in self._layout.nodes], self._held.shape[2])
        totals.operative[:] = (weights @ self._operative[space.configurations]) * (totals.servers > 0)
        waits = np.ones((len(known), self._layout.slots))
        for moves, weight in zip(known, np.bincount(space.moves, weights, len(known)).tolist(), strict=True):
            waits[moves.number, moves.served] = 0
            for key, amount in moves.tallies.items() if weight else ():
                totals.tallies[key] += weight * amount
        counted = weights[:, None] * space.counts
        if space.repeats:
            counted[:, self.queue.slot] += self._occupancy.excess
        for tally, means in (
            (Tally.JOBS, counted.sum(axis=0)),
            (Tally.QUEUE, (counted * waits[space.moves]).sum(axis=0)),
        ):
            for node in self._layout.nodes:
                for job_class in node.classes:
                    own = sum(means[slot] * share for slot, share in node.counts_of([job_class]))
                    totals.tallies[tally, node.index, job_class] += own
        return totals

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        nodes = range(len(self._layout.nodes)) if node is None else [node]
        given = None if operative is None else self._operative[self.space.configurations, node] == operative
        distribution = self.jobs_among(nodes, range(self._held.shape[2]) if job_class is None else [job_class], given)
        return replace(
            distribution,
            neglected=distribution.neglected + (self.evidence.neglected_mass or 0) / self._occupancy.mass(given),
        )

    def jobs_among(
        self, nodes: Sequence[int], classes: Sequence[int], given: NDArray[np.bool_] | None = None
    ) -> TailDistribution:
        space = self.space
        shares = dict(pair for node in nodes for pair in self._layout.nodes[node].counts_of(classes))
        whole = [slot for slot, share in shares.items() if share == 1]
        values = self._held[:, nodes][:, :, classes].sum(axis=(1, 2))
        values = values[space.configurations] + space.counts[:, whole].sum(axis=1)
        level = self.queue.slot if space.repeats else None
        if len(whole) == len(shares):
            return self._occupancy.distribution(values, level in whole, given)
        slot, *others = shares.keys() - whole
        if others:
            raise TooLargeError("the class waits among others in several queues")
        mass = self._occupancy.mass(given)
        states, above, weights = self._occupancy.unfolded(_NEGLIGIBLE * mass)
        weights = weights if given is None else weights * given[states] / mass
        known, unseen = values[states] + above * (level in whole), space.counts[states, slot] + above * (level == slot)
        return replace(thinned(known, unseen, shares[slot], weights), neglected=_NEGLIGIBLE)

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        admitted = self.totals.total(Tally.ADMITTED, node, job_class)
        mean = self.totals.total(Tally.JOBS, node, job_class) / admitted
        tagging = tagging_of(self._layout, node, job_class)
        time = response_time(self.space, self._occupancy, self.limits, tagging, admitted, budget)
        time.require_reach(2 * mean)
        return TailDistribution(time.tail, mean, NEGLECT + (self.evidence.neglected_mass or 0))
