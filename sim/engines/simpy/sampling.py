"""Random numbers: one stream for each purpose, drawn in blocks because NumPy is slow one number at a time."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.general import (
    Custom,
    Deterministic,
    Distribution,
    Empirical,
    Lognormal,
    Uniform,
    Weibull,
)
from queuecheck.model.distributions.phase_type import ErlangMixture, Gamma, PhaseType
from queuecheck.model.errors import ModelError
from queuecheck.sim.engines.replication import random_key

T = TypeVar("T")
_FIRST_BLOCK, _LARGEST_BLOCK = 8, 512


class Draws(Generic[T]):
    """One random stream. Its blocks start small, so that a large model of rarely used parts stays small."""

    __slots__ = ("_block", "_generator", "_key", "_ready", "_sample")

    def __init__(self, sample: Callable[[Generator, int], NDArray[Any]], key: int) -> None:
        self._sample, self._key, self._block = sample, key, _FIRST_BLOCK
        self._generator: Generator | None = None
        self._ready: list[T] = []

    def draw(self) -> T:
        return (self._ready or self._refill()).pop()

    def _refill(self) -> list[T]:
        self._generator = self._generator or np.random.default_rng(self._key)
        self._ready = list(self._sample(self._generator, self._block)[::-1].tolist())
        self._block = min(2 * self._block, _LARGEST_BLOCK)
        return self._ready


class Randomness:
    """Makes the random streams of one sample path. Labels name a purpose and then a part of the model."""

    def __init__(self, seed: int, number: int) -> None:
        self._key = partial(random_key, seed, number)

    def times(self, distribution: Distribution, purpose: str, part: str, *labels: str | int) -> Draws[float]:
        key = self._key(purpose, part, *labels)
        if isinstance(distribution, Custom):
            return Draws(partial(_own_times, distribution, f"{purpose} time of {part!r}"), key)
        return Draws(partial(sample_times, distribution), key)

    def choices(self, chances: Mapping[int, float], *labels: str | int) -> Draws[int]:
        """Draws from a table of value = probability."""
        return Draws(partial(_choose, np.array(list(chances)), _bounds(list(chances.values()))), self._key(*labels))

    def uniforms(self, *labels: str | int) -> Draws[float]:
        return Draws(_uniforms, self._key(*labels))


def _bounds(weights: Sequence[float] | Floats) -> Floats:
    """Where each choice ends on [0, 1]. The last with any weight ends at exactly 1, so no draw falls beyond it."""
    sums = np.cumsum(weights, axis=-1)
    return np.asarray(sums / sums[..., -1:], dtype=np.float64)


def bounds_list(weights: Sequence[float] | Floats) -> list[float]:
    """For `bisect.bisect` with a uniform number."""
    return list(_bounds(weights).tolist())


def _uniforms(generator: Generator, count: int) -> Floats:
    return generator.random(count)


def _choose(values: NDArray[Any], bounds: Floats, generator: Generator, count: int) -> NDArray[Any]:
    return values[np.searchsorted(bounds, generator.random(count), side="right")]


def sample_times(time: Distribution, generator: Generator, count: int) -> Floats:
    if rate := time.exponential_rate:
        return generator.exponential(1 / rate, count)
    match time:
        case Deterministic():
            return np.full(count, time.value)
        case Uniform():
            return generator.uniform(time.low, time.high, count)
        case Lognormal():
            return generator.lognormal(time.log_mean, time.log_deviation, count)
        case Weibull():
            return time.scale * generator.weibull(time.shape, count)
        case Gamma():
            return generator.gamma(time.shape, time.scale, count)
        case Empirical():
            return _choose(np.array(time.values, dtype=float), _bounds(time.probabilities), generator, count)
        case ErlangMixture():
            branches = np.array(time.branches, dtype=float)
            _, phases, rates = _choose(branches, _bounds(branches[:, 0]), generator, count).T
            return np.asarray(generator.standard_gamma(phases) / rates, dtype=np.float64)
    assert isinstance(time, PhaseType)
    return _walk_phases(time, generator, count)


def _walk_phases(time: PhaseType, generator: Generator, count: int) -> Floats:
    form = time.phase_type()
    size, leaving = len(form.initial), -form.generator.diagonal()
    onward = _bounds(np.column_stack([form.generator + np.diag(leaving), form.exit_rates]))
    times, walking = np.zeros(count), np.arange(count)
    phases = _choose(np.arange(size), _bounds(form.initial), generator, count)
    while len(walking):
        times[walking] += generator.standard_exponential(len(walking)) / leaving[phases]
        phases = (onward[phases] <= generator.random((len(walking), 1))).sum(axis=1)
        walking, phases = walking[phases < size], phases[phases < size]
    return times


def _own_times(time: Custom, what: str, generator: Generator, count: int) -> Floats:
    remedy = "make it take a NumPy generator and return one finite number of 0 or more"
    try:
        times = time.draw(generator, count)
    except Exception as error:
        raise ModelError(f"drawing the {what} failed with {type(error).__name__}: {error}; {remedy}") from error
    if times.shape != (count,):
        raise ModelError(f"the {what} came as an array of shape {times.shape[1:]}; {remedy}")
    if len(wrong := times[~(np.isfinite(times) & (times >= 0))]):
        raise ModelError(f"the {what} came out as {wrong[0]:g}; {remedy}")
    return times
