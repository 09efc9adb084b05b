"""The probabilities of a network's states over a horizon, with its long queues truncated where that does no harm.

The truncated chain and the whole one move alike until a job vanishes at a limit. So the mean number of such events
bounds the error in any probability.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import takewhile

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from queuecheck.analytic.chains.blocks import EPSILON
from queuecheck.analytic.contract import Horizon
from queuecheck.analytic.exact.budget import MOST_NUMBERS, Budget, TooLargeError
from queuecheck.analytic.exact.over_time.counted_node import CountedNode, is_counted_node
from queuecheck.analytic.exact.over_time.schedule import Interval, Motion, intervals, only, rounded
from queuecheck.analytic.exact.over_time.transfers import Builder, ByRules
from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import Queue
from queuecheck.analytic.exact.rules.step import Extra
from queuecheck.analytic.exact.state_space.sizes import first_limit, roomy_queues
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError

AIM = 1e-10
"""What the truncation may leave out."""
_MOST_ERROR = 1e-6
_MOST_INTERVALS = 100_000
_MOST_CYCLES = 300


class Course:
    """One truncation. A cyclic horizon is the first cycle in which every outage has begun to repeat.

    Attributes:
        intervals, windows: Those of the horizon, and the number of the window that each is in.
        before, times: For each interval, the probabilities before its switches, and the mean time in each state.
        amounts: For each window, what its states and events count for, integrated over it.
        vanishing: By node and class, the mean number of events in which a truncation acts; over a cycle, per job.
        error: The rest of the bound on the error in any probability.
    """

    def __init__(self, builder: Builder, limits: Mapping[Queue, int], horizon: Horizon, budget: Budget) -> None:
        self.builder, self.layout, self.horizon, self.error = builder, builder.layout, horizon, 0.0
        within, opening, _ = builder.network(limits)
        self.census, self.motion, size = within.census, Motion(within, budget), len(within.census.rows)
        earlier = self._lay_out_time()
        if 3 * len(self.intervals) * size > MOST_NUMBERS:
            raise TooLargeError(f"the model has {size:,} states, too many for so many windows and steps")
        vector, self.amounts = opening.rates(None).toarray().T, np.zeros((len(horizon.windows), *self.census.shape))
        if not horizon.cyclic:
            self.amounts[0] = opening.census.amounts(np.ones(1))
        else:
            if self.layout.can_stick:
                self.census.recurrent(within.rates(None))
            vector = self._periodic(self._through(earlier, vector))
        self._follow(vector)

    def _lay_out_time(self) -> list[Interval]:
        """Returns the intervals before the horizon."""
        horizon, ends = self.horizon, [outage.end for node in self.layout.nodes for outage in node.station.outages]
        offset = horizon.duration * (1 + max(ends, default=0) // horizon.duration) if horizon.cyclic else 0.0
        edges = [rounded(offset + time) for time in (0, *(window.end for window in horizon.windows))]
        found = []
        for interval in takewhile(lambda each: each.start < edges[-1], intervals(self.layout, edges)):
            found.append(interval)
            if len(found) > _MOST_INTERVALS:
                raise TooLargeError(f"the timetables and outages change over {_MOST_INTERVALS:,} times")
        self.intervals = [interval for interval in found if interval.start >= edges[0]]
        self.windows = np.searchsorted(edges, [interval.start for interval in self.intervals], side="right") - 1
        return found[: len(found) - len(self.intervals)]

    def later(self) -> Iterator[Interval]:
        """The intervals after the horizon."""
        end = self.intervals[-1].end
        return (interval for interval in intervals(self.layout, [end]) if interval.start >= end)

    def _through(self, span: list[Interval], vector: Floats) -> Floats:
        for interval in span:
            vector = self.motion.flow(interval).advance(self.motion.after_switches(interval, vector), interval.length)[
                0
            ]
        return vector

    def _periodic(self, guess: Floats) -> Floats:
        """The probabilities that a cycle leaves as they are. They must come out the same from a second guess."""
        size, first = len(guess), guess[:, 0]

        def change(vector: Floats) -> Floats:
            # The last term holds the total at 1, without which the equations are singular.
            return np.asarray(vector - self._through(self.intervals, vector[:, None])[:, 0] + vector.sum() * first)

        found, operator = [], LinearOperator((size, size), change, dtype=float)
        everywhere = self.motion.flow(self.intervals[-1]).everywhere_with(first)
        for start in (first, everywhere / everywhere.sum()):
            step = gmres(operator, first - change(start), rtol=0, atol=1e-13, restart=_MOST_CYCLES // 3, maxiter=3)[0]
            vector = self._through(self.intervals, np.maximum(start + step, 0)[:, None])
            found.append(vector / vector.sum())
        self.error += float(np.abs(found[0] - found[1]).sum())
        return np.asarray(found[0])

    def _follow(self, vector: Floats) -> None:
        self.before: list[Floats] = []
        self.times: list[Floats] = []
        motion, census = self.motion, self.census
        for interval, window in zip(self.intervals, self.windows, strict=True):
            self.before.append(vector)
            for switch, jump in motion.jumps(interval):
                counted = census.amounts(vector[:, 0], only(switch, motion.actors))
                counted[[Tally.JOBS, Tally.QUEUE]] = 0
                self.amounts[window] += counted
                vector = jump.T @ vector
            vector, times = motion.flow(interval).advance(vector, interval.length)
            self.times.append(times)
            self.amounts[window] += census.amounts(times[:, 0], interval.scales(motion.actors))
            self.error += 4 * EPSILON * (motion.flow(interval).pace * interval.length + 25)
            self.vanishing = self.amounts[:, Extra.VANISHED].sum(axis=0)
            if not self.horizon.cyclic and self.vanishing.sum() > AIM:
                return
        if self.horizon.cyclic:
            self.vanishing = 100 * self.vanishing / (self.amounts[:, Tally.OFFERED].sum() or 1)
        self.error += abs(1 - float(vector.sum()))


def course_of(layout: StateLayout, horizon: Horizon, budget: Budget) -> Course:
    """With the limits raised until the truncation does no harm."""
    builder: Builder = CountedNode(layout, budget) if is_counted_node(layout) else ByRules(layout, budget)
    limits = {}
    for queue in roomy_queues(layout):
        given = sum(jobs for stop, _, jobs in layout.initial_jobs if stop.node == queue.node)
        limits[queue] = first_limit(layout, queue) + given
    course, stalls = Course(builder, limits, horizon, budget), 0
    while (vanishing := course.vanishing.sum()) > AIM:
        for queue, limit in list(limits.items()):
            if (own := course.vanishing[queue.node, queue.classes].sum()) > AIM / len(limits):
                growth = 1.25 if not queue.slots else 2 if len(limits) == 1 == len(queue.slots) else 1.5
                limits[queue], longest = math.ceil(limit * growth), queue
                stalls += horizon.cyclic and own > 1e-2 and limit > 2_000
        limits = {queue: limit for queue, limit in limits.items() if limit < (queue.bound or math.inf)}
        try:
            if stalls:
                raise TooLargeError("it may be overloaded")
            course = Course(builder, limits, horizon, budget)
        except TooLargeError as refusal:
            raise TooLargeError(f"the queue at {longest.name} grows too long to follow: {refusal}") from None
    if not course.error < _MOST_ERROR:
        cause = "its long run does not settle" if horizon.cyclic else "rounding would spoil so many events"
        raise UnsupportedError(f"{cause}, which leaves an error of {course.error:.0e}")
    course.error += float(vanishing)
    return course
