"""Arrival processes other than independent times between batches."""

from abc import abstractmethod
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from queuecheck.model.arrays import Floats
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.times import DISTRIBUTIONS, WrittenTime, is_never, read_time
from queuecheck.model.graphs import phase_shares, require_connected
from queuecheck.model.spec.base import Spec, entry
from queuecheck.model.spec.fields import ROUNDING, Listed, Matrix, NonNegative, NonNegativeMatrix, keyword
from queuecheck.model.spec.spelling import shown, suggest


class Modulated(Spec):
    """Arrivals driven by a Markov chain of phases."""

    switching: Matrix
    """Rates of the phase changes that bring no arrival. The diagonal is 0, or that of a generator."""

    def switching_rates(self) -> Floats:
        """Entry (i, j) is the rate of moving from phase i to j with no arrival; the diagonal is 0."""
        rates = np.array(self.switching)
        np.fill_diagonal(rates, 0)
        return rates

    @abstractmethod
    def arriving_rates(self) -> Floats:
        """Entry (i, j) is the rate of a batch arriving in phase i and leaving the phase at j."""

    def phase_shares(self) -> Floats:
        return phase_shares(self.switching_rates() + self.arriving_rates())

    def rates_by_phase(self) -> Floats:
        """The long-run batches per unit time that come in each phase."""
        return np.asarray(self.phase_shares() * self.arriving_rates().sum(axis=1))

    @model_validator(mode="after")
    def _is_a_process(self) -> Self:
        switching, arriving = self.switching_rates(), self.arriving_rates()
        if len(arriving) != len(switching):
            raise ValueError(f"switching has {len(switching)} phases and the arrivals {len(arriving)}; make them equal")
        if (switching < 0).any():
            raise ValueError(f"switching holds the negative rate {switching.min():g}; give rates of 0 or more")
        diagonal, leaving = np.diagonal(self.switching), switching.sum(axis=1)
        forms = (0 * leaving, -leaving, -leaving - arriving.sum(axis=1))
        if not any(np.allclose(diagonal, form, rtol=1000 * ROUNDING, atol=0) for form in forms):
            raise ValueError("the diagonal of switching does not balance its rows; write it as zeros")
        require_connected(switching + arriving)
        return self


class Mmpp(Modulated):
    """Poisson arrivals with one of `rates` in each phase; `switching` holds the rates of the phase changes.

    >>> bursts = qc.Mmpp(rates=[0.5, 4], switching=[[0, 0.1], [0.9, 0]])
    """

    dist: Literal["mmpp"] = "mmpp"
    rates: Listed[NonNegative]
    """Batches per unit time in each phase."""

    def arriving_rates(self) -> Floats:
        return np.diag(self.rates)


class Map(Modulated):
    """A Markovian arrival process: `switching` is D0 and `arriving` is D1.

    >>> arrivals = qc.Map(switching=[[-2, 2], [0, -3]], arriving=[[0, 0], [3, 0]])
    """

    dist: Literal["map"] = "map"
    arriving: NonNegativeMatrix
    """Rates of the phase changes, the diagonal included, that bring a batch."""

    def arriving_rates(self) -> Floats:
        return np.array(self.arriving)


class RateByJobs(Spec):
    """Poisson arrivals whose rate depends on the jobs of the source's class at its node."""

    rate_by_jobs: tuple[NonNegative, ...] = Field(min_length=1)
    """The rate with 0, 1, 2, ... jobs; the last entry holds from there on."""

    def rate(self, jobs: int) -> float:
        return self.rate_by_jobs[min(jobs, len(self.rate_by_jobs) - 1)]


class RateByOperative(Spec):
    """Poisson arrivals whose rate depends on the operative servers at the source's node."""

    rate_by_operative: tuple[NonNegative, ...] = Field(min_length=1)
    """The rate with 0, 1, 2, ... operative servers; the last entry holds from there on."""

    def rate(self, operative: int) -> float:
        return self.rate_by_operative[min(operative, len(self.rate_by_operative) - 1)]


class ScriptedArrivals(Spec):
    """One batch at each of the given instants."""

    times: tuple[NonNegative, ...]
    """Instants on the clock, in order."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not self.times:
            raise ValueError("times is empty; give at least one instant")
        for earlier, later in pairwise(self.times):
            if later < earlier:
                raise ValueError(f"time {later:g} comes after {earlier:g}; list instants on the clock, in order")
        return self


class NoArrivals(Spec):
    """A rate of 0, so that a sweep can start from nothing."""

    rate: Literal[0] = 0


class Saturated(Spec):
    """A job enters whenever a server of the node is free."""

    def description(self) -> str:
        return "saturated"


_Process = Modulated | RateByJobs | RateByOperative | ScriptedArrivals | RateTimetable | NoArrivals | Saturated
_BY_KEY: dict[str, type[Spec]] = {
    "rate_by_jobs": RateByJobs,
    "rate_by_operative": RateByOperative,
    "times": ScriptedArrivals,
    "rates": RateTimetable,
}


def _read_arrivals(value: object) -> Spec:
    if isinstance(value, _Process):
        return value
    if isinstance(value, str) and suggest(value, ["saturated"]).startswith("did"):
        if keyword(value) != "saturated":
            raise ValueError(f'{shown(value)} is not a kind of arrivals; did you mean "saturated"?')
        return Saturated()
    if is_never(value):
        return NoArrivals()
    if isinstance(value, Mapping) and entry(value, "dist") is None:
        for key, kind in _BY_KEY.items():
            if entry(value, key) is not None:
                return kind.model_validate(value)
    time = read_time(value, {**DISTRIBUTIONS, "mmpp": Mmpp, "map": Map})
    if isinstance(time, Distribution) and time.is_zero:
        raise ValueError('an interarrival time of 0 never lets the clock advance; lengthen it, or write "saturated"')
    return time


Arrivals = Annotated[
    Distribution | Modulated | RateByJobs | RateByOperative | ScriptedArrivals | RateTimetable | NoArrivals | Saturated,
    PlainValidator(
        _read_arrivals,
        json_schema_input_type=WrittenTime
        | Mmpp
        | Map
        | RateByJobs
        | RateByOperative
        | ScriptedArrivals
        | RateTimetable
        | Literal["saturated"],
    ),
]
