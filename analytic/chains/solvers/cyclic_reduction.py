"""Cyclic reduction (Bini and Meini, 1996): eliminate every other level, again and again.

Without a last level it finds G, and the shift keeps the number of steps from growing with the load. Between the two
ends of a finite chain it needs no G: see `Span`.
"""

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON, NoConvergenceError
from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.analytic.chains.solvers.subspaces import shifted_blocks
from queuecheck.model.arrays import Floats

_MOST_STEPS = 64


def first_passage(repeating: Repeating) -> tuple[Floats, int]:
    first_down, local, up, shift = shifted_blocks(repeating)
    size, down = len(local), first_down
    pivot = -local
    censored = pivot.copy()
    for step in range(1, _MOST_STEPS + 1):
        moves = np.linalg.solve(pivot, np.concatenate([down, up], axis=1))
        products = np.concatenate([down, up]) @ moves
        returns = products[size:, :size]
        censored -= returns
        down, up = products[:size, :size], products[size:, size:]
        if np.abs(down).max() * np.abs(up).max() * size < EPSILON * np.abs(pivot).max():
            return repeating.first_passage(np.linalg.solve(censored, first_down) + shift), step
        pivot = pivot - returns - products[:size, size:]
    raise NoConvergenceError(f"did not converge in {_MOST_STEPS} steps")
