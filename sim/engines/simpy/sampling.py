"""Random numbers: one stream for each purpose, drawn in blocks because NumPy is slow one number at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, cycle, repeat
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.custom import Custom
from queuecheck.model.distributions.general import (
    Deterministic,
    Empirical,
    Lognormal,
    Normal,
    Pareto,
    Replayed,
    Triangular,
    Uniform,
    Weibull,
)
from queuecheck.model.distributions.phase_type import ErlangMixture, Gamma, PhaseType
from queuecheck.model.errors import ModelError
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.replication import random_key
from queuecheck.sim.engines.simpy.timing import NEVER

T = TypeVar("T")
_FIRST_BLOCK, _LARGEST_BLOCK = 8, 512


class Randomness:
    """Makes the random streams of one replication. Labels name a purpose and then a part of the model."""

    def __init__(self, seed: int, number: int, clock: Clock) -> None:
        self._key, self._clock = partial(random_key, seed, number), clock

    def generator(self, *labels: str | int) -> Generator:
        return np.random.default_rng(self._key(*labels))

    def times(self, time: Distribution | None, purpose: str, part: str, *labels: str | int) -> Iterator[int]:
        """In ticks. Without a distribution, each is `NEVER`."""
        if time is None or isinstance(time, Deterministic):
            return repeat(self._clock.ticks(time.value) if time else NEVER)
        if isinstance(time, Replayed):
            return cycle(map(self._clock.ticks, time.times))
        sample = partial(_sample_times, time)
        if isinstance(time, Custom):
            sample = partial(_own_times, time, f"{purpose} time of {part!r}")
        blocks = self._blocks(sample, purpose, part, *labels)
        return chain.from_iterable(
            map(int, self._clock.float_ticks(block).clip(max=1e300).tolist()) for block in blocks
        )

    def choices(self, chances: Mapping[T, float], *labels: str | int) -> Iterator[T]:
        """Draws from a table of value = probability."""
        values = [value for value, chance in chances.items() if chance > 0]
        if len(values) == 1:
            return repeat(values[0])
        sample = partial(_choose, np.arange(len(values)), _bounds([chances[value] for value in values]))
        return map(values.__getitem__, chain.from_iterable(block.tolist() for block in self._blocks(sample, *labels)))

    def uniforms(self, *labels: str | int) -> Iterator[float]:
        return chain.from_iterable(block.tolist() for block in self._blocks(Generator.random, *labels))

    def _blocks(self, sample: Callable[[Generator, int], Any], *labels: str | int) -> Iterator[NDArray[Any]]:
        """They start small, so that a large model of rarely used parts stays small."""
        generator, size = self.generator(*labels), _FIRST_BLOCK
        while True:
            yield sample(generator, size)
            size = min(2 * size, _LARGEST_BLOCK)


def _bounds(weights: Sequence[float] | Floats) -> Floats:
    """Where each choice ends on [0, 1]. The last with any weight ends at exactly 1, so no draw falls beyond it."""
    sums = np.cumsum(weights, axis=-1)
    return np.asarray(sums / sums[..., -1:], dtype=np.float64)


def _choose(values: NDArray[Any], bounds: Floats, generator: Generator, count: int) -> NDArray[Any]:
    return values[np.searchsorted(bounds, generator.random(count), side="right")]


def _sample_times(time: Distribution, generator: Generator, count: int) -> Floats:
    """Up to `count` of them."""
    if rate := time.exponential_rate:
        return generator.exponential(1 / rate, count)
    match time:
        case Uniform():
            return generator.uniform(time.low, time.high, count)
        case Triangular():
            return generator.triangular(time.low, time.mode, time.high, count)
        case Normal():
            times = generator.normal(time.location, time.sd, count)
            return times[times >= 0]
        case Pareto():
            return time.minimum * (1 + generator.pareto(time.shape, count))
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
