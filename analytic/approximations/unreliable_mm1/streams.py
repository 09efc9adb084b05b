"""Streams of single jobs as Markovian arrival processes."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import Modulated
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.source import Source


class Stream(NamedTuple):
    """Rates from phase to phase: of `switching` with no arrival (the diagonal is 0), and of `arriving` with one."""

    switching: Floats
    arriving: Floats

    @classmethod
    def poisson(cls, rate: float) -> "Stream":
        return cls(np.zeros((1, 1)), np.full((1, 1), rate))

    @property
    def phases(self) -> int:
        return len(self.switching)

    def thinned(self, share: float) -> "Stream":
        """What is left if each job is kept with probability `share`."""
        return Stream(self.switching + (1 - share) * off_diagonal(self.arriving), share * self.arriving)


def off_diagonal(rates: Floats) -> Floats:
    return rates - np.diag(rates.diagonal())


def kronecker_sum(first: Floats, second: Floats) -> Floats:
    """The rates of two independent chains taken together. The phase of the first changes slowest."""
    return np.asarray(np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second))


def superposed(streams: Iterable[Stream]) -> Stream:
    """Independent streams, merged."""
    return reduce(lambda one, other: Stream(*map(kronecker_sum, one, other)), streams, Stream.poisson(0))


def stream_of(source: Source) -> Stream | None:
    """None if the source has batches, depends on a node, or has interarrival times that are not phase-type."""
    arrivals = source.arrivals
    if source.largest_batch > 1:
        return None
    if isinstance(arrivals, Modulated):
        return Stream(arrivals.switching_rates(), arrivals.arriving_rates())
    if not isinstance(arrivals, Distribution):
        return None
    if rate := arrivals.exponential_rate:
        return Stream.poisson(rate)
    gap = arrivals.phase_type()
    return Stream(off_diagonal(gap.generator), np.outer(gap.exit_rates, gap.initial)) if gap else None
