"""M/G/1/K, from the jobs that a departure leaves behind.

With A the arrivals during one service, the balance between at most j jobs left behind and more is

    π(j + 1) P(A = 0) = π(0) P(A > j) + Σ over 1 ≤ i ≤ j of π(i) P(A > j − i + 1).

Nothing is subtracted, here or in the jobs lost during a service, so a rare loss keeps its digits.
"""

import math

import numpy as np
from scipy.special import gammainc, gammaln, xlogy

from queuecheck.analytic.exact.closed_forms.single_node import SingleNode
from queuecheck.analytic.exact.closed_forms.transforms.quadrature import gauss_rule, graded, refined
from queuecheck.analytic.exact.distributions import TailDistribution, tabulated
from queuecheck.analytic.exact.steady_state import only_station
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.station import Station

SUPPORT = Support(F.CAPACITY, F.CLASSES, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.SERVER_SPEEDS)
_MOST_ROOM = 100_000


def finite_buffer(network: Network) -> "FiniteBuffer | None":
    station = only_station(network)
    if not station or not station.servers or not station.capacity or not 1 < station.capacity <= _MOST_ROOM:
        return None
    times = [station_class.service for station_class in station.classes.values()]
    if all(time.exponential_rate for time in times) and len(times) == 1:
        return None  # its chain gives the distributions too
    return FiniteBuffer(network, station, station.capacity) if all(math.isfinite(t.mean) for t in times) else None


class FiniteBuffer(SingleNode):
    def __init__(self, network: Network, station: Station, room: int) -> None:
        super().__init__(network, station)
        rate = float(self.rates.sum())
        shares = self.rates / rate
        counts = shares @ [_arrivals_in(each.service, rate / self.speed, room) for each in self.classes]
        left = _left_behind(counts[0], counts[1:-1])
        overflows = np.cumsum(counts[:0:-1])  # E[(A − m)⁺] for m = room − 1 down to 0
        lost = float(left @ np.append(overflows[0], overflows[:-1]))
        self._masses = np.append(left, lost) / (1 + lost)
        admitted, refused = self.rates / (1 + lost), self.rates * self._masses[-1]
        self.record(shares * (self._masses[1:] @ np.arange(room)), admitted * self.service_means, refused, refused)
        for tally in (Tally.ADMITTED, Tally.COMPLETED):
            self.record_rate(tally, admitted)
        self.totals.waited[0, self.numbers] = admitted * left[1:].sum()

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        return tabulated(self._masses) if self.is_whole(job_class) else super().jobs(node, job_class, operative)


def _arrivals_in(time: Distribution, rate: float, room: int) -> Floats:
    """For Poisson arrivals during a time: P(A = 0), then P(A > j) for j < room − 1, then the sum of the others."""
    most = room - 1

    def overflow(work: float) -> float:
        mean = rate * work
        return max(float(mean * gammainc(most, mean) - most * gammainc(most + 1, mean)), 0.0)

    # P(A > j) = ∫ Poisson(j; y) P(rate · X > y) dy, over panels as wide as a Poisson count spreads.
    end, scale = room + 12 * math.sqrt(room) + 60, min(rate * time.mean, 1)
    edges = np.union1d(np.arange(0, math.sqrt(end) + 1, 0.5) ** 2, graded(1, 1, scale))
    points, weights = gauss_rule(refined(lambda y: time.survival(y / rate), edges, 1e-3 * scale))
    weights = weights * time.survival(points.ravel() / rate).reshape(points.shape)
    tails = np.zeros(most)
    for y, weight in zip(points, weights, strict=True):
        if weight.any():
            reach = 40 * math.sqrt(y[-1]) + 200
            counts = np.arange(max(int(y[0] - reach), 0), min(int(y[-1] + reach), most))
            tails[counts] += np.exp(xlogy(counts[:, None], y) - y - gammaln(counts + 1)[:, None]) @ weight
    # A tail so heavy that it cannot be followed to its end leaves a sum that is large enough to find by subtraction.
    rest = rate * time.mean - tails.sum()
    rest = rest if rest > 1e-4 * rate * time.mean else time.expect(overflow)
    return np.concatenate([[time.expect(lambda work: math.exp(-rate * work))], tails, [rest]])


def _left_behind(none: float, tails: Floats) -> Floats:
    """π, from P(A = 0) and the values P(A > j)."""
    left, backwards = np.zeros(len(tails) + 1), np.trim_zeros(tails[1:], "b")[::-1].copy()
    left[0], none = 1.0, max(none, 1e-150)
    for jobs, tail in enumerate(tails):
        reach = min(jobs, len(backwards))
        rising = left[jobs + 1 - reach : jobs + 1] @ backwards[len(backwards) - reach :]
        left[jobs + 1] = (left[0] * tail + rising) / none
        if left[jobs + 1] > 1e100:
            left /= left[jobs + 1]
    return np.asarray(left / left.sum())
