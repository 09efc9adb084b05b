"""G/M/c: independent interarrival times of any distribution, at like exponential servers (Takács 1962).

With A the transform of an interarrival time, a job that must wait does so for an exponential time, whose rate x
solves x = cμ (1 − A(x)). With h(j) = c (1 − A(jμ)) − j, it waits with probability

  1 / (1 + x / (cμ) · Σ over j ≤ c of C(c, j) · Π over i ≤ j of (1 − A(iμ)) / A(iμ) · h(j) / (1 − A(jμ)) / (x/μ − j)).
"""

import math
from functools import partial

import numpy as np
from scipy.special import expit, logsumexp

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.single_node import (
    SingleNode,
    common_rate,
    exponential_response,
    exponential_wait,
    require_below_capacity,
)
from queuecheck.analytic.exact.closed_forms.transforms.laplace import complement
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.steady_state import only_station
from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.station import Station

SUPPORT = Support(
    F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.PYTHON_TIMES, F.CLASSES, F.SEVERAL_SERVERS, F.SERVER_SPEEDS
)


def renewal_queue(network: Network) -> "RenewalQueue | None":
    station, (source, *others) = only_station(network), network.sources.values()
    if others or not station or not station.servers or not common_rate(station):
        return None
    times = source.arrivals
    return RenewalQueue(network, station, times) if isinstance(times, Distribution) and source.job_rate() > 0 else None


class RenewalQueue(SingleNode):
    def __init__(self, network: Network, station: Station, interarrival: Distribution) -> None:
        from scipy.optimize import brentq

        super().__init__(network, station)
        self._interarrival, self._serving, servers = interarrival, 1 / float(self.service_means[0]), self.servers
        self._load = float(self.rates[0]) / self._serving / servers
        require_below_capacity(station, self._load)
        root = float(servers)
        if self._excess(np.array([root]))[0] < 0:
            root = brentq(
                lambda j: self._excess(np.array([j]))[0] / j, 1e-18 * servers, servers, xtol=1e-300, rtol=1e-14
            )
        self._draining, self._ratio = root * self._serving, float(self._quiet(np.array([root]))[0])
        self._waiting = self._ratio if servers == 1 else self._wait_probability(root)
        self.record(self.rates * self._waiting / self._draining, self.rates * self.service_means)

    def _eventful(self, busy: Floats) -> Floats:
        """The probability that one of so many services ends within an interarrival time."""
        return complement(self._interarrival, (busy * self._serving).astype(complex)).real

    def _quiet(self, busy: Floats) -> Floats:
        """The opposite, to its own digits where it is small."""
        found = 1 - self._eventful(busy)
        for index in np.flatnonzero(found < 1e-4)[:20]:  # more of them leave no chance of a wait
            found[index] = self._interarrival.expect(partial(_decayed, busy[index] * self._serving))
        return found.clip(min=1e-300)

    def _excess(self, busy: Floats) -> Floats:
        return self.servers * self._eventful(busy) - busy

    def _wait_probability(self, root: float) -> float:
        busy = np.arange(1.0, self.servers + 1)
        eventful, step = self._eventful(busy), 1e-5 * root
        # h is concave and 0 at the root, so each quotient is positive, and beside the root it is a slope.
        near = abs(root - busy) < step
        slopes = (self.servers * eventful - busy) / np.where(near, 1, root - busy)
        for index in np.flatnonzero(near):
            around = (root + busy[index]) / 2 + np.array([step, -step])
            slopes[index] = np.diff(self._excess(around))[0] / (2 * step)
        logarithms = np.cumsum(np.log(busy[::-1] / busy * eventful / self._quiet(busy))) + np.log(slopes / eventful)
        return float(expit(-logsumexp(logarithms) - np.log(root / self.servers)))

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        if self.servers > 1:
            return super().jobs(node, job_class, operative)
        return TailDistribution(lambda jobs: float(self._load * self._ratio**jobs))

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return exponential_wait(self._waiting, self._draining)

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return exponential_response(self._waiting, self._draining, self._serving)


def _decayed(rate: float, time: float) -> float:
    return math.exp(-rate * time)
