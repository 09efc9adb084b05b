"""Markovian arrival processes, as every analytic method reads a source."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import Modulated
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.source import Source


class MarkovianArrivalProcess(NamedTuple):
    """Rates from phase to phase: of `switching` with no arrival (D0 without its diagonal), and of `arriving` (D1)."""

    switching: Floats
    arriving: Floats

    @classmethod
    def poisson(cls, rate: float) -> "MarkovianArrivalProcess":
        return cls(np.zeros((1, 1)), np.full((1, 1), rate))

    @classmethod
    def of(cls, source: Source) -> "MarkovianArrivalProcess | None":
        """The process of a source's batches, if it is modulated or has phase-type interarrival times."""
        arrivals = source.arrivals
        if isinstance(arrivals, Modulated):
            return cls(arrivals.switching_rates(), arrivals.arriving_rates())
        if not isinstance(arrivals, Distribution):
            return None
        if rate := arrivals.exponential_rate:
            return cls.poisson(rate)
        time = arrivals.phase_type()
        return cls(off_diagonal(time.generator), np.outer(time.exit_rates, time.initial)) if time else None

    @property
    def phases(self) -> int:
        return len(self.switching)

    def thinned(self, share: float) -> "MarkovianArrivalProcess":
        """What is left if each arrival is kept with probability `share`."""
        switching = self.switching + (1 - share) * off_diagonal(self.arriving)
        return MarkovianArrivalProcess(switching, share * self.arriving)


def off_diagonal(rates: Floats) -> Floats:
    return rates - np.diag(rates.diagonal())


def kronecker_sum(first: Floats, second: Floats) -> Floats:
    """The rates of two independent chains taken together. The phase of the first changes slowest."""
    return np.asarray(np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second))


def superposed(processes: Iterable[MarkovianArrivalProcess]) -> MarkovianArrivalProcess:
    """Independent processes, merged."""
    nothing = MarkovianArrivalProcess.poisson(0)
    return reduce(lambda one, other: MarkovianArrivalProcess(*map(kronecker_sum, one, other)), processes, nothing)
