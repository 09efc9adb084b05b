"""How long a job keeps a server that fails at an exponential rate: its service and the repairs that it meets."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import AccuracyError, UnstableError
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

_LONGEST_TRY = 300  # in mean up times; a longer one overflows


class FailureProcess(NamedTuple):
    rate: float = 0.0
    idle_rate: float = 0.0
    """Of failure while no job is served."""
    repair: Distribution | None = None

    def moment(self, order: int, rate: float) -> float:
        """Of a repair, times a rate. At the rate 0 it is 0, even if the moment is infinite."""
        return rate * self.repair.moment(order) if rate and self.repair else 0.0


class Completion(NamedTuple):
    served: float
    """The mean time in service."""
    mean: float
    square: float
    repairing: float
    """The mean time for which the job is present during repairs."""
    lost: float


def completion_time(service: Distribution, station: Station, failures: FailureProcess) -> Completion | None:
    """None if the moments cannot be known. They may be infinite."""
    speed, rate = station.servers[0].speed, failures.rate
    policy, repair = station.interrupted if rate else "resume", failures.moment(1, 1)
    stretch, lost = 1 + rate * repair, 0.0

    def attempt(work: float) -> Floats:
        """Of one try at a given work: P(it fails), P(it does not), and E[T; it fails] and E[T²] with T's repair.

        The squares of the repairs are left out, and added at the end.
        """
        time, scaled = work / speed, rate * work / speed
        fails, succeeds = -math.expm1(-scaled), math.exp(-scaled)
        first, second = gammainc(2, scaled) / rate, 2 * gammainc(3, scaled) / rate**2
        return np.array([fails, succeeds, first + fails * repair, second + 2 * first * repair + succeeds * time**2])

    def repeated(tries: Floats) -> Floats:
        """The time served, and the second moment of the whole, of like tries until one succeeds."""
        fails, succeeds, failing, square = tries
        served = fails / succeeds / rate
        return np.array([served, (square + 2 * failing * served * stretch) / succeeds])

    if math.isnan(service.mean + repair):
        return None
    if policy == "resume" or math.isinf(repair):
        served, square = service.mean / speed, service.moment(2) * (stretch / speed) ** 2
    elif policy == "restart":
        if math.isnan(decay := service.decay_rate):
            return None
        if decay <= 2 * rate / speed:
            raise UnstableError(
                f"{path('nodes', station.name)}: a long job restarts so often that the mean wait is infinite; "
                'shorten the tail of the service time, or choose interrupted = "resume"'
            )
        most = _LONGEST_TRY * speed / rate
        served, square = service.expect(lambda work: repeated(attempt(min(work, most))))
        if not repeated(attempt(most))[1] * service.survival(np.array(most)) <= 1e-11 * square:
            raise AccuracyError("a job is interrupted too often for its completion time to be computed; simulate it")
    else:
        tries = service.expect(attempt)
        lost = float(tries[0]) * (policy == "lost")
        with np.errstate(divide="ignore"):
            served, square = (tries[0] / rate, tries[3]) if lost else repeated(tries)
    square += failures.moment(2, rate * served)
    repairing = 0.0 if lost else failures.moment(1, rate * served)
    return None if math.isnan(square) else Completion(served, served * stretch, square, repairing, lost)
