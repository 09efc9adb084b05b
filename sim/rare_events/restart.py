"""Splitting by RESTART (Villén-Altamirano and Villén-Altamirano), on a network's clocks.

The state has a level, and the levels form regions. A path that climbs into region r leaves a twin there, which lives
until it falls below r. Region r is therefore seen 2^r times as much as it should be, and counts with the weight 2^-r.
The first path never dies, and keeps the time. The estimates are unbiased whatever the levels and regions are.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.sim.rare_events.clocks import Clocks

TIME, EVENTS, OUTSIDE_REFUSED, OUTSIDE_BATCHES_CUT, ROUTED_REFUSED = range(5)
"""The entries of a slice's sums."""
MOST_REGIONS = 120


def _run(
    net: Clocks,
    random: np.random.Generator,
    counters: Integers,
    timers: Floats,
    target: int,
    importance: Floats,
    regions: Integers,
    events: int,
    most_events: int,
    by_level: Floats,
) -> Floats:
    """Take the first path on by so many `events`, and return the sums for the `target` counter.

    Row 0 of `counters` and `timers` is that path, and the later rows are its twins in waiting. A timer holds the time
    left, negative until it is drawn, and the age. A counter adds importance[0] to the level for each job past
    importance[1]. `by_level` gains the weighted time at each level, and the number of events there.
    """
    clocks, speeds, times, hazards, lists, moves, capacities, whole, _ = net
    sums, pace = np.zeros(5), np.zeros(len(clocks))
    floors, reached = np.zeros(len(counters), np.int64), np.zeros(len(counters), np.int64)
    weights, depth, reached[0] = 0.5 ** np.arange(len(counters)), 0, MOST_REGIONS

    def between(point: float, known: Floats, wanted: Floats, low: int, high: int) -> float:
        while high - low > 1:
            middle = (low + high) >> 1
            low, high = (middle, high) if known[middle] <= point else (low, middle)
        share = (point - known[low]) / (known[high] - known[low]) if known[high] > known[low] else 0.0
        return float(wanted[low] + min(share, 1.0) * (wanted[high] - wanted[low]))

    while sums[EVENTS] < most_events:
        height = 0.0
        for counter in range(importance.shape[1]):
            height += importance[0, counter] * max(counters[depth, counter] - importance[1, counter], 0.0)
        level = min(int(height), len(regions) - 1)
        region = regions[level]
        if region < floors[depth]:
            depth -= 1
            continue
        if region > reached[depth]:
            reached[depth] += 1
            depth += 1
            floors[depth] = reached[depth] = reached[depth - 1]
            for counter in range(counters.shape[1]):
                counters[depth, counter] = counters[depth - 1, counter]
            for index in range(len(clocks)):
                timers[depth, index, 0], timers[depth, index, 1] = -1.0, timers[depth - 1, index, 1]
            continue
        reached[depth] = region
        if depth == 0:
            if events == 0:
                break
            events -= 1

        due, step = -1, math.inf
        for index in range(len(clocks)):
            clock = clocks[index]
            count = min(counters[depth, clock["count"]], counters[depth, clock["limit"]])
            pace[index] = speeds[min(clock["speeds"][0] + count, clock["speeds"][1] - 1)]
            if pace[index] == 0:
                continue
            if timers[depth, index, 0] < 0:
                low, high, age = clock["hazards"][0], clock["hazards"][1] - 1, timers[depth, index, 1]
                left = random.standard_exponential()
                if high < low:
                    left *= clock["mean"]
                else:
                    spent = between(age, times, hazards, low, high) if age > times[low] else 0.0
                    left = max(between(spent + left, hazards, times, low, high) - age, 0.0)
                timers[depth, index, 0] = left
            if timers[depth, index, 0] < step * pace[index]:
                due, step = index, timers[depth, index, 0] / pace[index]
        if due < 0:
            break
        for index in range(len(clocks)):
            if pace[index] > 0:
                timers[depth, index, 0] = max(timers[depth, index, 0] - step * pace[index], 0.0)
                timers[depth, index, 1] += step * pace[index]
        sums[TIME] += step * (depth == 0)
        sums[EVENTS] += 1
        by_level[0, level] += step * weights[region]
        by_level[1, level] += 1

        clock = clocks[due]
        last = clock["first"] + max(min(counters[depth, clock["count"]], clock["servers"]) - 1, 0)
        timers[depth, due, 0], timers[depth, due, 1] = timers[depth, last, 0], timers[depth, last, 1]
        timers[depth, last, 0], timers[depth, last, 1] = -1.0, 0.0
        options = clock["moves"] + counters[depth, clock["phase"]]
        chosen, high = lists[options], lists[options + 1] - 1
        point = random.random() if chosen < high else 0.0
        while chosen < high:
            middle = (chosen + high) >> 1
            chosen, high = (chosen, middle) if point < moves[middle]["below"] else (middle + 1, high)
        move = moves[chosen]
        leave, enter, size = move["leave"], move["enter"], move["size"]
        counters[depth, clock["phase"]] = move["phase"]
        counters[depth, leave] -= leave > 0
        room = capacities[enter] - counters[depth, enter]
        admitted = size if size <= room else 0 if whole[enter] else room
        counters[depth, enter] += admitted
        if admitted < size and enter == target:
            sums[ROUTED_REFUSED if leave else OUTSIDE_REFUSED] += (size - admitted) * weights[region]
            sums[OUTSIDE_BATCHES_CUT] += (leave == 0) * weights[region]
    return sums


@cache
def _compiled(cached: bool) -> Callable[..., Floats]:
    import numba

    return numba.njit(_run, cache=cached, nogil=True, error_model="numpy")  # type: ignore[no-any-return]


class SplitPath:
    """One path from an empty network, which leaves twins on its way to a full `target` counter."""

    def __init__(self, net: Clocks, random: np.random.Generator, target: int, importance: Floats) -> None:
        counters = np.tile(net.start, (MOST_REGIONS + 1, 1))
        timers = np.tile([-1.0, 0.0], (MOST_REGIONS + 1, len(net.clocks), 1))
        self._arguments, self._cached = (net, random, counters, timers, target, importance), True

    def run(self, regions: Integers, events: int, most_events: int, by_level: Floats) -> Floats:
        """The sums of one slice. They are incomplete if its events reach `most_events`."""
        try:
            return _compiled(self._cached)(*self._arguments, regions, events, most_events, by_level)
        except Exception:  # a cache that is damaged, or has no folder, can raise nearly any error
            if not self._cached:
                raise
            self._cached = False
            return self.run(regions, events, most_events, by_level)
