"""The jobs at one node of an open product form: M/M/c, processor sharing or unlimited servers."""

import math

import numpy as np
from scipy.special import gammaln, pdtrc, xlogy

from queuecheck.analytic.exact.budget import TooLargeError
from queuecheck.analytic.exact.closed_forms.single_node import require_below_capacity
from queuecheck.analytic.exact.distributions import TailDistribution, tabulated
from queuecheck.model.arrays import Floats
from queuecheck.model.station import Station

_NEGLIGIBLE = 1e-16
_LONGEST_TABLE = 2_000_000
_LONGEST_THINNED = 3_000


def has_product_form(station: Station) -> bool:
    times = [station_class.service for station_class in station.classes.values()]
    if station.shares_servers:
        return all(math.isfinite(time.mean) for time in times)
    return all(time.exponential_rate and time.exponential_rate == times[0].exponential_rate for time in times)


class BirthDeath:
    """The jobs at one node that is brought `work` per unit time."""

    def __init__(self, station: Station, work: float) -> None:
        self.station, self.work = station, work
        self.pooled = any(station_class.pooled for station_class in station.classes.values())
        speeds = np.cumsum(sorted((server.speed for server in station.servers), reverse=True))
        self.queues = bool(station.servers and work)
        if not self.queues:
            self.jobs, self.waiting, self.busy, self.all_busy = work, 0.0, 0.0, 0.0
            return
        speeds = speeds[-1:] if self.pooled else speeds
        self.load = load = work / speeds[-1]
        require_below_capacity(station, load)
        logarithms = np.append(0, np.cumsum(np.log(work / speeds)))
        self.head = np.exp(logarithms - logarithms.max())
        """P(0 jobs), P(1 job), ...; the last entry is that of as many as there are servers, or more."""
        self.head[-1] /= 1 - load
        self.head /= self.head.sum()
        held, beyond = float(self.head @ np.arange(len(self.head))), self.head[-1] * load / (1 - load)
        self.jobs, self.waiting = held + beyond, 0.0 if station.shares_servers else beyond
        self.all_busy = float(self.head[-1])
        """Erlang's C formula."""
        self.busy = held * (len(station.servers) if self.pooled else 1)

    def distribution(self, share: float) -> TailDistribution:
        """Of the jobs of classes that bring this share of the work."""
        if not self.queues or not share:
            return TailDistribution(lambda x: float(pdtrc(x, self.work * share)))
        if (servers := len(self.head) - 1) == 1:
            return TailDistribution(
                lambda x: float((self.load * share / (1 - self.load + self.load * share)) ** (x + 1))
            )
        if share < 1:
            return tabulated(self.masses(share))
        few = tabulated(self.head)
        return TailDistribution(
            lambda x: few.tail(x) if x < servers else float(self.head[-1] * self.load ** (x + 1 - servers))
        )

    def masses(self, share: float) -> Floats:
        if not self.queues or not share:
            mean = self.work * share
            jobs = np.arange(_length(mean + 10 * math.sqrt(mean) + 30, _LONGEST_TABLE))
            return np.asarray(np.exp(xlogy(jobs, mean) - mean - gammaln(jobs + 1)))
        single = len(self.head) == 2
        load = self.load * share / (1 - self.load + self.load * share) if single else self.load
        longest = _LONGEST_TABLE if single or share == 1 else _LONGEST_THINNED
        geometric = (1 - load) * load ** np.arange(_length(math.log(_NEGLIGIBLE) / math.log(load), longest))
        if single:
            return np.asarray(geometric)
        masses = np.append(self.head[:-1], self.head[-1] * geometric)
        if share == 1:
            return masses
        thinned = np.zeros(_length(len(masses), 4 * longest))
        for mass in masses[::-1]:  # Horner's rule for the generating function at 1 − share + share·z
            thinned = (1 - share) * thinned + share * np.append(0, thinned[:-1])
            thinned[0] += mass
        return thinned


def _length(wanted: float, longest: int) -> int:
    if wanted > longest:
        raise TooLargeError("the queue spreads over more states than the limit allows")
    return int(wanted) + 1


def sum_of(one: Floats, other: Floats) -> Floats:
    size = _length(len(one) + len(other) - 2, _LONGEST_TABLE)
    if len(one) * len(other) < 1e8:
        masses = np.convolve(one, other)
    else:
        from scipy.signal import fftconvolve

        masses = fftconvolve(one, other).clip(min=0)
    return masses[: size - np.searchsorted(np.cumsum(masses[::-1]), _NEGLIGIBLE)]
