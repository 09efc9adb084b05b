"""The steady state of any network with phase-type times, from the chain that its rules generate."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import spsolve

from queuecheck.analytic.chains import sparse
from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.markov_chain.jobs_present import JobsPresent
from queuecheck.analytic.exact.response_time.absorption import STEP_OVERHEAD, Absorption
from queuecheck.analytic.exact.response_time.tagged import LEAST_TRANSITIONS, NEGLECT, TaggedChain, tagging_of
from queuecheck.analytic.exact.rules.jobs import Tagging
from queuecheck.analytic.exact.rules.node_layout import MANY, Queue
from queuecheck.analytic.exact.state_space.census import Census, totals_of
from queuecheck.analytic.exact.state_space.margins import most_joining, repeating_range
from queuecheck.analytic.exact.state_space.occupancy import Occupancy
from queuecheck.analytic.exact.state_space.reachable import Reachable
from queuecheck.analytic.exact.state_space.space import Space
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState, solve_chain
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError

_MOST_UNACCOUNTED = 1e-6
_MOST_ERROR = 1e-7
"""That the sparse solver may leave in a probability."""
_CLEAR_OF_ERROR = 1_000
_MOST_FOR_ELIMINATION = 20_000


class GeneralChain(SteadyState):
    """A solved chain. The queue `folded` has levels that repeat, and those in `limits` are truncated."""

    def __init__(
        self, transitions: Transitions, census: Census, occupancy: Occupancy, folded: Queue | None = None
    ) -> None:
        self.layout, self.limits, self._configurations = census.layout, transitions.limits, transitions.configurations
        self._census, self._occupancy, self._folded, self._error = census, occupancy, folded, 0.0
        self.present = JobsPresent(census, occupancy, folded)
        beyond = (folded.slot, occupancy.excess) if folded else None
        self.totals = totals_of(self.layout, census.amounts(occupancy.weights, beyond=beyond))

    @property
    def _neglected(self) -> float:
        return self._error + (self.evidence.neglected_mass or 0)

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        return self.present.distribution(node, job_class, operative, self._neglected)

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return self._time(node, job_class, Tally.JOBS, budget)

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return self._time(node, job_class, Tally.QUEUE, budget)

    def _followed(self, tagging: Tagging, budget: Budget) -> tuple[TaggedChain, Floats, float]:
        """The chain of an admitted job, the probabilities with which it starts there, and that of its loss at once."""
        limits = self.limits
        states, above, weights = self._occupancy.unfolded(NEGLECT, budget.followed / LEAST_TRANSITIONS)
        rows = self._census.rows[states]
        if queue := self._folded:
            rows[:, queue.slot] += above
            own = self.layout.nodes[queue.node]
            held = self._census.by_state(Tally.JOBS, [queue.node], queue.classes)[states]
            highest = int((rows[:, queue.slot] + held).max()) + most_joining(self.layout, own) % MANY
            limits = limits if highest >= (queue.bound or MANY) else {**limits, queue: highest}
        chain = TaggedChain(self._configurations, limits, tagging, rows, budget)
        start = weights @ chain.admitting.rates()
        served, lost = (weights @ chain.admitting.census.by_state(way) for way in (Tally.COMPLETED, Tally.LOST))
        admitted, accounted = self.totals.total(Tally.ADMITTED, *tagging.place), start.sum() + served + lost
        if abs(accounted / admitted - 1) > _MOST_UNACCOUNTED or self._error > _MOST_UNACCOUNTED * admitted / self._pace:
            raise UnsupportedError("its jobs are admitted in states too rare to follow")
        return chain, start / accounted, lost / accounted

    def split_by_entry(self) -> None:
        """Where open classes switch to one class, follow a job of each to find its part in the network's totals."""
        if (by_entry := self.totals.by_entry) is None:
            return
        for job_class in np.flatnonzero(np.isnan(by_entry).any(axis=0) & (by_entry[Tally.ENTERED] > 0)).tolist():
            with suppress(UnsupportedError):
                chain, start, lost = self._followed(tagging_of(self.layout, None, job_class), Budget.small())
                if not 0 < len(start) <= _MOST_FOR_ELIMINATION:
                    continue
                rates, ways = (
                    chain.states.rates(),
                    (Tally.COMPLETED, Tally.LOST, Tally.ABANDONED, Tally.JOBS, Tally.QUEUE),
                )
                rewards = np.array([chain.census.by_state(way) for way in ways])
                outflow = diags_array(rates.sum(axis=1) + rewards[:2].sum(axis=0))
                own, (_, later, *rest) = by_entry[:, job_class], rewards @ spsolve((outflow - rates).T.tocsc(), start)
                own[[*ways[2:], Tally.EXITED]] = own[Tally.ENTERED] * np.array([*rest, 1 - lost - later])
                own[Tally.LOST] = max(0, own[Tally.OUTSIDE] - own[Tally.ENTERED]) + own[Tally.ENTERED] * (lost + later)

    def _time(self, node: int | None, job_class: int, spent: Tally, budget: Budget) -> TailDistribution:
        if node is not None and self.layout.nodes[node].station.role == "router":
            return TailDistribution(lambda _: 0.0, 1.0)
        chain, start, lost = self._followed(tagging_of(self.layout, node, job_class, spent == Tally.QUEUE), budget)
        admitted = self.totals.total(Tally.ADMITTED, node, job_class)
        leaving, losing = (chain.census.by_state(way) for way in (Tally.COMPLETED, Tally.LOST))
        time = Absorption(start, chain.states.rates(), leaving + losing, budget, losing)
        mean = self.totals.total(spent, node, job_class) / admitted
        mean = mean if mean > 0 else self.totals.total(spent, node, None) / admitted
        time.require_reach(2 * mean)
        return TailDistribution(time.tail, mean or 1.0, NEGLECT + self._neglected, late=lambda x: time.late(x) + lost)

    @property
    def _pace(self) -> float:
        return float(self.totals.tallies[Tally.ADMITTED].max())


