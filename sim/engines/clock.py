"""The tick of a model's clock. Engines count whole ticks, so that sums of times are exact and decimals tie."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative, ScriptedArrivals
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.custom import Custom
from queuecheck.model.distributions.phase_type import ErlangMixture
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model

_FEWEST_TICKS, _MOST_TICKS = 2**30, 2**38
"""In the shortest time of a model."""
_NOISE = 2.0**-50
"""A time this close to a whole number of grains, in proportion, is meant to be one: 3 * 0.1 is 0.3."""
_FEW = 64


@dataclass(frozen=True)
class Clock:
    """Converts between a model's unit of time and ticks."""

    grains: int
    """In a unit of time. The model's constant times are whole numbers of grains."""
    split: int
    """The ticks in a grain: a power of 2, so that a constant time in ticks is exact as a float too."""

    @classmethod
    def of(cls, model: Model) -> Self:
        if not isinstance(model, Network):
            return cls(1, 1)
        shortest = min((time for time in _typical_times(model) if 0 < time < math.inf), default=1.0)
        # The factor 63 lets up to ten jobs share a server without rounding.
        grains = 63 * 10 ** max(0, math.ceil(3 - math.log10(shortest)))
        for constants in _constant_times(model):
            grains = _refined(grains, constants, _MOST_TICKS / shortest)
        return cls(grains, 2 ** max(0, math.ceil(math.log2(_FEWEST_TICKS / (shortest * grains)))))

    @property
    def per_unit(self) -> int:
        return self.grains * self.split

    def ticks(self, time: float) -> int:
        """The nearest whole number of ticks to a finite time."""
        grains = time * self.grains
        whole = round(grains)
        return whole * self.split if abs(grains - whole) <= grains * _NOISE else round(grains * self.split)

    def float_ticks(self, times: Floats) -> Floats:
        """`ticks` for many times, which may be infinite."""
        with np.errstate(invalid="ignore", over="ignore"):
            grains = times * float(self.grains)
            ticks: Floats = np.rint(np.where(_is_whole(grains), np.rint(grains), grains) * self.split)
        return ticks

    def time(self, ticks: float) -> float:
        return ticks / self.per_unit


def _is_whole(grains: Floats) -> NDArray[np.bool_]:
    return np.abs(grains - np.rint(grains)) <= grains * _NOISE


def _refined(grains: int, constants: Floats, most: float) -> int:
    """A multiple of `grains` that divides the constants. One with too many digits, such as pi, is left to rounding."""
    for _ in range(_FEW):
        constants = constants[~_is_whole(constants * float(grains))]
        if not len(constants):
            break
        constant, constants = float(constants[0]), constants[1:]
        for meant in (Fraction(constant).limit_denominator(10_000), Fraction(f"{constant:.14g}")):
            finer = math.lcm(grains, meant.denominator)
            if finer <= most and abs(meant - constant) <= constant * _NOISE:
                grains = finer
                break
    return grains


def _values(time: Distribution) -> Floats:
    """What a time can be exactly."""
    return np.empty(0) if isinstance(time, Custom) or not time.atoms else time.atoms.values


def _constant_times(model: Network) -> Iterator[Floats]:
    yield from (_values(time) for time in model.distributions())
    for source in model.sources.values():
        if isinstance(source.arrivals, ScriptedArrivals):
            yield np.array(source.arrivals.times)
    for timetable in model.timetables:
        yield np.array([*timetable.starts, timetable.period if timetable.repeat else 0])
    for station in model.stations.values():
        if station.outages:
            yield np.array([(outage.start, outage.end, outage.every or 0) for outage in station.outages]).ravel()
        for speed in sorted({server.speed for server in station.servers} - {1.0})[:_FEW]:
            yield from (_values(each.service) / speed for each in station.classes.values())


def _scales(time: Distribution) -> list[float]:
    """The sizes that samples of a time commonly have."""
    if isinstance(time, Custom):
        return [1e-12]  # unknown; only the SimPy engine takes it, and there a fine tick costs nothing
    if isinstance(time, ErlangMixture):
        return [branch.phases / branch.rate for branch in time.branches]
    values = _values(time)
    return values.tolist() if 0 < len(values) <= _FEW else [time.typical]


def _typical_times(model: Network) -> Iterator[float]:
    for time in model.distributions():
        yield from _scales(time)
    for station in model.stations.values():
        yield from (outage.end - outage.start for outage in station.outages)
        speeds = [server.speed for server in station.servers] or [1.0]
        for each in station.classes.values():
            yield from (time / (sum(speeds) if each.pooled else max(speeds)) for time in _scales(each.service))
    for timetable in model.timetables:
        yield from np.diff([*timetable.starts, timetable.period]).tolist()
    for source in model.sources.values():
        match source.arrivals:
            case Modulated() as arrivals:
                rates = (arrivals.switching_rates() + arrivals.arriving_rates()).sum(axis=1).tolist()
            case RateByJobs(rate_by_jobs=rates) | RateByOperative(rate_by_operative=rates) | RateTimetable(rates=rates):
                pass
            case _:
                continue
        yield from (1 / rate for rate in rates if rate)
