"""What becomes of the jobs that are admitted in each window, however long after it they stay.

Within an interval, the tagged jobs are carried forward beside the probabilities that bring them. What is still to come
for those left at its end is an expectation, and these are carried backward from a time by which all have gone.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array

from queuecheck.analytic.exact.budget import MOST_NUMBERS, Budget, TooLargeError
from queuecheck.analytic.exact.over_time.course import Course
from queuecheck.analytic.exact.over_time.schedule import Interval, Motion, intervals, only
from queuecheck.analytic.exact.over_time.transfers import Transfer
from queuecheck.analytic.exact.over_time.uniformisation import Uniformised
from queuecheck.analytic.exact.rules.jobs import Tagging
from queuecheck.analytic.exact.rules.step import Extra
from queuecheck.analytic.exact.state_space.census import Census
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError

_KEPT = Tally.COMPLETED, Tally.LOST, Tally.ABANDONED, Tally.JOBS, Tally.QUEUE, Extra.VANISHED
_GONE = 1e-13
_MOST_DISTURBED = 1e-7


class Outcomes(NamedTuple):
    """Sums over some admitted jobs, as far as they were followed. The first six are those of `_KEPT`."""

    served: float
    lost: float
    abandoned: float
    time: float
    wait: float
    disturbed: float
    """By a truncation."""
    remaining: float

    @property
    def admitted(self) -> float:
        return self.served + self.lost + self.remaining


def _rewards(census: Census, scales: Floats | None) -> Floats:
    """By state, what it adds to each of the outcomes."""
    kept = [census.by_state(what, scales=scales) for what in _KEPT]
    return np.column_stack([*kept, np.zeros(len(census.rows))])


class Visits:
    """Results are arrays of `Outcomes`, with a row for each window."""

    def __init__(self, course: Course, tagging: Tagging, budget: Budget) -> None:
        within, self._opening, admitting = course.builder.tagged(tagging, budget)
        assert admitting
        self._course, self._budget, self._admitting = course, budget, admitting
        self._motion, self._size = Motion(within, budget, tagged=True), len(within.census.rows)
        if 2 * len(course.intervals) * self._size > MOST_NUMBERS:
            raise TooLargeError("a job can meet too many states on its way")

    def _own_rewards(self, interval: Interval) -> Floats:
        return _rewards(self._motion.census, interval.scales(self._motion.actors))

    def _switched(self, interval: Interval, jobs: Floats) -> tuple[Floats, Floats]:
        """The tagged jobs after the switches at the start of an interval, and what those do to them."""
        counted = np.zeros(len(Outcomes._fields))
        for switch, jump in self._motion.jumps(interval):
            counted += jobs.sum(axis=1) @ _rewards(self._motion.census, only(switch, self._motion.actors))
            jobs = jump.T @ jobs
        return jobs, counted

    def _admitted(self, entry: Transfer, weights: Floats, scales: Floats | None) -> tuple[Floats, Floats]:
        """The tagged jobs that come from states with these weights, and the outcomes of those that end at once."""
        counted = weights.sum(axis=1) @ _rewards(entry.census, scales)
        return entry.rates(scales).T @ weights, counted * [what != Extra.VANISHED for what in (*_KEPT, None)]

    def _at_start(self, number: int) -> tuple[Floats, Floats]:
        """The same for the jobs that come at the very start of an interval."""
        course, interval = self._course, self._course.intervals[number]
        jobs, counted, vector = np.zeros((self._size, 1)), np.zeros(len(Outcomes._fields)), course.before[number]
        if not (course.horizon.cyclic or number):
            jobs, counted = self._admitted(self._opening, np.ones((1, 1)), None)
        for switch, jump in course.motion.jumps(interval):
            jobs, ended = self._switched(interval._replace(switches=(switch,)), jobs)
            new, at_once = self._admitted(self._admitting, vector, only(switch, self._admitting.actors))
            jobs, counted, vector = jobs + new, counted + ended + at_once, jump.T @ vector
        return jobs, counted

    def to_the_end(self) -> Floats:
        course, motion, admitting = self._course, self._motion, self._admitting
        found, present = np.zeros((len(course.horizon.windows), len(Outcomes._fields))), np.zeros((self._size, 1))
        passed, left = list[tuple[Interval, Floats]](), []
        for number, interval in enumerate(course.intervals):
            jobs, counted = self._at_start(number)
            scales = interval.scales(admitting.actors)
            (rates, outflow), (own, leaving) = course.motion.rates(interval), motion.rates(interval)
            joint = block_array([[rates, admitting.rates(scales)], [None, own]], format="csr")
            start = np.vstack([course.motion.after_switches(interval, course.before[number]), jobs])
            flow = Uniformised(joint, np.append(outflow, leaving), self._budget)
            jobs, times = (each[len(outflow) :] for each in flow.advance(start, interval.length))
            counted += self._admitted(admitting, course.times[number], scales)[1]
            found[course.windows[number]] += counted + times[:, 0] @ self._own_rewards(interval)
            present = self._carried(interval, present, passed) + jobs
            left.append(jobs[:, 0])
        self._see_out(present, passed)
        coming = np.zeros((self._size, len(Outcomes._fields)))
        for number, (interval, used) in reversed(list(enumerate(passed))):
            if number < len(left):
                found[course.windows[number]] += left[number] @ coming
            coming = self._expected(interval, coming, used)
        return _checked(found)

    def _carried(self, interval: Interval, jobs: Floats, passed: list[tuple[Interval, Floats]]) -> Floats:
        """The jobs at the end of an interval. It is added to those `passed`, with the states that they start it in."""
        jobs = self._motion.after_switches(interval, jobs)
        passed.append((interval, jobs[:, 0]))
        return self._motion.flow(interval).advance(jobs, interval.length)[0]

    def _see_out(self, jobs: Floats, passed: list[tuple[Interval, Floats]]) -> None:
        """Go on past the horizon, in spans that double, until these jobs have gone."""
        course, whole = self._course, jobs.sum()
        long, later = max(course.horizon.duration, course.layout.network.cycle or 0), course.later()
        last_change = max([0, *(outage.end for node in course.layout.nodes for outage in node.station.outages)])
        last_change = max([last_change, *(timetable.starts[-1] for timetable in course.layout.network.timetables)])
        interval, span = next(later), course.horizon.duration / 64
        while (before := jobs.sum()) > _GONE * whole:
            end, span = interval.start + span, 2 * span
            while interval.start < end:
                jobs = self._carried(interval._replace(end=min(end, interval.end)), jobs, passed)
                interval = next(later) if interval.end <= end else interval._replace(start=end, switches=())
            stuck = jobs.sum() > (1 - 1e-9) * before and span > 4 * long and end > last_change + span
            if stuck or len(passed) * self._size > MOST_NUMBERS or not span < 1e12 * long:
                raise UnsupportedError("some of its jobs are never served, or only long after the end")

    def _expected(self, interval: Interval, coming: Floats, used: Floats) -> Floats:
        """What is to come for a job at the start of an interval, from the same at its end."""
        rewards = self._own_rewards(interval)
        both = np.hstack([coming, rewards])
        ends, integrals, wanted = np.zeros_like(both), np.zeros_like(both), both.any(axis=0)
        if wanted.any():
            flow = self._motion.flow(interval)
            ends[:, wanted], integrals[:, wanted] = flow.advance(both[:, wanted], interval.length, backward_to=used)
        coming = np.hsplit(ends, 2)[0] + np.hsplit(integrals, 2)[1]
        for switch, jump in reversed(list(self._motion.jumps(interval))):
            coming = jump @ coming + _rewards(self._motion.census, only(switch, self._motion.actors))
        return np.asarray(coming)

    def within(self, limit: float, windows: range) -> Floats:
        """With each job followed for the time `limit`. Only the rows of some windows are filled."""
        course, admitting = self._course, self._admitting
        found = np.zeros((len(course.horizon.windows), len(Outcomes._fields)))
        numbers = [number for number, window in enumerate(course.windows) if window in windows]
        own = list(self._own_intervals(course.intervals[numbers[-1]].end + limit))
        changes = np.array([interval.start for interval in own])
        for number in numbers:
            interval, (jobs, counted) = course.intervals[number], self._at_start(number)
            counted += self._followed(own, jobs, np.array([interval.start]), limit)
            cuts = (time for time in (changes - limit).tolist() if interval.start < time < interval.end)
            for low, high in pairwise([interval.start, *cuts, interval.end]):
                steady = not ((changes > (low + high) / 2) & (changes < (low + high) / 2 + limit)).any()
                times, weights = self._arrival_times(number, low, high, steady)
                jobs, at_once = self._admitted(admitting, weights, interval.scales(admitting.actors))
                counted += at_once + self._followed(own, jobs, times, limit)
            found[course.windows[number]] += counted
        return _checked(found)

    def _own_intervals(self, until: float) -> Iterator[Interval]:
        """Joined where nothing changes that can affect the tagged job."""
        motion, found = self._motion, takewhile(lambda each: each.start <= until, intervals(self._course.layout))
        current = next(found)
        for interval in found:
            if any(motion.jumps(interval)) or (interval.scales(motion.actors) != current.scales(motion.actors)).any():
                yield current._replace(end=interval.start)
                current = interval
        yield current._replace(end=math.inf)

    def _arrival_times(self, number: int, low: float, high: float, steady: bool) -> tuple[Floats, Floats]:
        """Times, and weights of the states at each, that stand for all arrivals in a part of an interval.

        One is enough if they all meet the same rates. Else they are Gauss-Legendre points, of which the square root
        of the number of events is needed, as that is the sharpest that a Poisson probability can turn.
        """
        course, interval = self._course, self._course.intervals[number]
        if steady and (low, high) == interval[:2]:
            return np.array([(low + high) / 2]), course.times[number]
        flow = Uniformised(*course.motion.rates(interval), self._budget)
        vector = flow.advance(course.motion.after_switches(interval, course.before[number]), low - interval.start)[0]
        if steady:
            return np.array([(low + high) / 2]), flow.advance(vector, high - low)[1]
        events = (flow.pace + 2 * self._motion.flow(interval).pace) * (high - low)
        self._budget.require(multiplications=events**1.5 * self._size)
        points, weights = np.polynomial.legendre.leggauss(12 + int(3 * math.sqrt(events)))
        times = (points + 1) * (high - low) / 2
        return low + times, flow.advance(vector, times)[0] * weights * (high - low) / 2

    def _followed(self, own: list[Interval], jobs: Floats, times: Floats, limit: float) -> Floats:
        """The outcomes of jobs that come at some times, all of which meet the same changes within the `limit`."""
        counted, typical = np.zeros(len(Outcomes._fields)), float(np.median(times))
        for interval in own if jobs.any() else ():
            if interval.end > typical and interval.start <= (typical + limit) * (1 + 1e-14):
                if interval.start > typical:
                    jobs, ended = self._switched(interval, jobs)
                    counted += ended
                lengths = (np.minimum(times + limit, interval.end) - np.maximum(times, interval.start)).clip(min=0)
                jobs, spent = self._motion.flow(interval).advance(jobs, lengths)
                counted += spent.sum(axis=1) @ self._own_rewards(interval)
        counted[-1] = jobs.sum()
        return counted


def _checked(found: Floats) -> Floats:
    if any(each.disturbed > _MOST_DISTURBED * each.admitted for each in map(Outcomes._make, found)):
        raise TooLargeError("the jobs that come after it make the queues too long to follow")
    return found
