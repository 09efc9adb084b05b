"""Random numbers: the generator, random choices, and the times of every distribution that a file can name."""

import math

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines.compiled.numba_extension import apart, float_of, inlined, kernel, rounded
from queuecheck.sim.engines.compiled.records.codes import Family, Has
from queuecheck.sim.engines.compiled.records.memory import Bits, Own, Row
from queuecheck.sim.engines.compiled.records.randomness import Distribution, GeneratorState, Option, Sampler, Stock

_ONE = 0x3FF << 52  # the bits of 1.0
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
    return float_of(int(np.int64(bits >> 12)) | _ONE) - (1 - 2.0**-53)


@inlined
def uniform(generator: GeneratorState) -> float:
    return _fraction(_next_bits(generator))


@inlined
def _beyond_the_core(generator: GeneratorState, layer: int, point: float) -> float:
    if layer == 0:
        return _TAIL - math.log(uniform(generator))
    low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
    # A rejected point starts the draw afresh, and any exact method will do for that.
    return point if low + uniform(generator) * (high - low) < math.exp(-point) else -math.log(uniform(generator))


@inlined
def _exponential(generator: GeneratorState) -> float:
    """With mean 1."""
    bits = _next_bits(generator)
    layer = int(np.int64(bits) & (_LAYERS - 1))
    point: float = _fraction(bits) * _WIDTHS[layer]
    return point if point < _WIDTHS[layer + 1] else _beyond_the_core(generator, layer, point)


@kernel
def exponential(generator: GeneratorState) -> float:
    return _exponential(generator)


@kernel
def _normal(generator: GeneratorState) -> float:
    return math.sqrt(2 * exponential(generator)) * math.cos(2 * math.pi * uniform(generator))


@apart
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


@inlined
def _erlang(generator: GeneratorState, phases: int) -> float:
    if phases > 12:
        return _gamma(generator, float(phases))
    total = 0.0
    for _ in range(phases):
        total += _exponential(generator)
    return total


@inlined
def pick_index(options: Row[Own[Option]], generator: GeneratorState) -> int:
    first, count = 0, len(options)
    point = uniform(generator) if count > 1 else 0.0
    while count > 1:
        half = count >> 1
        first += half * (options[first + half - 1].below <= point)
        count -= half
    return first


@kernel
def pick(options: Row[Own[Option]], generator: GeneratorState) -> Option:
    return options[pick_index(options, generator)]


@inlined
def _erlang_mixture(time: Distribution, generator: GeneratorState) -> float:
    branch = time.options[pick_index(time.options, generator)]
    return branch.value * _erlang(generator, branch.size)


@kernel
def _absorption_time(time: Distribution, generator: GeneratorState) -> float:
    total, index = 0.0, pick(time.options, generator).index
    while True:
        phase = time.phases[index]
        total += exponential(generator) / phase.rate
        move = pick(phase.moves, generator)
        if move.size > 0:
            return total
        index = move.index


@apart
def _general_time(time: Distribution, generator: GeneratorState) -> float:
    family = time.family
    if family == Family.ERLANG_MIXTURE:
        return _erlang_mixture(time, generator)
    if family == Family.CONSTANT:
        return time.scale
    if family == Family.EMPIRICAL:
        return pick(time.options, generator).value
    if family == Family.GAMMA:
        return time.scale * _gamma(generator, time.shape)
    if family == Family.LOGNORMAL:
        return time.scale * math.exp(time.shape * _normal(generator))
    if family == Family.WEIBULL:
        return time.scale * math.pow(exponential(generator), 1 / time.shape)
    if family == Family.PARETO:
        return time.scale * math.exp(exponential(generator) / time.shape)
    if family == Family.PHASE_TYPE:
        return _absorption_time(time, generator)
    while family == Family.NORMAL:
        drawn = time.shift + time.scale * _normal(generator)
        if drawn >= 0:
            return drawn
    point, mode = uniform(generator), time.shape
    if family == Family.TRIANGULAR:
        point = math.sqrt(point * mode) if point < mode else 1 - math.sqrt((1 - point) * (1 - mode))
    return time.shift + time.scale * point


@kernel
def draw(sampler: Sampler) -> float:
    """In whole ticks."""
    time = sampler.distribution
    if sampler.is_given:
        sampler.is_given = False
        return sampler.given
    if Has.GENERAL_TIMES and time.family != Family.EXPONENTIAL:
        return rounded(_general_time(time, sampler.generator))
    return rounded(time.scale * exponential(sampler.generator))


@apart
def _restock(stock: Stock) -> None:
    time, generator, index = stock.sampler.distribution, stock.sampler.generator, len(stock.times)
    stock.left = index
    while Has.GENERAL_TIMES and time.family == Family.ERLANG_MIXTURE and index > 0:
        index -= 1
        stock.times[index] = rounded(_erlang_mixture(time, generator))
    while Has.GENERAL_TIMES and time.family != Family.EXPONENTIAL and index > 0:
        index -= 1
        stock.times[index] = rounded(_general_time(time, generator))
    while index > 0:
        index -= 1
        stock.times[index] = rounded(time.scale * _exponential(generator))


@inlined
def take(stock: Stock) -> float:
    """What `draw` would give."""
    if stock.left == 0:
        _restock(stock)
    stock.left -= 1
    return stock.times[stock.left]
