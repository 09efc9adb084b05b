"""Naoumov's reduction (Naoumov, Krieger and Wagner, 1997; Tran 2002, section 3.3.4), here free of subtraction.

Each step eliminates every other level that is left, so after k steps a jump covers 2ᵏ levels. The paper goes on until
so long a rise has become impossible, which takes ever longer near saturation. Here it stops once so long a fall
forgets the phase that it starts in, since it is then known where every rise comes back. That gains what the shift
gains in cyclic reduction, and every entry of G stays accurate, however small.
"""

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON, NoConvergenceError, product
from queuecheck.analytic.chains.repeating import Factors, Repeating
from queuecheck.model.arrays import Floats
from queuecheck.model.gth import sojourn

_MOST_STEPS = 200
_TOLERANCE = 16 * EPSILON
_UNDERFLOW = 1e-290


class _Reduction:
    """The blocks between the levels that are left, and those within the lowest level."""

    def __init__(self, repeating: Repeating) -> None:
        grouped = repeating.grouped
        # As given, so that a diagonal or sparse block makes the first step cheap.
        self.down, self.up = (grouped.blocks.get(jump, grouped.stack[1 + jump]) for jump in (-1, 1))
        self.first_down, self.local = self.down, grouped.stack[1]
        self.lowest = self.local.copy()
        self.falling, self.rising = grouped.stack[0].sum(axis=1), grouped.stack[2].sum(axis=1)
        self._first_falling, self._ones = self.falling, np.ones(grouped.phases)

    def step(self) -> Floats:
        """Returns what was added to the rates within the lowest level."""
        times = sojourn(self.local, self.falling + self.rising)
        fall, rise = product(times, self.down), product(times, self.up)
        returns, local = product(self.up, fall), product(self.down, rise)
        local += returns
        local += self.local
        self.lowest += returns
        self.local, self.down, self.up = local, product(self.down, fall), product(self.up, rise)
        self.falling, self.rising = self.down.dot(self._ones), self.up.dot(self._ones)
        return returns

    def closed(self) -> tuple[Floats, float]:
        """The rates within the lowest level once every rise has come back, and a bound on their relative error.

        Wherever a rise comes back, it does so by a fall: as a mixture of the rows of `down`.
        """
        falls = self.falling > _UNDERFLOW
        if not falls.any():
            return self.lowest, 0.0 if self.rising.max() <= _UNDERFLOW else np.inf
        landings = self.down[falls] / self.falling[falls, None]
        least, most = landings.min(axis=0), landings.max(axis=0)
        rates = self.lowest + self.rising[:, None] * least
        doubt = self.rising[:, None] * (most - least)
        return rates, float((doubt / (rates + doubt + _UNDERFLOW)).max())

    def unmoved_by(self, returns: Floats) -> bool:
        return bool(np.all(returns <= EPSILON * self.lowest))

    def passage(self, rates: Floats, escaping: Floats | float = 0.0) -> tuple[Floats, Floats]:
        times = sojourn(rates, self._first_falling + escaping)
        return product(times, self.first_down), times


def first_passage(repeating: Repeating) -> tuple[Floats, int]:
    reduction, next_look = _Reduction(repeating), 1 if repeating.phases == 1 else 3
    negligible = EPSILON**2 * repeating.grouped.stack.sum(axis=(0, 2))
    for step in range(1, _MOST_STEPS + 1):
        returns = reduction.step()
        if step == next_look:
            rates, error = reduction.closed()
            # In a periodic chain a fall never forgets its phase, and only the paper's rule ends the reduction.
            if error <= _TOLERANCE or (np.all(reduction.rising <= negligible) and reduction.unmoved_by(returns)):
                return repeating.first_passage(reduction.passage(rates)[0]), step
            # The error is about squared by each step.
            next_look += 1 if error < 1e-4 else 2 if error < 0.5 else 3
    raise NoConvergenceError(f"did not converge in {_MOST_STEPS} steps")


def rising_factors(repeating: Repeating) -> Factors:
    """The factors of levels that drift upwards, as those of a finite chain may. Some rises never come back."""
    reduction = _Reduction(repeating)
    for _ in range(_MOST_STEPS):
        returns = reduction.step()
        if reduction.unmoved_by(returns) and returns.max() <= EPSILON**2 * reduction.rising.max():
            passage, times = reduction.passage(reduction.lowest, reduction.rising)
            escape = times[: repeating.phases] @ reduction.rising
            return Factors.from_passage(repeating, repeating.first_passage(passage), escape)
    raise NoConvergenceError(f"did not converge in {_MOST_STEPS} steps")
