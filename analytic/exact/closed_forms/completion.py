"""How long a job keeps a server that fails at an exponential rate: its service and the repairs that it meets."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammainc

from queuecheck.model.distributions.general import Deterministic, Distribution, Empirical, Lognormal, Uniform, Weibull
from queuecheck.model.distributions.phase_type import ErlangMixture, Gamma
from queuecheck.model.errors import AccuracyError, UnstableError
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station


class FailureProcess(NamedTuple):
    rate: float
    idle_rate: float
    """Of failure while no job is served."""
    repair: float
    repair_square: float
    """The first two moments of a repair."""


class Completion(NamedTuple):
    served: float
    """The mean time in service."""
    mean: float
    square: float
    repairing: float
    """The mean time for which the job is present during repairs."""
    lost: float = 0.0


def completion_time(service: Distribution, station: Station, breakdowns: FailureProcess) -> Completion | None:
    """None if the moments cannot be had."""
    speed, (rate, _, repair, repair_square) = station.servers[0].speed, breakdowns
    policy, stretch = station.interrupted if rate else "resume", 1 + rate * repair

    def attempt(work: float) -> tuple[float, float, float, float]:
        """Of one try at a given work: P(it fails), P(it does not), and E[T; it fails] and E[T²] with T's repair."""
        time, scaled = work / speed, rate * work / speed
        fails, succeeds = -math.expm1(-scaled), math.exp(-scaled)
        first, second = gammainc(2, scaled) / rate, 2 * gammainc(3, scaled) / rate**2
        square = second + 2 * first * repair + fails * repair_square + succeeds * time**2
        return fails, succeeds, first + fails * repair, square

    def repeated(fails: float, succeeds: float, failing: float, square: float) -> tuple[float, float]:
        """The time served, and the second moment of the whole, of like tries until one succeeds."""
        served = fails / succeeds / rate
        return served, (square + 2 * failing * served * stretch) / succeeds

    if policy == "resume":
        served = service.mean / speed
        square = service.moment(2) * (stretch / speed) ** 2 + rate * served * repair_square
    elif (parts := _parts(service)) is None:
        return None
    elif policy == "restart":
        if _decay(service) <= 2 * rate / speed:
            raise UnstableError(
                f"{path('nodes', station.name)}: a long job restarts so often that the mean wait is infinite; "
                'shorten the tail of the service time, or choose interrupted = "resume"'
            )
        served, square = _expected(parts, lambda work: repeated(*attempt(work)), 2, 300 * speed / rate)
    else:
        moments = _expected(parts, attempt, 4, math.inf)
        if policy == "lost":
            return Completion(moments[0] / rate, moments[0] / rate * stretch, moments[3], 0.0, moments[0])
        served, square = repeated(*moments)
    return Completion(served, served * stretch, square, served * rate * repair) if math.isfinite(square) else None


def _parts(time: Distribution) -> list[tuple[float, Any]] | None:
    """The time as a mixture of (probability, a constant or a frozen SciPy distribution)."""
    from scipy import stats

    match time:
        case Deterministic():
            return [(1.0, time.value)]
        case Empirical():
            return list(zip(time.probabilities, time.values, strict=True))
        case Uniform():
            return [(1.0, stats.uniform(time.low, time.high - time.low))]
        case Gamma():
            return [(1.0, stats.gamma(time.shape, scale=time.scale))]
        case ErlangMixture():
            return [(share, stats.gamma(phases, scale=1 / rate)) for share, phases, rate in time.branches]
        case Weibull():
            return [(1.0, stats.weibull_min(time.shape, scale=time.scale))]
        case Lognormal():
            return [(1.0, stats.lognorm(time.log_deviation, scale=math.exp(time.log_mean)))]
    return None


def _decay(time: Distribution) -> float:
    """The rate θ below which E[exp(θ·time)] is finite."""
    match time:
        case Gamma():
            return 1 / time.scale
        case ErlangMixture():
            return min(branch.rate for branch in time.branches)
        case Weibull():
            return 1 / time.scale if time.shape == 1 else math.inf if time.shape > 1 else 0.0
    return 0.0 if isinstance(time, Lognormal) else math.inf


def _expected(
    parts: list[tuple[float, Any]], function: Callable[[float], tuple[float, ...]], size: int, most: float
) -> list[float]:
    """The means of a function's `size` values. It cannot be computed past the argument `most`."""
    total = np.zeros(size)
    # The tanh-sinh rule over the quantiles, whose points crowd towards both ends whatever the scale of the time.
    steps = np.arange(-6 * 64, 6 * 64 + 1) / 64
    outer = 1 / (1 + np.exp(np.pi * np.sinh(abs(steps))))
    rule = np.pi * np.cosh(steps) * outer * (1 - outer) / 64
    for share, part in parts:
        constant = isinstance(part, float | int)
        points = np.array([part]) if constant else np.where(steps < 0, part.ppf(outer), part.isf(outer))
        terms = np.array([function(point) for point in points.clip(max=most).tolist()])
        if not constant:
            terms *= rule[:, None]
        whole = terms.sum(axis=0)
        coarse = whole if constant else 2 * terms[::2].sum(axis=0)
        error = abs(coarse - whole) + terms[max(0, np.searchsorted(points, most) - 1) :].sum(axis=0) * (
            not constant or part > most
        )
        if not (error <= 1e-9 * whole).all():
            raise AccuracyError("a job is interrupted too often for its completion time to be computed; simulate it")
        total += share * whole
    return [float(mean) for mean in total]
