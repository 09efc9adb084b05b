"""Distributions of a time that are not phase-type, and the base of all. They give moments; engines draw the samples."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from queuecheck.model.arrays import Floats
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import Listed, NonNegative, Positive, Weights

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


class Distribution(Spec):
    """A random time. `mean` and the moments are NaN where they cannot be known."""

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


class Deterministic(Distribution):
    """A constant, given as `value`, `mean` or `rate`.

    >>> time = qc.Deterministic(value=2)
    """

    dist: Literal["deterministic"] = "deterministic"
    value: Positive = DERIVED
    mean: Positive = DERIVED
    rate: Positive = DERIVED

    @model_validator(mode="after")
    def _complete(self) -> Self:
        value = {"value": self.value, "mean": self.mean, "rate": 1 / self.rate}[self._one_of("value", "mean", "rate")]
        self._derive(value=value, mean=value, rate=1 / value)
        return self

    def moment(self, order: int) -> float:
        return self.value**order


class Uniform(Distribution):
    """Equally likely anywhere from `low` to `high`.

    >>> time = qc.Uniform(low=1, high=3)
    """

    dist: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low = {self.low:g} is not below high = {self.high:g}; lower it")
        return self

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return math.fsum(self.low**power * self.high ** (order - power) for power in range(order + 1)) / (order + 1)


class Lognormal(Distribution):
    """A lognormal time, given by the `mean` and `scv` of the time itself, not of its logarithm.

    >>> time = qc.Lognormal(mean=2, scv=0.5)
    """

    dist: Literal["lognormal"] = "lognormal"
    mean: Positive = Field()
    scv: Positive

    @property
    def log_deviation(self) -> float:
        return math.sqrt(math.log1p(self.scv))

    @property
    def log_mean(self) -> float:
        return math.log(self.mean) - math.log1p(self.scv) / 2

    def moment(self, order: int) -> float:
        return self.mean**order * (1 + self.scv) ** (order * (order - 1) // 2)


class Weibull(Distribution):
    """P(X > t) = exp(-(t / scale) ** shape), given by `shape` and either `scale` or `mean`.

    >>> time = qc.Weibull(shape=1.5, mean=100)
    """

    dist: Literal["weibull"] = "weibull"
    shape: Positive
    scale: Positive = DERIVED
    mean: Positive = DERIVED

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.shape < 0.05:
            raise ValueError(f"shape = {self.shape:g} gives a tail too heavy to compute with; give 0.05 or more")
        mean_per_scale = math.gamma(1 + 1 / self.shape)
        scale = self.scale if self._one_of("scale", "mean") == "scale" else self.mean / mean_per_scale
        self._derive(scale=scale, mean=scale * mean_per_scale)
        return self

    def moment(self, order: int) -> float:
        return self.scale**order * math.gamma(1 + order / self.shape)


class Empirical(Distribution):
    """One of `values`: equally likely, or with the given `probabilities`.

    >>> time = qc.Empirical(values=[1, 2, 5], probabilities=[0.5, 0.3, 0.2])
    """

    dist: Literal["empirical"] = "empirical"
    values: Listed[NonNegative]
    probabilities: Weights = ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.probabilities:
            self._derive(probabilities=tuple(1 / len(self.values) for _ in self.values))
        if len(self.probabilities) != len(self.values):
            raise ValueError(f"{len(self.values)} values have {len(self.probabilities)} probabilities; give one each")
        if not self.mean > 0:
            raise ValueError("the mean is 0; give at least one positive value")
        return self

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return math.fsum(weight * value**order for value, weight in zip(self.values, self.probabilities, strict=True))


class Custom(Distribution):
    """A user's own: a frozen `scipy.stats` distribution, or a function from a NumPy generator to one time."""

    source: Any

    @model_validator(mode="after")
    def _never_negative(self) -> Self:
        if hasattr(self.source, "rvs"):
            try:
                lowest = self.source.support()[0]
            except (TypeError, AttributeError):
                raise ValueError("the distribution lacks its parameters; freeze it, as in stats.gamma(2)") from None
            if not lowest >= 0:
                raise ValueError(f"the distribution starts at {lowest:g}, but a time cannot be negative; truncate it")
        return self

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return float(self.source.moment(order)) if hasattr(self.source, "rvs") else math.nan

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        """`count` samples, unchecked."""
        if hasattr(self.source, "rvs"):
            return np.asarray(self.source.rvs(size=count, random_state=generator), dtype=float)
        function: Callable[[np.random.Generator], float] = self.source
        return np.array([function(generator) for _ in range(count)], dtype=float)

    def description(self) -> Any:
        return self.source
