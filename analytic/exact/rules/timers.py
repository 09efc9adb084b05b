"""Phase-type times and arrival processes, as lists of what can happen in each phase."""

from dataclasses import dataclass

import numpy as np

from queuecheck.analytic.arrival_process import MarkovianArrivalProcess
from queuecheck.analytic.exact.rules.chance import Options
from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.base import Distribution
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


INSTANT = Timer([(0, 1.0)], ([],), (0.0,))
"""A time of 0, which ends while the network settles."""


def timer(time: Distribution, *key: str, may_be_zero: bool = False) -> Timer:
    if may_be_zero and time.is_zero:
        return INSTANT
    if rate := time.exponential_rate:
        return Timer([(0, 1.0)], ([],), (rate,))
    if (form := time.phase_type()) is None:
        raise _not_phase_type(*key)
    return Timer(_positive(form.initial), tuple(map(_positive, form.generator)), tuple(form.exit_rates.tolist()))


def _not_phase_type(*key: str) -> UnsupportedError:
    return UnsupportedError(f"{path(*key)} is not a phase-type time of at most {limits.PHASES:,} phases")


def _positive(row: Floats) -> Options[int]:
    return [(int(index), float(row[index])) for index in np.flatnonzero(row > 0)]


class SourceRules:
    """A source's Markovian arrival process, whose arrivals its node's state may speed up or slow down.

    A timetable stands as a rate of 1, which is scaled once the transitions are known.
    """

    def __init__(self, name: str, source: Source) -> None:
        self.source, arrivals = source, source.arrivals
        self.rates_by_jobs = arrivals.rate_by_jobs if isinstance(arrivals, RateByJobs) else ()
        scaled = isinstance(arrivals, RateByJobs | RateByOperative | RateTimetable)
        if (process := MarkovianArrivalProcess.poisson(1) if scaled else MarkovianArrivalProcess.of(source)) is None:
            raise _not_phase_type("sources", name, "arrivals")
        self.phases = process.phases
        self.steps = tuple(map(_positive, process.switching))
        """For each phase, (next phase, rate) with no arrival."""
        self.arrivals = tuple(map(_positive, process.arriving))
        """For each phase, (next phase, rate) with a batch."""
        self.starts: Options[int] = [(0, 1.0)]
        """(phase, probability) at time 0."""
        if isinstance(arrivals, Modulated):
            self.starts = _positive(arrivals.phase_shares())
        elif isinstance(arrivals, Distribution):
            self.starts = timer(arrivals).starts

    def factor(self, jobs: int, operative: int) -> float:
        arrivals = self.source.arrivals
        if isinstance(arrivals, RateByJobs):
            return arrivals.rate(jobs)
        return arrivals.rate(operative) if isinstance(arrivals, RateByOperative) else 1.0
