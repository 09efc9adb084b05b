"""The named distributions that are not phase-type."""

import math
from itertools import combinations_with_replacement
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import DERIVED, Atoms, Distribution
from queuecheck.model.spec.fields import Listed, NonNegative, Positive, Weights

_TINY = 1e-200


def normal_tail(deviations: Floats) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(-deviations))


def normal_density(deviations: Floats) -> Floats:
    return np.exp(-np.square(deviations) / 2) / math.sqrt(2 * math.pi)


class Deterministic(Distribution):
    """A constant, given as `value`, `mean` or `rate`.

    >>> time = qc.Deterministic(value=2)
    """

    dist: Literal["deterministic"] = "deterministic"
    value: NonNegative = DERIVED
    mean: NonNegative = DERIVED
    rate: Positive = DERIVED

    @model_validator(mode="after")
    def _complete(self) -> Self:
        value = {"value": self.value, "mean": self.mean, "rate": 1 / self.rate}[self._one_of("value", "mean", "rate")]
        self._derive(value=value, mean=value, rate=1 / value if value else math.inf)
        return self

    def moment(self, order: int) -> float:
        return self.value**order

    @property
    def atoms(self) -> Atoms:
        return Atoms(np.array([self.value]), np.ones(1))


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

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def survival(self, times: Floats) -> Floats:
        return np.clip((self.high - times) / (self.high - self.low), 0, 1)

    def density(self, times: Floats) -> Floats:
        return np.full(np.shape(times), 1 / (self.high - self.low))


class Lognormal(Distribution):
    """A lognormal time, given by the `mean` and the `scv` or `sd` of the time itself, not of its logarithm.

    >>> time = qc.Lognormal(mean=2, scv=0.5)
    """

    dist: Literal["lognormal"] = "lognormal"
    mean: Positive = Field()
    scv: Positive = DERIVED
    sd: Positive = DERIVED

    @model_validator(mode="after")
    def _complete(self) -> Self:
        scv = self._scv_given(self.mean)
        self._derive(scv=scv, sd=self.mean * math.sqrt(scv))
        return self

    @property
    def log_deviation(self) -> float:
        return math.sqrt(math.log1p(self.scv))

    @property
    def log_mean(self) -> float:
        return math.log(self.mean) - math.log1p(self.scv) / 2

    def moment(self, order: int) -> float:
        return self.mean**order * (1 + self.scv) ** (order * (order - 1) // 2)

    def _standardised(self, times: Floats) -> Floats:
        return (np.log(np.maximum(times, _TINY)) - self.log_mean) / self.log_deviation

    def survival(self, times: Floats) -> Floats:
        return normal_tail(self._standardised(times))

    def density(self, times: Floats) -> Floats:
        return normal_density(self._standardised(times)) / (np.maximum(times, _TINY) * self.log_deviation)

    @property
    def decay_rate(self) -> float:
        return 0.0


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

    def survival(self, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(-((np.maximum(times, 0) / self.scale) ** self.shape))

    def density(self, times: Floats) -> Floats:
        powers = np.minimum(self.shape * np.log(np.maximum(times, _TINY) / self.scale), 700)
        return np.asarray(self.shape / np.maximum(times, _TINY) * np.exp(powers - np.exp(powers)))

    @property
    def decay_rate(self) -> float:
        return 1 / self.scale if self.shape == 1 else math.inf if self.shape > 1 else 0.0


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
        if not self.values:
            raise ValueError("values is empty; give at least one")
        return self

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return math.fsum(weight * value**order for value, weight in zip(self.values, self.probabilities, strict=True))

    @property
    def atoms(self) -> Atoms:
        weights = np.array(self.probabilities)
        return Atoms(np.array(self.values)[weights > 0], weights[weights > 0])


class Triangular(Distribution):
    """From `low` to `high`, and most likely at `mode`.

    >>> time = qc.Triangular(low=1, mode=2, high=5)
    """

    dist: Literal["triangular"] = "triangular"
    low: NonNegative
    mode: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low <= self.mode <= self.high or self.low == self.high:
            raise ValueError(f"low, mode and high are {self.low:g}, {self.mode:g}, {self.high:g}; give them in order")
        return self

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        products = combinations_with_replacement((self.low, self.mode, self.high), order)
        return math.fsum(map(math.prod, products)) / math.comb(order + 2, 2)

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def survival(self, times: Floats) -> Floats:
        within = np.clip(times, self.low, self.high)
        rising, falling = (
            (within - self.low) * self.density(within) / 2,
            (self.high - within) * self.density(within) / 2,
        )
        return np.where(within < self.mode, 1 - rising, falling)

    def density(self, times: Floats) -> Floats:
        rising = (times - self.low) / (self.mode - self.low or 1)
        falling = (self.high - times) / (self.high - self.mode or 1)
        return np.asarray(np.where(times < self.mode, rising, falling) * 2 / (self.high - self.low))


class Normal(Distribution):
    """A normal time with `mean` and `sd` (or `scv`), drawn again while it is negative. That raises its real mean.

    >>> time = qc.Normal(mean=10, sd=2)
    """

    dist: Literal["normal"] = "normal"
    location: Positive = Field(alias="mean")
    """The mean before negative values are cut off."""
    sd: Positive = DERIVED
    scv: Positive = DERIVED

    @model_validator(mode="after")
    def _complete(self) -> Self:
        scv = self._scv_given(self.location)
        self._derive(scv=scv, sd=self.location * math.sqrt(scv))
        return self

    @property
    def _kept(self) -> float:
        return math.erfc(-self.location / self.sd / math.sqrt(2)) / 2

    @property
    def mean(self) -> float:
        return self.location + self.sd**2 * float(self.density(np.zeros(())))

    def moment(self, order: int) -> float:
        lower, upper = 1.0, self.mean
        for power in range(1, order):
            lower, upper = upper, self.location * upper + power * self.sd**2 * lower
        return upper if order else lower

    def survival(self, times: Floats) -> Floats:
        return (normal_tail((times - self.location) / self.sd) / self._kept).clip(max=1)

    def density(self, times: Floats) -> Floats:
        return normal_density((times - self.location) / self.sd) / (self.sd * self._kept)


class Pareto(Distribution):
    """P(X > t) = (minimum / t) ** shape. Moments of the order `shape` and above are infinite.

    >>> time = qc.Pareto(shape=2.5, minimum=1)
    """

    dist: Literal["pareto"] = "pareto"
    shape: Positive
    minimum: Positive

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return self.shape * self.minimum**order / (self.shape - order) if order < self.shape else math.inf

    @property
    def tail_index(self) -> float:
        return self.shape

    @property
    def decay_rate(self) -> float:
        return 0.0

    @property
    def support(self) -> tuple[float, float]:
        return self.minimum, math.inf

    @property
    def typical(self) -> float:
        return self.minimum * (1 + 1 / self.shape)

    def survival(self, times: Floats) -> Floats:
        return np.asarray((self.minimum / np.maximum(times, self.minimum)) ** self.shape)

    def density(self, times: Floats) -> Floats:
        return self.shape / times * self.survival(times)


class Replayed(Distribution):
    """Service `times` from a log, taken in order. Its moments are those of the list."""

    times: Listed[NonNegative] = Field(min_length=1)

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return float(np.mean(np.array(self.times) ** order))

    @property
    def atoms(self) -> Atoms:
        values, counts = np.unique(self.times, return_counts=True)
        return Atoms(values, counts / len(self.times))
