"""A queue in slotted time: the level is the jobs present during a slot, and the phase is that of the source."""

import math

import numpy as np

from queuecheck.analytic.chains import Chain
from queuecheck.analytic.exact.budget import Budget, require_levels
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.state_space.occupancy import Occupancy, RepeatingRange
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState, solve_chain
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.arrays import Floats
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.validation_errors import path

_COUNTED = [Tally.OUTSIDE, Tally.ENTERED, Tally.LOST, Tally.OUTSIDE_BATCHES, Tally.OUTSIDE_CUT]


def slotted_levels(model: SlottedQueue, budget: Budget) -> tuple[list[int], RepeatingRange | None]:
    """The levels that differ, and the repeating range for which one of them stands."""
    matrices, servers, capacity = model.arrivals.matrices(), model.node.servers, model.capacity
    largest, repeats = max(matrices), None
    up, down = max(1, largest - servers), max(1, servers - min(matrices))
    if largest <= servers:
        levels = [range(min(largest, capacity or largest) + 1)]
    elif capacity is None:
        levels, repeats = [range(servers + 1)], RepeatingRange(servers, None)
    elif capacity - up > servers:
        levels, repeats = (
            [range(servers + 1), range(capacity - up + 1, capacity + 1)],
            RepeatingRange(servers, capacity - up),
        )
    else:
        levels = [range(capacity + 1)]
    require_levels(count := sum(map(len, levels)))
    phases = len(matrices[largest])
    budget.require_chain([phases] * count, up, down, *((phases, repeats.length) if repeats else ()))
    return [level for part in levels for level in part], repeats


class SlottedChain(SteadyState):
    def __init__(self, model: SlottedQueue, solver: SolverName, budget: Budget) -> None:
        self._model, self._matrices, self._servers = model, model.arrivals.matrices(), model.node.servers
        levels, repeats = slotted_levels(model, budget)
        blocks = [self._blocks(jobs) for jobs in levels]
        if repeats:
            first, bottom, top = repeats.first, blocks[: repeats.first], blocks[repeats.first + 1 :]
            chain = Chain(blocks[first], bottom=bottom, top=top, last_level=model.capacity, discrete=True)
        else:
            chain = Chain(bottom=blocks, discrete=True)
        solution = solve_chain(chain, solver, path("nodes", model.node_name))
        occupancy, self.evidence = Occupancy(solution, repeats), Evidence.of(solution)
        weights = occupancy.weights.reshape(len(levels), -1)
        self._jobs = occupancy.distribution(np.repeat(levels, weights.shape[1]), True)
        self.totals = self._totals(levels, weights, float(occupancy.excess.sum()))

    def _admitted(self, jobs: int, size: int) -> int:
        capacity = self._model.capacity
        fits = size if capacity is None else min(size, capacity - max(jobs - self._servers, 0))
        return fits if fits == size or self._model.node.admission == "partial" else 0

    def _blocks(self, jobs: int) -> dict[int, Floats]:
        blocks: dict[int, Floats] = {}
        for size, matrix in self._matrices.items():
            jump = self._admitted(jobs, size) - min(jobs, self._servers)
            blocks[jump] = blocks[jump] + matrix if jump in blocks else matrix
        return blocks

    def _totals(self, levels: list[int], weights: Floats, excess: float) -> Totals:
        totals = Totals.zeros([self._servers], 1)
        own, shares, served = totals.tallies[:, 0, 0], weights.sum(axis=1), np.minimum(levels, self._servers)
        own[Tally.JOBS], own[Tally.QUEUE] = shares @ levels + excess, shares @ (levels - served) + excess
        own[Tally.BUSY] = own[Tally.EXITED] = shares @ served
        for size, matrix in self._matrices.items():
            admitted, ones = np.array([self._admitted(jobs, size) for jobs in levels]), np.ones(len(levels))
            amounts = np.array([size * ones, admitted, size - admitted, (size > 0) * ones, admitted < size])
            own[_COUNTED] += amounts @ weights @ matrix.sum(axis=1)
        totals.add_routed(0, 0)
        return totals

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        return self._jobs

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        """A job that stays more than t slots is, in just one slot, among the places tS + 1 … (t + 1)S."""
        servers, rate = self._servers, self.totals.total(Tally.ADMITTED, 0, 0)
        return TailDistribution(
            lambda t: math.fsum(self._jobs.tail(t * servers + place) for place in range(servers)) / rate
        )
