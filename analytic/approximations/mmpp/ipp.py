"""The times between the departures of an unreliable M/M/1 queue, and interrupted Poisson processes fitted to them."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from queuecheck.analytic.approximations.unreliable_mm1.queue import SteadyState
from queuecheck.analytic.arrival_process import MarkovianArrivalProcess
from queuecheck.model.arrays import Floats

NEGLIGIBLE = 1e-11
"""A smaller excess of variance is rounding."""


class Ipp(NamedTuple):
    """Poisson at `rate` while on; it goes off at rate `to_off`, and on again at rate `to_on`. Chakka's (ν, α, β)."""

    rate: float
    to_off: float
    to_on: float

    def process(self) -> MarkovianArrivalProcess:
        if not self.to_off:
            return MarkovianArrivalProcess.poisson(self.rate)
        return MarkovianArrivalProcess(np.array([[0, self.to_off], [self.to_on, 0]]), np.diag([self.rate, 0]))

    def moments(self, count: int) -> tuple[float, ...]:
        """E[T], E[T²], and so on."""
        moves = np.array([[0, self.to_off], [self.to_on, 0]])
        return _phase_type_moments(np.array([1.0, 0.0]), moves, np.array([self.rate, 0]), count)


class Burstiness(NamedTuple):
    """How far interarrival times T of mean 1 are from exponential. Some IPP has them exactly if both are positive."""

    variance: float
    """E[T²] / 2 − 1."""
    skew: float
    """E[T³] / 6 − (E[T²] / 2)²."""

    @classmethod
    def of(cls, moments: tuple[float, ...]) -> "Burstiness":
        second, third = moments[1] / (2 * moments[0] ** 2), moments[2] / (6 * moments[0] ** 3)
        return cls(second - 1, third - second**2)


def three_moment_fit(flow: float, burstiness: Burstiness) -> Ipp | None:
    """Chakka's Model 1, (7.39). None if no IPP has these moments."""
    variance, skew = burstiness
    if abs(variance) <= NEGLIGIBLE:
        return Ipp(flow, 0.0, flow)
    if variance < 0 or skew <= 0:
        return None
    to_on = flow * variance / (skew + variance**2)
    odds_off = variance**2 / skew
    return Ipp(flow * (1 + odds_off), to_on * odds_off, to_on)


def cycle_fit(flow: float, variance: float, cycle: float) -> Ipp | None:
    """Chakka's Model 2, (7.41): two moments, and the mean time between failures. None if no IPP has them."""
    if abs(variance) <= NEGLIGIBLE:
        return Ipp(flow, 0.0, flow)
    if not 0 < variance < flow * cycle < math.inf:
        return None
    off = math.sqrt(variance / (flow * cycle))
    return Ipp(flow / (1 - off), 1 / (cycle * (1 - off)), 1 / (cycle * off))


def interdeparture_moments(state: SteadyState, count: int) -> tuple[float, ...]:
    """The first moments of the time from one departure to the next.

    That time is phase-type: if the departure empties the queue it waits in the queue's phases for an arrival, and
    then in the server's for the end of a service.
    """
    queue, server = state.queue, state.queue.server
    size, served = len(queue.operative), np.eye(server.phases)[0]
    own_state = np.column_stack([queue.operative, ~queue.operative])[:, : server.phases]
    moves = np.block(
        [[queue.idle_switching, queue.arriving @ own_state], [np.zeros((server.phases, size)), server.switching(True)]]
    )
    last_job, more_jobs = (state.empty @ state.ratio) * queue.operative, state.busy @ state.ratio @ queue.operative
    start = np.concatenate([last_job, more_jobs * served])
    return _phase_type_moments(start / start.sum(), moves, np.pad(server.leaving * served, (size, 0)), count)


def _phase_type_moments(start: Floats, moves: Floats, exits: Floats, count: int) -> tuple[float, ...]:
    factors = lu_factor(np.diag(moves.sum(axis=1) + exits) - moves)
    moments, by_phase = [], np.ones(len(start))
    for order in range(1, count + 1):
        by_phase = order * lu_solve(factors, by_phase)
        moments.append(float(start @ by_phase))
    return tuple(moments)
