"""What every distribution of a time can tell. Engines draw the samples."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from pydantic import Field

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions import tails
from queuecheck.model.spec.base import Spec

DERIVED: Any = Field(default_factory=lambda: math.nan)
"""The default of a field that is filled in from its alternatives."""


class Phases(NamedTuple):
    """A phase-type distribution: the time until a chain that starts by `initial` leaves the phases of `generator`."""

    initial: Floats
    generator: Floats

    @property
    def exit_rates(self) -> Floats:
        rates = -self.generator.sum(axis=1)
        return np.where(rates > 1e-12 * -self.generator.diagonal(), rates, 0.0)


class Atoms(NamedTuple):
    """The values of a discrete distribution, with their probabilities."""

    values: Floats
    probabilities: Floats


class Distribution(Spec):
    """A random time. A moment that does not exist is infinite, and what cannot be known is NaN."""

    if TYPE_CHECKING:

        @property
        def mean(self) -> float: ...

    def moment(self, order: int) -> float:
        """E[X ** order]."""
        return math.nan

    def phase_type(self) -> Phases | None:
        """An exact phase-type form, if there is one."""
        return None

    @property
    def is_phase_type(self) -> bool:
        return self.phase_type() is not None

    @property
    def exponential_rate(self) -> float | None:
        """The rate, if the time is exponential."""
        return None

    @property
    def tail_index(self) -> float:
        """The order from which on moments are infinite."""
        return math.inf

    @property
    def decay_rate(self) -> float:
        """The θ below which E[exp(θX)] is finite: 0 for a heavy tail."""
        return math.inf

    @property
    def is_zero(self) -> bool:
        return self.support[1] == 0

    def _scv_given(self, mean: float) -> float:
        """The squared coefficient of variation, from whichever of the keys `scv` and `sd` was given."""
        key = self._one_of("scv", "sd")
        return float(getattr(self, key) if key == "scv" else (getattr(self, key) / mean) ** 2)

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return (float(min(self.atoms.values)), float(max(self.atoms.values))) if self.atoms else (0.0, math.inf)

    @property
    def atoms(self) -> Atoms | None:
        """None if the distribution is continuous."""
        return None

    @property
    def typical(self) -> float:
        """A finite time of the distribution's own size."""
        return self.mean

    def survival(self, times: Floats) -> Floats:
        """P(X > t), with its digits also in the far tail."""
        assert self.atoms, "a continuous distribution has a formula of its own"
        order = np.argsort(self.atoms.values)
        above = np.append(np.cumsum(self.atoms.probabilities[order][::-1])[::-1], 0)
        return np.asarray(above[np.searchsorted(self.atoms.values[order], times, side="right")])

    def density(self, times: Floats) -> Floats:
        """The density of a continuous distribution, within its support."""
        return np.full(np.shape(times), math.nan)

    def knots(self) -> list[float]:
        """Increasing times that span all but a negligible probability, and lie closest where it is concentrated."""
        (low, high), middle = self.support, self.typical
        near = middle * (1 + np.outer([-1, 1], 10.0 ** -np.arange(0.5, 6)).ravel())
        times = np.unique(np.append(middle * 10.0 ** np.r_[-60:-6:6, -6:6, 6:61:6], [middle, *near]).clip(low, high))
        spent = np.flatnonzero(self.survival(times) <= 0) if math.isinf(self.tail_index) else np.empty(0, int)
        return [float(time) for time in (times[: spent[0] + 1] if len(spent) else times)]

    def expect(self, function: Callable[[float], Any]) -> Any:
        """E[function(X)], for a function of one time that gives a number or an array, real or complex."""
        if self.atoms:
            return sum(weight * function(value) for value, weight in zip(*self.atoms, strict=True))
        knots = self.knots()
        below = 0 if self.support[0] else 1 - self.survival(np.array(knots[0]))
        return below * function(knots[0]) + tails.integral(lambda t: function(t) * self.density(np.array(t)), knots)
