"""The time until a chain is left, by uniformisation: sums of positive terms only."""

import math
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.special import gammaln

from queuecheck.analytic.exact.budget import Budget
from queuecheck.model.arrays import Floats

_GONE = 1e-18
_STEP_OVERHEAD = 4_000  # the multiplications that take as long as one pass of the loop
_DEVIATIONS = 9


class Absorption:
    """Starts by `start`, moves by the sparse `rates`, and is left at the rates `leaving`."""

    def __init__(self, start: Floats, rates: Any, leaving: Floats, budget: Budget) -> None:
        total = rates.sum(axis=1) + leaving
        self._pace = float(total.max())
        self._step = (rates + diags_array(self._pace - total)).T
        self._step.data /= self._pace
        self._cost = self._step.nnz + len(start) + _STEP_OVERHEAD
        self._vector, self._budget = start, budget
        self._remaining = np.array([start.sum()])
        """The probability of still being in the chain after 0, 1, ... steps."""

    def require_reach(self, time: float) -> None:
        """Refuse at once if the budget cannot last until this time."""
        self._budget.require(multiplications=self._cost * self._pace * time)

    def tail(self, time: float) -> float:
        if not (mean := self._pace * time):
            return float(self._remaining[0])
        spread = _DEVIATIONS * math.sqrt(mean) + 30
        self._extend(mean + spread)
        if mean - spread > len(self._remaining):
            return 0.0
        steps = np.arange(max(0, int(mean - spread)), int(mean + spread))
        logarithms = steps * math.log(mean) - gammaln(steps + 1)
        weights = np.exp(logarithms - logarithms.max())
        remaining = self._remaining[steps[0] : steps[-1] + 1]
        return float(weights[: len(remaining)] @ remaining / weights.sum())

    def _extend(self, steps: float) -> None:
        while (known := len(self._remaining)) < steps and self._remaining[-1] > _GONE:
            more = np.empty(int(min(steps - known + 1, known + 100)))
            self._budget.spend(multiplications=self._cost * len(more))
            for index in range(len(more)):
                self._vector = self._step @ self._vector
                more[index] = self._vector.sum()
                if index % 32 == 0:
                    # Numbers that underflow are many times slower to multiply.
                    self._vector[self._vector < 1e-100] = 0
            self._remaining = np.append(self._remaining, more)
