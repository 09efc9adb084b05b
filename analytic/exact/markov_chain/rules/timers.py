"""Phase-type times and arrival processes, as lists of what can happen in each phase."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic.exact.markov_chain.rules.chance import Options
from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.source import Source
from queuecheck.model.spec import limits
from queuecheck.model.spec.validation_errors import path

FRESH = -1
"""The phase of a time that has not begun."""


@dataclass(frozen=True)
class Timer:
    starts: Options[int]
    """(phase, probability)."""
    steps: tuple[Options[int], ...]
    """For each phase, (next phase, rate)."""
    ends: tuple[float, ...]
    """For each phase, the rate of finishing."""

    @property
    def phases(self) -> int:
        return len(self.ends)


def timer(time: Distribution, *key: str) -> Timer:
    if rate := time.exponential_rate:
        return Timer([(0, 1.0)], ([],), (rate,))
    if (form := time.phase_type()) is None:
        raise UnsupportedError(f"{path(*key)} is not a phase-type time of at most {limits.PHASES:,} phases")
    return Timer(_positive(form.initial), tuple(map(_positive, form.generator)), tuple(form.exit_rates.tolist()))


def _positive(row: NDArray[np.float64]) -> Options[int]:
    return [(int(index), float(row[index])) for index in np.flatnonzero(row > 0)]


@dataclass(frozen=True)
class Stream:
    """A source as a Markovian arrival process, whose arrivals may be sped up or slowed down by its node's state."""

    source: Source
    steps: tuple[Options[int], ...]
    """For each phase, (next phase, rate) with no arrival."""
    arrivals: tuple[Options[int], ...]
    """For each phase, (next phase, rate) with a batch."""

    @property
    def phases(self) -> int:
        return len(self.steps)

    @property
    def rates_by_jobs(self) -> tuple[float, ...]:
        arrivals = self.source.arrivals
        return arrivals.rate_by_jobs if isinstance(arrivals, RateByJobs) else ()

    def factor(self, jobs: int, operative: int) -> float:
        arrivals = self.source.arrivals
        if isinstance(arrivals, RateByJobs):
            return arrivals.rate(jobs)
        return arrivals.rate(operative) if isinstance(arrivals, RateByOperative) else 1.0


def stream(name: str, source: Source) -> Stream:
    arrivals = source.arrivals
    if isinstance(arrivals, Modulated):
        silent, arriving = arrivals.switching_rates(), arrivals.arriving_rates()
        return Stream(source, tuple(map(_positive, silent)), tuple(map(_positive, arriving)))
    if isinstance(arrivals, RateByJobs | RateByOperative):
        return Stream(source, ([],), ([(0, 1.0)],))
    assert isinstance(arrivals, Distribution), "scripted models are refused before this"
    gap = timer(arrivals, "sources", name, "arrivals")
    renewals = ([(phase, rate * share) for phase, share in gap.starts if rate] for rate in gap.ends)
    return Stream(source, gap.steps, tuple(renewals))


def is_poisson(source: Source) -> bool:
    """Whether batches come at one fixed rate, with one table of sizes."""
    arrivals = source.arrivals
    return isinstance(arrivals, Distribution) and bool(arrivals.exponential_rate) and not source.depends_on_node


def poisson_rate(source: Source) -> float:
    assert isinstance(source.arrivals, Distribution)
    return 1 / source.arrivals.mean
