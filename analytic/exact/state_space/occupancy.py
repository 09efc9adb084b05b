"""A solved chain as one vector over its distinct states, in which the repeating levels stand as one level."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.chains import ChainSolution
from queuecheck.analytic.exact.budget import TooLargeError
from queuecheck.analytic.exact.distributions import TailDistribution, tabulated
from queuecheck.analytic.exact.steady_state import NeverSeenError
from queuecheck.model.arrays import Floats, Integers

_LEAST_CONDITION = 1e-280
_MOST_LISTED = 4_000_000
_MOST_LISTED_LEVELS = 200_000


class RepeatingRange(NamedTuple):
    """Levels that have the same phases and behave alike. The first stands for all."""

    first: int
    last: int | None

    @property
    def length(self) -> float:
        return np.inf if self.last is None else self.last - self.first + 1


class Occupancy:
    """The states are in order of level, then of phase.

    Attributes:
        weights: The probability of each state; for one of the repeating range, summed over its levels.
        excess: The same, weighted by the distance from the first level of the repeating range; 0 outside it.
    """

    def __init__(self, solution: ChainSolution | Floats, repeats: RepeatingRange | None = None) -> None:
        self._repeats = repeats
        if isinstance(solution, ChainSolution) and repeats is None:
            solution = np.concatenate(solution.levels(0, solution.chain.last_level or 0))
        if not (isinstance(solution, ChainSolution) and repeats):
            self.weights, self._folded = np.asarray(solution), slice(0, 0)
            self.excess = np.zeros(len(self.weights))
            return
        self._solution, end = solution, solution.chain.last_level
        first, last = repeats
        bottom, middle = solution.levels(0, first - 1), solution.phase_sum(first, last)
        top = [] if last is None or end is None or last == end else solution.levels(last + 1, end)
        start = sum(map(len, bottom))
        self.weights, self._folded = np.concatenate([*bottom, middle, *top]), slice(start, start + len(middle))
        self.excess = np.zeros(len(self.weights))
        self.excess[self._folded] = np.maximum(solution.phase_sum(first, last, power=1) - first * middle, 0)
        self._length = repeats.length
        self._rows, self._sums = np.zeros((0, len(middle))), np.zeros((1, len(middle)))

    def mass(self, given: NDArray[np.bool_] | None) -> float:
        """The probability of a condition, which must be able to hold."""
        if (mass := 1.0 if given is None else float(self.weights @ given)) < _LEAST_CONDITION:
            raise NeverSeenError("that number of servers is never operative, or too rarely to compute with")
        return mass

    def distribution(self, values: Integers, grows: bool, given: NDArray[np.bool_] | None = None) -> TailDistribution:
        """Of a number that has these `values`, and if it `grows`, is one more at each further repeating level."""
        share = np.ones(len(values)) if given is None else given.astype(float)
        mass = self.mass(given)
        weights = self.weights * share / mass
        if not grows or self._repeats is None:
            return _sparse_distribution(values, weights)
        weights[self._folded] = 0
        listed, lowest, within = _sparse_distribution(values, weights), values[self._folded], share[self._folded] / mass
        return TailDistribution(
            lambda x: listed.tail(x) + float(self._beyond(int(min(x, 2.0**62)) + 1 - lowest) @ within)
        )

    def unfolded(self, neglect: float, most: float = _MOST_LISTED) -> tuple[Integers, Integers, Floats]:
        """(state, levels above it, probability) for single states that leave out at most the probability `neglect`."""
        states, above, weights = np.arange(len(self.weights)), np.zeros(len(self.weights), int), self.weights.copy()
        if self._repeats is not None:
            wanted = weights[self._folded].sum() - neglect / 2
            while self._sums[-1].sum() < wanted and len(self._rows) < self._length:
                if self._rows.size > most or not self._list(len(self._rows) + 1):
                    raise TooLargeError("the queue spreads over more states than the limit allows")
            height, phase = np.indices(self._rows.shape).reshape(2, -1)
            weights[self._folded] = 0
            states, above = np.append(states, phase + self._folded.start), np.append(above, height)
            weights = np.append(weights, self._rows)
        order = np.argsort(weights, kind="stable")
        kept = np.sort(order[np.searchsorted(np.cumsum(weights[order]), neglect / 2, side="right") :])
        return states[kept], above[kept], weights[kept]

    def _list(self, count: int) -> bool:
        """Keep the first levels of the repeating range one by one, if that many are few enough."""
        if count > (known := len(self._rows)):
            assert self._repeats is not None
            most = min(_MOST_LISTED // self._rows.shape[1], _MOST_LISTED_LEVELS)
            if count > most:
                return False
            first, count = self._repeats.first, int(min(max(count, 2 * known, 32), most, self._length))
            self._rows = np.vstack([self._rows, self._solution.levels(first + known, first + count - 1)])
            self._sums = np.vstack([self._sums[:1], np.cumsum(self._rows, axis=0)])
        return True

    def _beyond(self, skipped: Integers) -> Floats:
        """For each phase, its probability in the repeating range without the first `skipped` levels."""
        assert self._repeats is not None
        first, last = self._repeats
        skipped = skipped.clip(0, None if last is None else last - first + 1)
        low, high, phases = int(skipped.min()), int(skipped.max()), np.arange(len(skipped))
        if self._list(high):
            rest: Floats = self.weights[self._folded] - self._sums[skipped, phases]
            return np.where(skipped < self._length, rest, 0.0)
        window = self._solution.levels(first + low, first + high - 1) if high > low else []
        after = self._solution.phase_sum(first + high, last) if high < self._length else np.zeros(len(phases))
        return np.asarray(np.cumsum([after, *reversed(window)], axis=0)[high - skipped, phases])


def _sparse_distribution(values: Integers, weights: Floats) -> TailDistribution:
    distinct, which = np.unique(values, return_inverse=True)
    by_rank = tabulated(np.append(0.0, np.bincount(which, weights)))
    return TailDistribution(lambda x: by_rank.tail(int(np.searchsorted(distinct, x, side="right"))))
