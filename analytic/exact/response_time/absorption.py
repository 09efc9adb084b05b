"""The time until a chain is left, by uniformisation: sums of positive terms only."""

import math
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.special import gammaln

from queuecheck.analytic.exact.budget import Budget
from queuecheck.model.arrays import Floats

STEP_OVERHEAD = 4_000
"""The multiplications that take as long as one pass of a loop."""
_GONE = 1e-18
_DEVIATIONS = 9


def poisson_weights(mean: float) -> tuple[int, Floats]:
    """The least count that matters, and the probabilities from there on. Less than 10⁻¹⁸ is left out."""
    if not mean:
        return 0, np.ones(1)
    spread = _DEVIATIONS * math.sqrt(mean) + 30 * min(1, mean) ** 0.25
    counts = np.arange(max(0, int(mean - spread)), int(mean + spread) + 4)
    logarithms = counts * math.log(mean) - gammaln(counts + 1)
    weights = np.exp(logarithms - logarithms.max())
    return int(counts[0]), weights / weights.sum()


class Absorption:
    """Starts by `start`, moves by the sparse `rates`, and is left at the rates `leaving`, which include `losing`."""

    def __init__(
        self, start: Floats, rates: Any, leaving: Floats, budget: Budget, losing: Floats | None = None
    ) -> None:
        total = rates.sum(axis=1) + leaving
        self._pace = float(total.max(initial=0)) or 1.0
        self._step = (rates + diags_array(self._pace - total)).T / self._pace if len(start) else np.zeros((0, 0))
        self._cost = self._step.size + len(start) + STEP_OVERHEAD
        self._vector, self._budget = start, budget
        self._losing = losing / self._pace if losing is not None and losing.any() else None
        self._series = np.array([[start.sum(), 0.0]])
        """After 0, 1, ... steps, the probability of still being in the chain, and that of having been lost."""

    def require_reach(self, time: float) -> None:
        """Refuse at once if the budget cannot last until this time."""
        self._budget.require(multiplications=self._cost * self._pace * time)

    def tail(self, time: float) -> float:
        return float(self._at(time)[0])

    def late(self, time: float) -> float:
        """The probability of being lost by then, or still there."""
        return float(self._at(time).sum())

    def _at(self, time: float) -> Floats:
        mean = self._pace * time
        self._extend(mean + _DEVIATIONS * math.sqrt(mean) + 35)
        ended: Floats = self._series[-1] * [0, 1]
        if mean - _DEVIATIONS * math.sqrt(mean) - 30 > len(self._series):
            return ended
        first, weights = poisson_weights(mean)
        known = self._series[first : first + len(weights)]
        return np.asarray(weights[: len(known)] @ known + weights[len(known) :].sum() * ended)

    def _extend(self, steps: float) -> None:
        while (known := len(self._series)) < steps and self._series[-1, 0] > _GONE:
            more = np.zeros((int(min(steps - known + 1, known + 100)), 2))
            self._budget.spend(multiplications=self._cost * len(more))
            for index in range(len(more)):
                if self._losing is not None:
                    more[index, 1] = self._vector @ self._losing
                self._vector = self._step @ self._vector
                more[index, 0] = self._vector.sum()
                if index % 32 == 0:
                    # Numbers that underflow are many times slower to multiply.
                    self._vector[self._vector < 1e-100] = 0
            more[:, 1] = self._series[-1, 1] + more[:, 1].cumsum()
            self._series = np.vstack([self._series, more])
