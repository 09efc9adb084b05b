"""Distributions of a number of jobs or of a time, known by their tails."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.errors import UnsupportedError

_TIE = 1e-12
_CLEAR_OF_NEGLECT = 500
_FARTHEST = 1e200


@dataclass(frozen=True)
class TailDistribution:
    tail: Callable[[float], float]
    """P(X > x) for a finite x >= 0, which is a whole number if there is no `scale`."""
    scale: float | None = None
    """A typical value of a continuous variable."""
    neglected: float = 1e-16
    """The probability that rounding or a truncation may have left out."""
    atoms: tuple[float, ...] = ()
    """In order, values of a time that have a probability of their own. A percentile falls on one exactly."""
    late: Callable[[float], float] | None = None
    """P(X > x, or the job is lost), where that differs from the tail."""

    def cdf(self, points: Floats) -> Floats:
        def at(point: float) -> float:
            if not 0 <= point < math.inf:
                return point if math.isnan(point) else float(point > 0)
            return 1 - self.tail(point if self.scale else math.floor(point))

        return np.clip([at(point) for point in points.tolist()], 0.0, 1.0)

    def percentile(self, level: float) -> float:
        """The smallest x with P(X <= x) >= level."""
        if 1 - level < _CLEAR_OF_NEGLECT * self.neglected:
            raise UnsupportedError(
                f"the percentile lies too near the probability of {self.neglected:.0e} that is neglected"
            )
        # The allowance keeps an exact tie of a discrete variable from falling to rounding.
        tied = (1 - level) * (1 + _TIE)
        allowed = 1 - level if self.scale else tied
        if self.tail(0) <= tied:
            return 0.0
        first = bisect_left(self.atoms, True, key=lambda atom: self.tail(atom) <= tied)
        if first < len(self.atoms) and self.tail(self.atoms[first] * (1 - 1e-11)) > tied:
            return self.atoms[first]
        low, high = 0.0, self.scale or 1.0
        while self.tail(high) > allowed:
            low, high = high, high * (1.5 if self.scale else 2)
            if high > _FARTHEST:
                raise UnsupportedError("the percentile lies farther out than rounding lets the tail be followed")
        if self.scale:
            return _falling_root(lambda time: self.tail(time) - allowed, low, high)
        while low < (middle := (low + high) // 2) < high:
            low, high = (low, middle) if self.tail(middle) <= allowed else (middle, high)
        return high


def _falling_root(function: Callable[[float], float], low: float, high: float) -> float:
    """To twelve digits, by Ridders' method (1979). Importing SciPy's own takes longer than most whole answers."""
    above, below, guess = function(low), function(high), math.inf
    while below < 0 and high - low > 1e-12 * high:
        middle, earlier = (low + high) / 2, guess
        value = function(middle)
        guess = middle + (middle - low) * value / math.hypot(value, math.sqrt(above) * math.sqrt(-below))
        if abs(guess - earlier) <= 1e-12 * guess:
            return guess
        for point, found in ((middle, value), (guess, function(guess))):
            if found > 0 and point > low:
                low, above = point, found
            elif found <= 0 and point < high:
                high, below = point, found
    return high


def mixture(parts: Sequence[tuple[TailDistribution, float]]) -> TailDistribution:
    """Of distributions with weights that need not sum to 1."""
    if len(parts) == 1:
        return parts[0][0]
    whole = math.fsum(weight for _, weight in parts)
    return TailDistribution(
        tail=lambda x: math.fsum(part.tail(x) * weight for part, weight in parts) / whole,
        scale=math.fsum((part.scale or 0) * weight for part, weight in parts) / whole or None,
        neglected=max(part.neglected for part, _ in parts),
        atoms=tuple(sorted({atom for part, _ in parts for atom in part.atoms})),
        late=lambda x: math.fsum((part.late or part.tail)(x) * weight for part, weight in parts) / whole,
    )


def tabulated(masses: Floats) -> TailDistribution:
    """From P(X = 0), P(X = 1), and so on."""
    tails = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
    return TailDistribution(lambda x: float(tails[min(int(x), len(tails) - 1)]))


def thinned(known: Integers, unseen: Integers, share: float, masses: Floats) -> TailDistribution:
    """Of `known` plus a binomial number out of `unseen`, where the pairs have the given probabilities."""
    from scipy.special import bdtrc

    width = int(known.max()) + 1
    pairs, which = np.unique(unseen * width + known, return_inverse=True)
    trials, sure = np.divmod(pairs, width)
    weights = np.bincount(which, masses)
    return TailDistribution(lambda x: float(weights @ bdtrc(np.clip(x - sure, -1, trials), trials, share)))
