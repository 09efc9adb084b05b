"""The distributions of the jobs and of the response time at an unreliable M/M/1 queue."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import rsf2csf, schur

from queuecheck.analytic.approximations.decomposition.inverted_time import Complex, InvertedTime
from queuecheck.analytic.approximations.unreliable_mm1.queue import SteadyState
from queuecheck.model.arrays import Floats

_MOST_DOUBLINGS = 60


class Jobs:
    """The jobs of a class that makes up `share` of the flow, perhaps `given` that the phase is in a mask.

    With R the queue's ratio and π its phase shares, P(more than j) = π Sʲ⁺¹, where S = share R (I − (1 − share) R)⁻¹.
    """

    def __init__(self, state: SteadyState, share: float, given: Floats | None = None) -> None:
        ratio, self._shares = state.ratio, state.shares
        self._ratio = ratio if share == 1 else np.linalg.solve(np.eye(len(ratio)) - (1 - share) * ratio, share * ratio)
        mask = np.ones(len(ratio)) if given is None else given
        self._weights = mask / (self._shares @ mask)

    def cdf(self, points: Floats) -> Floats:
        steps = np.floor(points.clip(-1, 2.0**_MOST_DOUBLINGS)).astype(np.int64) + 1
        vectors, power = np.tile(self._shares, (len(points), 1)), self._ratio
        while steps.any():
            odd = steps % 2 == 1
            vectors[odd] = vectors[odd] @ power
            steps, power = steps // 2, power @ power
        return np.where(points < 0, 0.0, (1 - vectors @ self._weights).clip(0, 1))

    def percentile(self, level: float) -> float:
        tail = (1 - level) * (1 + 1e-12)  # an exact tie must not fall to rounding
        powers = [self._ratio]
        while self._shares @ powers[-1] @ self._weights > tail:
            if len(powers) > _MOST_DOUBLINGS:
                return math.nan
            powers.append(powers[-1] @ powers[-1])
        jobs, vector = 0, self._shares
        for doubling in reversed(range(len(powers))):
            if (further := vector @ powers[doubling]) @ self._weights > tail:
                jobs, vector = jobs + 2**doubling, further
        return float(jobs)


class Response(InvertedTime):
    """The time of one visit, first come first served, or just that of `waiting` for its service to begin.

    A job that finds j others stays for j + 1 services, each with the repairs that fall within it, and first for the
    rest of a repair if the server is broken. The sum over j has a closed Laplace transform, which is inverted.
    """

    def __init__(self, state: SteadyState, waiting: bool) -> None:
        self._state, self._server, self._waiting = state, state.queue.server, waiting
        operative, rates = state.queue.operative, state.queue.arriving.sum(axis=1)
        returning = (self._server.service - self._server.leaving) * (state.ratio @ operative)
        finding = np.column_stack([rates * operative + returning, rates * ~operative])
        self._finding = finding / (state.shares @ finding).sum()
        if waiting:
            self.positive = float(state.busy @ self._finding[:, 0] + state.shares @ self._finding[:, 1])

    @cached_property
    def _triangular(self) -> tuple[Complex, Complex, Complex, Floats]:
        """π R, R and the weights of finding the server (up, down) in each phase, in a basis that makes R triangular."""
        state, finding = self._state, self._finding
        triangle, basis = rsf2csf(*schur(state.ratio))
        return state.busy @ basis, triangle, basis.conj().T @ finding, state.shares @ finding

    def tail_transform(self, s: Complex) -> Complex:
        server = self._server
        start, triangle, finding, found = self._triangular
        repair = server.repair / (server.repair + s)
        stretch = 1 + server.failure / (server.repair + s)
        service = server.service / (server.service + s * stretch)
        service_tail = stretch / (server.service + s * stretch)
        # Forward substitution, at every s at once, in ahead (I − service R) = π R.
        ahead = np.zeros((len(s), len(start)), complex)
        for phase in range(len(start)):
            known = ahead[:, :phase] @ triangle[:phase, phase]
            ahead[:, phase] = (start[phase] + service * known) / (1 - service * triangle[phase, phase])
        up, down = (ahead @ finding if self._waiting else found + service[:, None] * (ahead @ finding)).T
        return np.asarray(found[1] / (server.repair + s) + service_tail * (up + repair * down))
