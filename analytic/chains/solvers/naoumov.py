"""Naoumov's reduction (Naoumov, Krieger and Wagner, 1997; Tran 2002, section 3.3.4), here free of subtraction.

Each step eliminates every other level that is left. Every entry of G is accurate, however small, at any load.
"""

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON, Array
from queuecheck.analytic.chains.elimination import sojourn
from queuecheck.analytic.chains.repeating import Factors, Repeating
from queuecheck.analytic.chains.solvers import NoConvergenceError

_MOST_STEPS = 200


def first_passage(repeating: Repeating) -> tuple[Array, int]:
    passage, _, steps = _reduce(repeating, rising=False)
    return passage, steps


def rising_factors(repeating: Repeating) -> Factors:
    """The factors of levels that drift upwards, as those of a finite chain may."""
    passage, escape, _ = _reduce(repeating, rising=True)
    return Factors.from_passage(repeating, passage, escape)


def _reduce(repeating: Repeating, rising: bool) -> tuple[Array, Array, int]:
    """G, the chance of never coming down, and the number of steps."""
    down, local, up = repeating.grouped.stack
    first_down, censored = down, local
    negligible = EPSILON * repeating.grouped.stack.sum(axis=(0, 2))
    for step in range(1, _MOST_STEPS + 1):
        times = sojourn(local, (down + up).sum(axis=1))
        fall, rise = times @ down, times @ up
        returns = up @ fall
        censored = censored + returns
        local, down, up = local + returns + down @ rise, down @ fall, up @ rise
        leaving = up.sum(axis=1)
        if np.all(returns <= EPSILON * censored) and (rising or np.all(leaving <= negligible)):
            times = sojourn(censored, first_down.sum(axis=1) + leaving)
            return repeating.first_passage(times @ first_down), times[: repeating.phases] @ leaving, step
    raise NoConvergenceError(f"did not converge in {_MOST_STEPS} steps")