class LevelChain(GeneralChain):
    """Solved by a chain solver, with the jobs in `queue` as the level."""

    def __init__(self, transitions: Transitions, queue: Queue, limits: Mapping[Queue, int], solver: SolverName) -> None:
        transitions.truncate(limits)
        self.queue = queue
        self.space = space = Space(
            transitions, queue, None if queue in limits else repeating_range(transitions.layout, queue)
        )
        solution = solve_chain(space.chain(), solver, queue.name)
        self.evidence = Evidence.of(solution)
        super().__init__(
            transitions, space.census, Occupancy(solution, space.repeats), queue if space.repeats else None
        )


class SparseChain(GeneralChain):
    """A finite chain, solved by iteration. Means that its error could distort are left out."""

    def __init__(self, transitions: Transitions) -> None:
        transitions.truncate({})
        states, budget = Reachable(transitions), transitions.budget
        states.add(np.array([transitions.first_state()]))
        census, rates = Census.of(transitions, states.rows, states.moves), states.rates()
        del states
        if len(recurrent := census.recurrent(rates)) < rates.shape[0]:
            rates = rates[recurrent][:, recurrent]
        found = sparse.solve_sparse(rates, int(budget.multiplications / (rates.nnz + STEP_OVERHEAD)))
        if not found.error_bound < _MOST_ERROR:
            raise TooLargeError(f"the model has {len(recurrent):,} states, and iteration does not settle on them")
        weights = np.zeros(len(census.rows))
        weights[recurrent] = found.probabilities
        super().__init__(transitions, census, Occupancy(weights))
        floors = _CLEAR_OF_ERROR * found.error_bound * census.largest()[: len(Tally)]
        self._error, self.totals = found.error_bound, replace(self.totals, floors=floors)
        self.hides = bool(((self.totals.tallies > 0) & (self.totals.tallies < floors[:, None, None])).any())
        note = f"exact solved {len(recurrent):,} states by iteration; every probability is right to {self._error:.0e}"
        note += ", and means too small for that are left out." if self.hides else "."
        self.evidence = Evidence(sparse.NAME, found.residual, found.iterations, notes=(note,))
