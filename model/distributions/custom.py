"""A user's own distribution. SciPy's formulas for moments hold only where those exist, so none is taken on trust."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions import tails
from queuecheck.model.distributions.base import Atoms, Distribution

_MOST_ATOMS = 1_000_000
_AGREEMENT = 1e-5


def is_scipy(value: object) -> bool:
    """Whether it is a `scipy.stats` distribution, of the older kind or the newer."""
    return hasattr(value, "rvs") or (hasattr(value, "sample") and hasattr(value, "ccdf"))


class Custom(Distribution):
    """A `scipy.stats` distribution, or a function from a NumPy generator to one time."""

    source: Any

    @model_validator(mode="after")
    def _is_one_time(self) -> Self:
        if is_scipy(self.source):
            try:
                lowest = self.source.support()[0]
            except (TypeError, AttributeError):
                raise ValueError("the distribution lacks its parameters; freeze it, as in stats.gamma(2)") from None
            if np.ndim(lowest):
                raise ValueError("the distribution has an array for a parameter; give single numbers, as in scale=1")
            if math.isnan(lowest):
                raise ValueError("SciPy does not accept the distribution's parameters; correct them")
            if lowest < 0:
                raise ValueError(f"the distribution starts at {lowest:g}, but a time cannot be negative; truncate it")
        return self

    def _call(self, older: str, newer: str, *arguments: Any) -> Any:
        if not is_scipy(self.source):
            return np.full(np.shape(arguments[0]), math.nan)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return getattr(self.source, older if hasattr(self.source, "rvs") else newer)(*arguments)

    def survival(self, times: Floats) -> Floats:
        return np.asarray(self._call("sf", "ccdf", times), dtype=float)

    def density(self, times: Floats) -> Floats:
        return np.asarray(self._call("pdf", "pdf", times), dtype=float)

    @cached_property
    def _discrete(self) -> bool:
        if hasattr(self.source, "rvs"):
            return hasattr(getattr(self.source, "dist", self.source), "pmf")
        return is_scipy(self.source) and bool(np.isinf(self.source.pdf(self.source.median())))

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self.source.support() if is_scipy(self.source) else (0, math.inf)
        return float(low), float(high)

    @cached_property
    def typical(self) -> float:
        return float(self._call("ppf", "icdf", 0.5)) or 1.0

    @cached_property
    def atoms(self) -> Atoms | None:
        if not self._discrete:
            return None
        listed = getattr(getattr(self.source, "dist", self.source), "xk", None)
        low, high = self.support
        if listed is None:
            listed = np.arange(min(high - low + 1, _MOST_ATOMS))
        values = np.asarray(listed - listed[0] + low, dtype=float)
        weights = np.asarray(self._call("pmf", "pmf", values), dtype=float)
        return Atoms(values[weights > 0], weights[weights > 0])

    @cached_property
    def tail_index(self) -> float:
        if not is_scipy(self.source):
            return math.nan
        if math.isfinite(self.support[1]):
            return math.inf
        name, low = "logpmf" if self._discrete else "logpdf", self.support[0]
        return tails.tail_index(lambda times: self._call(name, name, low + times), self.typical, self._discrete)

    @cached_property
    def decay_rate(self) -> float:
        if not is_scipy(self.source) or math.isfinite(self.support[1]):
            return self.tail_index
        name, low = "logpmf" if self._discrete else "logpdf", self.support[0]
        return tails.decay_rate(lambda times: self._call(name, name, low + times), self.typical)

    @property
    def mean(self) -> float:
        return self.moment(1)

    @cached_property
    def _moments(self) -> dict[int, float]:
        return {}

    def moment(self, order: int) -> float:
        if order not in self._moments:
            self._moments[order] = self._checked_moment(order)
        return self._moments[order]

    def _checked_moment(self, order: int) -> float:
        if not order < self.tail_index:
            return math.nan if math.isnan(self.tail_index) else math.inf
        found = self._moment_by_sum(order) if self.atoms else self._moment_by_integral(order)
        with suppress(Exception):  # SciPy's formula has more digits, if it is right
            claimed = float(self._call("moment", "moment", order))
            if math.isclose(claimed, found, rel_tol=_AGREEMENT):
                return claimed
        return found if found >= 0 else math.nan

    def _moment_by_sum(self, order: int) -> float:
        assert self.atoms
        values, weights = self.atoms
        if math.isinf(self.tail_index) and weights.sum() < 1 - 1e-9:
            return math.nan
        beyond = weights[-1] * values[-1] ** (order + 1) / (self.tail_index - order)
        return float(weights @ values**order + beyond)

    def _moment_by_integral(self, order: int) -> float:
        """By the survival function, which is bounded, and far out by the density, which keeps its digits there."""
        knots, unbounded = self.knots(), math.isinf(self.support[1])
        far = next((time for time in knots if self.survival(np.array(time)) < 1e-6 and unbounded), knots[-1])
        body = [time for time in knots if time <= far]
        total = knots[0] ** order + tails.integral(
            lambda time: order * time ** (order - 1) * self.survival(np.array(time)), body
        )
        if far < knots[-1]:
            tail = [time for time in knots if time >= far]
            total += tails.integral(lambda time: (time**order - far**order) * self.density(np.array(time)), tail)
        if unbounded:
            total += knots[-1] ** (order + 1) * self.density(np.array(knots[-1])) / (self.tail_index - order)
        return float(total)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        """`count` samples, unchecked."""
        if hasattr(self.source, "rvs"):
            return np.asarray(self.source.rvs(size=count, random_state=generator), dtype=float)
        if is_scipy(self.source):
            return np.asarray(self.source.sample(count, rng=generator), dtype=float)
        function: Callable[[np.random.Generator], float] = self.source
        return np.array([function(generator) for _ in range(count)], dtype=float)

    def description(self) -> Any:
        return self.source
