"""Time as intervals in which no rate changes, and the rates and jumps of a set of states in each."""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.over_time.transfers import Transfer
from queuecheck.analytic.exact.over_time.uniformisation import Uniformised
from queuecheck.analytic.exact.rules.clock import Switch, timeline
from queuecheck.analytic.exact.rules.events import Actor
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.components.timetables import RateTimetable

_MOST_KEPT = 3e6
"""The states, times the different matrices of them that are kept."""


class Interval(NamedTuple):
    start: float
    end: float
    switches: tuple[Switch, ...]
    """Those at its start."""
    rates: dict[int, float]
    """Of each source with a timetable, by its part."""

    @property
    def length(self) -> float:
        return self.end - self.start

    def scales(self, actors: Sequence[Actor]) -> Floats:
        return np.array([0.0 if actor.switch else self.rates.get(actor.part, 1.0) for actor in actors])


def rounded(time: float) -> float:
    """Times that differ only by rounding are one instant."""
    return float(f"{time:.14g}")


def intervals(layout: StateLayout, cuts: Iterable[float] = ()) -> Iterator[Interval]:
    """From time 0 on, also parted at the rising `cuts`. The last one, if there is one, has no end."""

    def steps(part: int, timetable: RateTimetable) -> Iterator[tuple[float, Any]]:
        return ((time, {part: rate}) for time, rate in timetable.steps())

    arrivals = {inlet.part: inlet.process.source.arrivals for inlet in layout.inlets}
    series: list[Iterable[tuple[float, Any]]] = [timeline(layout), ((time, None) for time in (0.0, *cuts))]
    series += [steps(part, each) for part, each in arrivals.items() if isinstance(each, RateTimetable)]
    current = Interval(0, 0, (), {})
    for time, together in groupby(heapq.merge(*series, key=lambda pair: pair[0]), lambda pair: rounded(pair[0])):
        if time:
            yield current._replace(end=time)
        changes = [change for _, change in together]
        rates = {
            part: rate for each in (current.rates, *changes) if isinstance(each, dict) for part, rate in each.items()
        }
        current = Interval(time, math.inf, tuple(each for each in changes if isinstance(each, Switch)), rates)
    yield current


def only(switch: Switch, actors: Sequence[Actor]) -> Floats:
    """The scales that leave just one switch."""
    return np.array([float(actor.switch == switch) for actor in actors])


class Motion:
    """How probability moves among some states. It leaves them where a tagged job ends."""

    def __init__(self, within: Transfer, budget: Budget, tagged: bool = False) -> None:
        (self.actors, self._rates, self.census), self.budget = within, budget
        self._ways_out = (Tally.COMPLETED, Tally.LOST) if tagged else ()
        self._flows: dict[bytes, Uniformised] = {}
        self._jumps: dict[Switch, Any] = {}

    def rates(self, interval: Interval) -> tuple[Any, Floats]:
        """Between the states, and the total out of each."""
        rates = self._rates(scales := interval.scales(self.actors))
        return rates, rates.sum(axis=1) + sum(self.census.by_state(way, scales=scales) for way in self._ways_out)

    def flow(self, interval: Interval) -> Uniformised:
        if (key := interval.scales(self.actors).tobytes()) not in self._flows:
            if len(self._flows) * len(self.census.rows) > _MOST_KEPT:
                self._flows.clear()
            self._flows[key] = Uniformised(*self.rates(interval), self.budget)
        return self._flows[key]

    def jumps(self, interval: Interval) -> Iterator[tuple[Switch, Any]]:
        """The switches at its start that can affect these states, each with its matrix of probabilities."""
        for switch in interval.switches:
            if switch not in self._jumps:
                self._jumps[switch] = self._rates(scales) if (scales := only(switch, self.actors)).any() else None
            if self._jumps[switch] is not None:
                yield switch, self._jumps[switch]

    def after_switches(self, interval: Interval, vectors: Floats) -> Floats:
        for _, jump in self.jumps(interval):
            vectors = jump.T @ vectors
        return vectors
