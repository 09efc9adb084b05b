"""Logarithmic reduction (Latouche and Ramaswami, 1993; Tran 2002, section 3.3.3), here free of subtraction.

After k steps, G holds the paths down that stay within 2ᵏ levels.
"""

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON, NoConvergenceError
from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.model.arrays import Floats
from queuecheck.model.gth import sojourn

_MOST_STEPS = 200
# With no drift, rounding alone lets a few paths escape.
_NEVER_BACK = 1e-12


def first_passage(repeating: Repeating) -> tuple[Floats, int]:
    down, local, up = repeating.grouped.stack
    times = sojourn(local, (down + up).sum(axis=1))
    fall, rise = times @ down, times @ up
    passage, still_above = fall, rise
    for step in range(1, _MOST_STEPS + 1):
        down, up = fall @ fall, rise @ rise
        visits = sojourn(fall @ rise + rise @ fall, (down + up).sum(axis=1))
        fall, rise = visits @ down, visits @ up
        gained = still_above @ fall
        passage, still_above = passage + gained, still_above @ rise
        if still_above.max() <= _NEVER_BACK and np.all(gained <= EPSILON * passage):
            return repeating.first_passage(passage), step
    raise NoConvergenceError(f"did not converge in {_MOST_STEPS} steps")
