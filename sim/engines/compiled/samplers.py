"""Write seeds, tables of probabilities and distributions into the records that the kernels draw from."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.general import Deterministic, Distribution, Empirical, Lognormal, Uniform, Weibull
from queuecheck.model.distributions.phase_type import ErlangMixture, Gamma, PhaseType
from queuecheck.sim.engines.compiled.records.codes import Family
from queuecheck.sim.engines.compiled.records.memory import Bits, Row
from queuecheck.sim.engines.compiled.records.state import GeneratorState, Option, Phase, Sampler
from queuecheck.sim.engines.replication import random_key


def write_options(options: Row[Option], weights: Iterable[float], **fields: Sequence[object]) -> None:
    """An option for each positive weight, with the matching entry of each of the fields."""
    kept = {index: weight for index, weight in enumerate(weights) if weight > 0}
    totals = list(accumulate(kept.values()))
    for option, index, total in zip(options.allocate(len(kept)), kept, totals, strict=True):
        option.below = total / totals[-1]
        for name, values in fields.items():
            setattr(option, name, values[index])


def write_sizes(options: Row[Option], sizes: Mapping[int, float]) -> None:
    write_options(options, sizes.values(), size=list(sizes))


def write_shares(options: Row[Option], shares: Floats) -> None:
    write_options(options, shares.tolist(), phase=range(len(shares)))


def write_phases(phases: Row[Phase], moves_by_size: Mapping[int, Floats]) -> None:
    """Entry (i, j) of a matrix is the rate or the probability of going from phase i to j with a batch of that size."""
    count = len(next(iter(moves_by_size.values())))
    sizes, targets = np.repeat(list(moves_by_size), count), np.tile(np.arange(count), len(moves_by_size))
    for index, phase in enumerate(phases.allocate(count)):
        weights = np.concatenate([matrix[index] for matrix in moves_by_size.values()])
        some = weights > 0
        phase.rate = float(weights.sum())
        write_options(phase.moves, weights[some].tolist(), size=sizes[some].tolist(), phase=targets[some].tolist())


class Randomness:
    """The random streams of one replication."""

    def __init__(self, seed: int, number: int) -> None:
        self._seed, self._number = seed, number
        self.samplers: list[Sampler] = []
        self._first_user: dict[int, Sampler] = {}
        """By the identity of a distribution, so that a thousand like servers share its tables."""

    def seed(self, generator: GeneratorState, *labels: str | int) -> None:
        key = random_key(self._seed, self._number, *labels)
        generator.a, generator.b, generator.c, generator.d = (Bits(key >> 64 * word & 2**64 - 1) for word in range(4))

    def write_time(self, sampler: Sampler, time: Distribution | None, *labels: str | int) -> None:
        if time is None:
            return
        self.seed(sampler.generator, *labels)
        self.samplers.append(sampler)
        first = self._first_user.setdefault(id(time), sampler)
        if first is sampler:
            _write_distribution(sampler, time)
            return
        for field in ("family", "scale", "shape", "shift"):
            setattr(sampler, field, getattr(first, field))
        sampler.options.share(first.options)
        sampler.phases.share(first.phases)


def _write_distribution(sampler: Sampler, time: Distribution) -> None:
    match time:
        case Distribution(exponential_rate=float() as rate):
            sampler.family, sampler.scale = Family.EXPONENTIAL, 1 / rate
        case Deterministic():
            sampler.family, sampler.scale = Family.CONSTANT, time.value
        case Uniform():
            sampler.family, sampler.shift, sampler.scale = Family.UNIFORM, time.low, time.high - time.low
        case Gamma():
            sampler.family, sampler.shape, sampler.scale = Family.GAMMA, time.shape, time.scale
        case Lognormal():
            sampler.family, sampler.shift, sampler.scale = Family.LOGNORMAL, time.log_mean, time.log_deviation
        case Weibull():
            sampler.family, sampler.shape, sampler.scale = Family.WEIBULL, time.shape, time.scale
        case Empirical():
            sampler.family = Family.EMPIRICAL
            write_options(sampler.options, time.probabilities, time=time.values)
        case ErlangMixture():
            sampler.family = Family.ERLANG_MIXTURE
            weights, phases, rates = zip(*time.branches, strict=True)
            # A nearly constant time can have more phases than a word holds, and this many is as constant as a float.
            sizes = [min(count, 2**62) for count in phases]
            means = [count / size / rate for count, size, rate in zip(phases, sizes, rates, strict=True)]
            write_options(sampler.options, weights, size=sizes, time=means)
        case PhaseType():
            sampler.family = Family.PHASE_TYPE
            form = time.phase_type()
            write_shares(sampler.options, form.initial)
            # A move with a batch stands for the end of the time.
            write_phases(sampler.phases, {0: form.generator.clip(min=0), 1: np.diag(form.exit_rates)})
        case _:
            raise NotImplementedError(f"{type(time).__name__} is supported but has no sampler")
