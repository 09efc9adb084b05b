"""Write tables of probabilities and distributions into the records that the kernels draw from, and seed them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.distributions import general as named
from queuecheck.model.distributions.base import Distribution as Time
from queuecheck.model.distributions.phase_type import ErlangMixture, Gamma, PhaseType
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.compiled.records.codes import Family
from queuecheck.sim.engines.compiled.records.memory import NOWHERE, Bits, Memory, Row
from queuecheck.sim.engines.compiled.records.randomness import Distribution, GeneratorState, Option, Phase, Sampler
from queuecheck.sim.engines.replication import random_key

_WORDS = np.arange(4)


def write_options(options: Row[Option], weights: ArrayLike, **fields: ArrayLike) -> None:
    """An option for each positive weight, with its index and the matching entry of each of the fields."""
    weights = np.asarray(weights, dtype=float)
    kept = np.flatnonzero(weights > 0)
    each, totals = options.allocate(len(kept)).each(), np.cumsum(weights[kept])
    columns = {name: np.asarray(values)[kept] for name, values in fields.items()}
    for name, column in {"below": totals / totals[-1:], "index": kept, **columns}.items():
        setattr(each, name, column)


def write_sizes(options: Row[Option], sizes: Mapping[int, float]) -> None:
    write_options(options, list(sizes.values()), size=list(sizes))


def write_phases(phases: Row[Phase], moves_by_size: Mapping[int, Floats], per_unit: float) -> None:
    """Entry (i, j) of a matrix is the rate or the probability of going from phase i to j with a batch of that size."""
    count = len(next(iter(moves_by_size.values())))
    sizes, targets = np.repeat(list(moves_by_size), count), np.tile(np.arange(count), len(moves_by_size))
    for index, phase in enumerate(phases.allocate(count)):
        weights = np.concatenate([matrix[index] for matrix in moves_by_size.values()])
        phase.rate = float(weights.sum()) / per_unit
        write_options(phase.moves, weights, size=sizes, index=targets)


def _words(key: int) -> NDArray[Bits]:
    return np.frombuffer(key.to_bytes(32, "little"), "<u8")


def seed_generators(memory: Memory, places: Integers, seed: int, number: int) -> None:
    """Mix a replication's key into the keys of the labels, with the output function of SplitMix64."""
    states = memory.words.view(Bits)
    mixed = states[places] + _words(random_key(seed, number))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> Bits(shift))) * Bits(factor)
    states[places] = mixed


class Randomness:
    """Gives each generator the key of its labels, from which `seed_generators` makes its state."""

    def __init__(self, memory: Memory, clock: Clock) -> None:
        self._memory, self._clock = memory, clock
        self._places = [np.empty((0, 4), np.int64)]
        self._written: dict[int, Distribution] = {}
        """By the identity of a time, so that a thousand like servers share its tables."""

    @property
    def places(self) -> Integers:
        """Those of the four words of every generator."""
        return np.vstack(self._places)

    @property
    def only_exponential(self) -> bool:
        return all(time.family == Family.EXPONENTIAL for time in self._written.values())

    def label(self, generators: GeneratorState, *labels: str) -> None:
        """Many generators with one handle differ by their position."""
        places = np.reshape(generators.at, (-1, 1)) + _WORDS
        steps = np.arange(len(places), dtype=Bits)[:, None] * Bits(0x9E3779B97F4A7C15)
        self._memory.words.view(Bits)[places] = _words(random_key(0, 0, *labels)) + steps
        self._places.append(places)

    def write_time(self, samplers: Sampler, times: Sequence[Time | None], *labels: str) -> None:
        """One time for all the samplers of a handle, or one for each."""
        if any(times):
            places: Any = [self._record(time).at if time else NOWHERE for time in times]
            samplers.distribution = Distribution(self._memory, np.array(places) if len(places) > 1 else places[0])
            self.label(samplers.generator, *labels)

    def _record(self, time: Time) -> Distribution:
        if id(time) not in self._written:
            self._written[id(time)] = self._memory.new(Distribution)
            _write_distribution(self._written[id(time)], time, self._clock)
        return self._written[id(time)]


def _write_distribution(record: Distribution, time: Time, clock: Clock) -> None:
    unit = float(clock.per_unit)

    def write(family: Family, scale: float = 0, shape: float = 0, shift: float = 0) -> None:
        record.family, record.scale, record.shape, record.shift = family, scale * unit, shape, shift * unit

    match time:
        case Time(exponential_rate=float() as rate):
            write(Family.EXPONENTIAL, 1 / rate)
        case named.Deterministic():
            record.family, record.scale = Family.CONSTANT, float(clock.ticks(time.value))
        case named.Uniform():
            write(Family.UNIFORM, time.high - time.low, shift=time.low)
        case named.Triangular():
            write(Family.TRIANGULAR, time.high - time.low, (time.mode - time.low) / (time.high - time.low), time.low)
        case named.Normal():
            write(Family.NORMAL, time.sd, shift=time.location)
        case named.Pareto():
            write(Family.PARETO, time.minimum, time.shape)
        case named.Lognormal():
            write(Family.LOGNORMAL, math.exp(time.log_mean), time.log_deviation)
        case named.Weibull():
            write(Family.WEIBULL, time.scale, time.shape)
        case Gamma():
            write(Family.GAMMA, time.scale, time.shape)
        case named.Empirical():
            write(Family.EMPIRICAL)
            write_options(record.options, time.probabilities, value=clock.float_ticks(np.array(time.values)))
        case ErlangMixture():
            write(Family.ERLANG_MIXTURE)
            weights, phases, rates = zip(*time.branches, strict=True)
            # A nearly constant time can have more phases than a word holds, and this many is as constant as a float.
            sizes = [min(count, 2**62) for count in phases]
            means = [count / size / rate * unit for count, size, rate in zip(phases, sizes, rates, strict=True)]
            write_options(record.options, weights, size=sizes, value=means)
        case PhaseType():
            write(Family.PHASE_TYPE)
            form = time.phase_type()
            write_options(record.options, form.initial)
            # A move with a batch stands for the end of the time.
            write_phases(record.phases, {0: form.generator.clip(min=0), 1: np.diag(form.exit_rates)}, unit)
        case _:
            raise NotImplementedError(f"{type(time).__name__} is supported but has no sampler")
