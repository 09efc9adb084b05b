"""Arrival rates and numbers of servers that change with the clock."""

import math
from abc import abstractmethod
from bisect import bisect
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import accumulate, count, pairwise
from typing import Annotated, Self

from pydantic import model_validator

from queuecheck.model.spec import limits
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import WHOLE_SCHEMA, Flag, Listed, NonNegative, Positive, whole


def on_paper(time: float) -> Fraction:
    """The fraction that a time was written as, such as 1/10 or 1/3."""
    simple = Fraction(time).limit_denominator(10**6)
    return simple if math.isclose(simple, time, rel_tol=1e-15) else Fraction(repr(float(time)))


def common_period(periods: Iterable[float]) -> float | None:
    """The least time after which all of them have come round."""
    fractions = [on_paper(period) for period in periods]
    if not fractions:
        return None
    return math.lcm(*(each.numerator for each in fractions)) / math.gcd(*(each.denominator for each in fractions))


class Timetable(Spec):
    """A value for each step of time. The steps are given by `every`, by `lengths`, or by `starts` and `period`.

    After the checks, `starts` and `period` always hold them.
    """

    every: Positive | None = None
    """The length of each step."""
    lengths: Listed[Positive] = ()
    """The lengths of the steps, one by one."""
    starts: Listed[NonNegative] = ()
    """When each step begins, from 0."""
    period: Positive = math.inf
    """With `starts`: when the last step ends."""
    repeat: Flag = True
    """Whether the steps then begin again. If not, the last value holds for ever."""

    @property
    @abstractmethod
    def values(self) -> Listed[float]: ...

    @model_validator(mode="after")
    def _complete(self) -> Self:
        key, steps = self._one_of("every", "lengths", "starts"), len(self.values)
        lengths = [self.every] * steps if self.every else self.lengths
        if not steps or len(lengths or self.starts) != steps:
            raise ValueError(
                f"there are {steps} values for {len(lengths or self.starts)} steps; give one for each step"
            )
        if ("period" in self.model_fields_set) != (key == "starts" and self.repeat):
            raise ValueError("period goes with starts, in a timetable that repeats; give both or neither")
        if key != "starts":
            ends = [float(end) for end in accumulate(map(on_paper, lengths))]
            self._derive(starts=(0.0, *ends[:-1]), period=ends[-1] if self.repeat else math.inf)
        if self.starts[0] != 0:
            raise ValueError(f"the first step starts at {self.starts[0]:g}; start it at 0")
        for earlier, later in pairwise([*self.starts, self.period]):
            if later <= earlier:
                raise ValueError(f"a step starts at {earlier:g} and ends at {later:g}; give starts and period in order")
        return self

    @property
    def mean(self) -> float:
        """The average over a period; the last value if the timetable does not repeat."""
        if not self.repeat:
            return self.values[-1]
        spans = pairwise([*self.starts, self.period])
        return math.fsum(v * (end - start) for v, (start, end) in zip(self.values, spans, strict=True)) / self.period

    def steps(self) -> Iterator[tuple[float, float]]:
        """The start and the value of each step in turn, for ever if the timetable repeats."""
        starts = [on_paper(start) for start in self.starts]
        for turn in count() if self.repeat else [0]:
            offset = turn * on_paper(self.period) if turn else 0
            yield from ((float(offset + start), value) for start, value in zip(starts, self.values, strict=True))

    def at(self, time: float) -> float:
        within = float(on_paper(time) % on_paper(self.period)) if self.repeat else time
        return self.values[bisect(self.starts, within) - 1]


class RateTimetable(Timetable):
    """Poisson arrivals at each of `rates` in turn."""

    rates: Listed[NonNegative]
    """Batches per unit time in each step."""

    @property
    def values(self) -> Listed[float]:
        return self.rates


class Shifts(Timetable):
    """Each of `counts` servers on duty in turn."""

    counts: Listed[Annotated[int, whole(0, limits.SERVERS), WHOLE_SCHEMA]]
    """The servers on duty in each step."""

    @property
    def values(self) -> Listed[float]:
        return self.counts

    @model_validator(mode="after")
    def _someone_works(self) -> Self:
        if not any(self.counts):
            raise ValueError("no server is ever on duty; give at least one positive count")
        return self
