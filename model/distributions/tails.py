"""Integrals over a distribution, and the weight of its tail, for the cases that have no formula."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from queuecheck.model.arrays import Floats

_FARTHEST = (1e60, 1e30, 1e15, 1e8, 1e4)


def tail_index(log_density: Callable[[Floats], Floats], scale: float, whole: bool = False) -> float:
    """The α of a density that falls like t^-(α + 1), read as far out as it can be computed; infinite if it is 0 there.

    Probabilities of `whole` numbers lose their digits sooner than densities do.
    """
    times = np.ceil(np.array(_FARTHEST[3:]) * max(scale, 1)) if whole else np.array(_FARTHEST) * scale
    with np.errstate(all="ignore"):
        slopes = -np.diff(log_density(times)) / np.diff(np.log(times)) - 1
    found = slopes[np.isfinite(slopes) & (slopes > 0)]
    return round(float(found[0]), 3 if whole else 7) if len(found) else math.inf


def decay_rate(log_density: Callable[[Floats], Floats], scale: float) -> float:
    """The θ of a density that falls like exp(-θt): 0 if it falls more slowly, infinite if faster, NaN if unclear."""
    times = np.ceil(scale * np.array([1e2, 2e2, 4e2, 1e6, 2e6, 4e6]))
    with np.errstate(all="ignore"):
        slopes = (-np.diff(log_density(times)) / np.diff(times))[[0, 1, 3, 4]]
    if not np.isfinite(slopes[:2]).all():
        return math.nan
    near, far = slopes[2:] if np.isfinite(slopes).all() else slopes[:2]
    return float(far) if math.isclose(near, far, rel_tol=5e-3) else math.inf if far > near else 0.0


def integral(function: Callable[[float], Any], knots: list[float]) -> Any:
    """From the first of the `knots` to the last, on a logarithmic scale, so that a long tail takes few points."""
    from scipy.integrate import quad_vec

    logs = sorted({math.log(knot) for knot in knots})

    def in_logs(log: float) -> Any:
        return function(time := math.exp(log)) * time

    with np.errstate(all="ignore"):
        return quad_vec(in_logs, logs[0], logs[-1], points=logs[1:-1], epsabs=1e-300, epsrel=1e-11, limit=400)[0]
