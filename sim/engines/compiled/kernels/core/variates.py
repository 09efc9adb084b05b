"""Random numbers: the generator, random choices, and the times of every distribution that a file can name."""

import math

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Family
from queuecheck.sim.engines.compiled.records.memory import Bits, Row
from queuecheck.sim.engines.compiled.records.state import Choice, GeneratorState, Option, Sampler

_LAYERS = 256
_TAIL = 7.69711747013104972  # where the tail must start for that many layers of equal area to end at 0


def _layer_widths() -> Floats:
    """The ziggurat of Marsaglia and Tsang (2000) under exp(-x), from the bottom up. The lowest holds the tail."""
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < _LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-_WIDTHS)


@inlined
def _next_bits(generator: GeneratorState) -> Bits:
    """One step of xoshiro256++ (Blackman and Vigna, 2021)."""
    a, b, c, d = generator.a, generator.b, generator.c ^ generator.a, generator.d ^ generator.b
    total = a + generator.d
    generator.a, generator.b, generator.c, generator.d = a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)
    return ((total << 23) | (total >> 41)) + a


@inlined
def _fraction(bits: Bits) -> float:
    """From the top 52 bits; never 0 or 1."""
    return (float(np.int64(bits >> 12)) + 0.5) * 2.0**-52


@inlined
def uniform(generator: GeneratorState) -> float:
    return _fraction(_next_bits(generator))


@kernel
def _beyond_the_core(generator: GeneratorState, layer: int, point: float) -> float:
    if layer == 0:
        return _TAIL - math.log(uniform(generator))
    low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
    # A rejected point starts the draw afresh, and any exact method will do for that.
    return point if low + uniform(generator) * (high - low) < math.exp(-point) else -math.log(uniform(generator))


@inlined
def exponential(generator: GeneratorState) -> float:
    """With mean 1."""
    bits = _next_bits(generator)
    layer = int(np.int64(bits) & (_LAYERS - 1))
    point: float = _fraction(bits) * _WIDTHS[layer]
    return point if point < _WIDTHS[layer + 1] else _beyond_the_core(generator, layer, point)


@kernel
def _normal(generator: GeneratorState) -> float:
    return math.sqrt(2 * exponential(generator)) * math.cos(2 * math.pi * uniform(generator))


@kernel
def _gamma(generator: GeneratorState, shape: float) -> float:
    """With scale 1, by the method of Marsaglia and Tsang (2000)."""
    factor = 1.0
    if shape < 1:
        factor = math.pow(uniform(generator), 1 / shape)
        shape += 1
    centre = shape - 1 / 3
    while True:
        normal = _normal(generator)
        root = 1 + normal / math.sqrt(9 * centre)
        cube = root * root * root
        if root > 0 and math.log(uniform(generator)) < normal * normal / 2 + centre * (1 - cube + math.log(cube)):
            return factor * centre * cube


@kernel
def _erlang(generator: GeneratorState, phases: int) -> float:
    if phases > 12:
        return _gamma(generator, float(phases))
    total = 0.0
    for _ in range(phases):
        total += exponential(generator)
    return total


@inlined
def pick(options: Row[Option], generator: GeneratorState) -> Option:
    first, count = 0, len(options)
    point = uniform(generator) if count > 1 else 0.0
    while count > 1:
        half = count >> 1
        first += half * (options[first + half - 1].below <= point)
        count -= half
    return options[first]


@inlined
def choose(choice: Choice) -> Option:
    return pick(choice.options, choice.generator)


@kernel
def _absorption_time(sampler: Sampler) -> float:
    time, index = 0.0, pick(sampler.options, sampler.generator).phase
    while True:
        phase = sampler.phases[index]
        time += exponential(sampler.generator) / phase.rate
        move = pick(phase.moves, sampler.generator)
        if move.size > 0:
            return time
        index = move.phase


@kernel
def _draw_other(sampler: Sampler) -> float:
    family, generator = sampler.family, sampler.generator
    if family == Family.CONSTANT:
        return sampler.scale
    if family == Family.UNIFORM:
        return sampler.shift + sampler.scale * uniform(generator)
    if family == Family.GAMMA:
        return sampler.scale * _gamma(generator, sampler.shape)
    if family == Family.LOGNORMAL:
        return math.exp(sampler.shift + sampler.scale * _normal(generator))
    if family == Family.WEIBULL:
        return sampler.scale * math.pow(exponential(generator), 1 / sampler.shape)
    if family == Family.PHASE_TYPE:
        return _absorption_time(sampler)
    option = pick(sampler.options, generator)
    return option.time if family == Family.EMPIRICAL else option.time * _erlang(generator, option.size)


@inlined
def refill(sampler: Sampler) -> None:
    if sampler.family == Family.EXPONENTIAL:
        sampler.upcoming = sampler.scale * exponential(sampler.generator)
    else:
        sampler.upcoming = _draw_other(sampler)


@inlined
def draw(sampler: Sampler) -> float:
    time = sampler.upcoming
    refill(sampler)
    return time
