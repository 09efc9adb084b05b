"""Cyclic reduction (Bini and Meini, 1996): eliminate every other level, again and again.

Without a last level it finds G, and the shift keeps the number of steps from growing with the load. Between the two
ends of a finite chain it needs no G and no subtraction, so it holds at any drift and for the smallest probabilities.
"""

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON, Array
from queuecheck.analytic.chains.elimination import sojourn
from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.analytic.chains.solvers import NoConvergenceError
from queuecheck.analytic.chains.spans import Crossing, Span, halves
from queuecheck.analytic.chains.subspaces import shifted_blocks

_MOST_STEPS = 64


def first_passage(repeating: Repeating) -> tuple[Array, int]:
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


class Reduction(Span):
    """Builds a span from its two halves, by eliminating the level between them."""

    entrywise = True

    def __init__(self, repeating: Repeating) -> None:
        super().__init__(repeating)
        nothing = np.zeros_like(self.local)
        self._crossings = {1: Crossing(nothing, self.up, self.down, nothing)}

    def crossing(self, length: int) -> Crossing:
        if length not in self._crossings:
            lower, upper = halves(length)
            from_low, from_high = self.weights(lower, upper)
            below, above = self.crossing(lower), self.crossing(upper)
            self._crossings[length] = Crossing(
                below.low_to_low + from_low @ below.high_to_low,
                from_low @ above.low_to_high,
                from_high @ below.high_to_low,
                above.high_to_high + from_high @ above.low_to_high,
            )
            self.steps += 1
        return self._crossings[length]

    def _weights(self, lower: int, upper: int) -> tuple[Array, Array]:
        below, above = self.crossing(lower), self.crossing(upper)
        exits = (below.high_to_low + above.low_to_high).sum(axis=1)
        times = sojourn(self.local + below.high_to_high + above.low_to_low, exits)
        return below.low_to_high @ times, above.high_to_low @ times
