"""The distribution of a time with a smooth density, from its Laplace transform, at a fixed cost for each point."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from queuecheck.model.arrays import Floats
from queuecheck.model.results.metrics import percentile_of, threshold_of

Complex = NDArray[np.complex128]

_SMALLEST_TAIL = 1e-7  # the inversion is good to about 1e-11, which leaves a percentile further out too rough


def _euler_rule(half: int) -> tuple[Complex, Floats]:
    """Abate and Whitt's points and weights: f(t) ≈ Σ weight · Re F(point / t) / t, for the Laplace transform F."""
    terms = np.arange(2 * half + 1)
    averaged = np.cumsum([math.comb(half, count) / 2**half for count in range(half)])[::-1]
    weights = np.concatenate([[0.5], np.ones(half), averaged]) * (-1.0) ** terms * 10 ** (half / 3)
    return half * math.log(10) / 3 + 1j * math.pi * terms, weights


_POINTS, _WEIGHTS = _euler_rule(17)


class InvertedTime(ABC):
    positive = 1.0
    """The probability that the time is not 0."""

    @abstractmethod
    def tail_transform(self, s: Complex) -> Complex:
        """The Laplace transform of P(time > t)."""

    def mean(self) -> float:
        return float(self.tail_transform(np.zeros(1, complex))[0].real)

    def _tail(self, time: float) -> float:
        if not 1e-100 < time < 1e100:
            return 1.0 if time < 0 else self.positive * (time < 1)
        return float(_WEIGHTS @ self.tail_transform(_POINTS / time).real) / time

    def cdf(self, points: Floats) -> Floats:
        return np.array([1 - self._tail(time) for time in points]).clip(0, 1)

    def percentile(self, level: float) -> float:
        if self.positive <= 1 - level:
            return 0.0
        low = high = self.mean()
        if min(level, 1 - level) < _SMALLEST_TAIL or not low > 0:
            return math.nan
        while self._tail(high) > 1 - level:
            low, high = high, 4 * high
        while self._tail(low) <= 1 - level:
            low, high = low / 4, low
        return float(brentq(lambda time: self._tail(time) - (1 - level), low, high, xtol=1e-10 * low))


def time_row(times: Mapping[str, InvertedTime], metric: str) -> float:
    """A metric of the `"response"` or the `"wait"`, or NaN if it is not among the `times`."""
    if (percentile := percentile_of(metric)) and percentile.of in times:
        return times[percentile.of].percentile(percentile.level)
    if (threshold := threshold_of(metric)) and threshold.of in times:
        return float(times[threshold.of].cdf(np.array([threshold.limit]))[0])
    return times["wait"].positive if metric == "wait_probability" and "wait" in times else math.nan
