"""Gauss's rule on panels, which are halved until they follow the kinks and jumps of a survival function."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss, legint, legval, legvander

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError

ORDER = 16
POINTS, WEIGHTS = leggauss(ORDER)
# Lobatto's rule is the check, because it looks at the very ends of a panel, where Gauss's would miss a jump.
_CHECK_POINTS = np.r_[-1, Legendre.basis(ORDER).deriv().roots(), 1]
_CHECK_WEIGHTS = 2 / (ORDER * (ORDER + 1) * Legendre.basis(ORDER)(_CHECK_POINTS) ** 2)
_PARTIAL = legval(POINTS, legint(np.linalg.inv(legvander(POINTS, ORDER - 1)), lbnd=-1)).T
_MOST_PANELS = 100_000


def gauss_rule(edges: Floats) -> tuple[Floats, Floats]:
    """Points and weights, with a row for each panel."""
    halves = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + halves * (POINTS + 1), halves * WEIGHTS


def refined(function: Callable[[Floats], Floats], edges: Floats, scale: float) -> Floats:
    """The edges, with more where a function between 0 and 1 needs them. Its integral is of the size of `scale`."""
    found, lows, highs = [edges], edges[:-1], edges[1:]
    while len(lows):
        halves = (highs - lows) / 2
        gauss, check = (
            function((lows[:, None] + halves[:, None] * (points + 1)).ravel()).reshape(len(lows), -1) @ weights
            for points, weights in ((POINTS, WEIGHTS), (_CHECK_POINTS, _CHECK_WEIGHTS))
        )
        rough = (abs(gauss - check) * halves > 1e-15 * scale + 1e-13 * gauss * halves) & (halves > 1e-15 * highs)
        found.append(middles := (lows + halves)[rough])
        lows, highs = np.r_[lows[rough], middles], np.r_[middles, highs[rough]]
        if sum(map(len, found)) > _MOST_PANELS:
            raise UnsupportedError("a time has a distribution too rough to integrate")
    return np.unique(np.concatenate(found))


def graded(end: float, panels: int, scale: float) -> Floats:
    """Equal panels up to `end`, and ever smaller ones towards 0, so that a time of the given scale is not missed."""
    small = scale * 2.0 ** np.arange(-8, max(np.log2(end / panels / scale), 0))
    return np.union1d(np.linspace(0, end, panels + 1), small[small < end])


def running_integral(values: Floats, weights: Floats) -> Floats:
    """The integral from the first edge to each point of `gauss_rule`, of a function with these values there."""
    whole = (values * weights).sum(axis=1, keepdims=True)
    return np.asarray(np.cumsum(whole, axis=0) - whole + values @ _PARTIAL.T * weights.sum(axis=1, keepdims=True) / 2)
