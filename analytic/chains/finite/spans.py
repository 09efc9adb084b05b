"""A run of repeating levels between two ends, in a time that grows with the logarithm of its length.

Levels are reblocked here, and a span of length n has the ends 0 and n. Every inner vector is linear in the two end
vectors, so the rest of the chain needs only the rates from end to end.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.analytic.chains.segments import Segment, power_sums, shifted
from queuecheck.model.arrays import Floats
from queuecheck.model.gth import sojourn


class Crossing(NamedTuple):
    """The rates of leaving one end for the inner levels and next reaching an end."""

    low_to_low: Floats
    low_to_high: Floats
    high_to_low: Floats
    high_to_high: Floats


def halves(length: int) -> tuple[int, int]:
    """The first part is a power of two, so that few different lengths occur."""
    lower = 1 << ((length - 1).bit_length() - 1)
    return lower, length - lower


class Span:
    """Spans of any length, for one set of repeating blocks, by cyclic reduction.

    A span is built from its two halves by eliminating the level between them. Nothing is subtracted, so this holds
    at any drift and for the smallest probabilities. A subclass gives a closed form for the lengths where it has one.
    """

    entrywise = True
    """Whether the smallest entries are as accurate as the largest."""

    def __init__(self, repeating: Repeating) -> None:
        self.repeating, self.steps = repeating, 0
        self.down, self.local, self.up = repeating.grouped.stack
        nothing = np.zeros_like(self.local)
        self._crossings = {1: Crossing(nothing, self.up, self.down, nothing)}
        self._weights: dict[int, tuple[Floats, Floats]] = {}

    def crossing(self, length: int) -> Crossing:
        if length not in self._crossings:
            self._crossings[length] = self._crossing(length)
        return self._crossings[length]

    def _crossing(self, length: int) -> Crossing:
        lower, upper = halves(length)
        from_low, from_high = self.weights(length)
        below, above = self.crossing(lower), self.crossing(upper)
        self.steps += 1
        return Crossing(
            below.low_to_low + from_low @ below.high_to_low,
            from_low @ above.low_to_high,
            from_high @ below.high_to_low,
            above.high_to_high + from_high @ above.low_to_high,
        )

    def weights(self, length: int) -> tuple[Floats, Floats]:
        """L and H such that the level between the two `halves` has the vector v(0) L + v(length) H."""
        if length not in self._weights:
            self._weights[length] = self._weights_at(*halves(length))
        return self._weights[length]

    def _weights_at(self, lower: int, upper: int) -> tuple[Floats, Floats]:
        below, above = self.crossing(lower), self.crossing(upper)
        exits = (below.high_to_low + above.low_to_high).sum(axis=1)
        times = sojourn(self.local + below.high_to_high + above.low_to_low, exits)
        return below.low_to_high @ times, above.high_to_low @ times


class Inner(Segment):
    """The levels inside a span, found by halving it. Parts of equal length are handled together."""

    last: int

    def __init__(self, first: int, span: Span, length: int, low: Floats, high: Floats) -> None:
        self._span, self._length, self._ends = span, length, (low, high)
        self._width, self.phases = span.repeating.width, span.repeating.phases
        self.first, self.last = first, first + (length - 1) * self._width - 1

    def _between(self, length: int, low: Floats, high: Floats) -> Floats:
        from_low, from_high = self._span.weights(length)
        middle: Floats = low.dot(from_low) + high.dot(from_high)
        return middle

    def _cover(self, first: int, last: int) -> list[tuple[int, int, Floats, Floats | None]]:
        """The groups `first` to `last`, as whole parts (start, length, low, high) and single groups (no `high`)."""
        found: list[tuple[int, int, Floats, Floats | None]] = []
        waiting = [(0, self._length, *self._ends)]
        while waiting:
            start, length, low, high = waiting.pop()
            if length == 1 or start >= last or start + length <= first:
                continue
            if first <= start + 1 and start + length - 1 <= last:
                found.append((start, length, low, high))
                continue
            (lower, upper), middle = halves(length), self._between(length, low, high)
            if first <= start + lower <= last:
                found.append((start + lower, 0, middle, None))
            waiting += [(start, lower, low, middle), (start + lower, upper, middle, high)]
        return found

    def vectors(self, first: int, last: int) -> Floats:
        low_group, high_group = ((level - self.first) // self._width + 1 for level in (first, last))
        # Row 0 and the last row are for the ends of the outermost parts.
        groups = np.empty((high_group - low_group + 3, self._width * self.phases))
        starts = defaultdict(list)
        for start, length, low, high in self._cover(low_group, high_group):
            row = start - low_group + 1
            groups[row] = low
            if high is not None:
                groups[row + length] = high
                starts[length].append(np.array([row]))
        while starts and (length := max(starts)) > 1:
            rows, (lower, upper) = np.concatenate(starts.pop(length)), halves(length)
            groups[rows + lower] = self._between(length, groups[rows], groups[rows + length])
            starts[lower].append(rows)
            starts[upper].append(rows + lower)
        skipped = (first - self.first) % self._width
        return groups[1:].reshape(-1, self.phases)[skipped : skipped + last - first + 1]

    def sums(self, first: int, last: int | None, power: int) -> Floats:
        assert last is not None
        width = self._width
        begin, stop = first + (self.first - first) % width, last + 1 - (last + 1 - self.first) % width
        if begin >= stop:
            return power_sums(self.vectors(first, last), power)
        groups = self._group_sums((begin - self.first) // width + 1, (stop - self.first) // width, power)
        by_level = groups.reshape(power + 1, width, self.phases)
        total = sum(
            (shifted(by_level[:, level], begin - first + level) for level in range(width)),
            np.zeros((power + 1, self.phases)),
        )
        for low, high in ((first, begin - 1), (stop, last)):
            if low <= high:
                total += shifted(power_sums(self.vectors(low, high), power), low - first)
        return total

    def _group_sums(self, first: int, last: int, power: int) -> Floats:
        """Σ dᵖ x over the groups x from `first` to `last`, where d is the distance in levels from the first."""
        width, exponents = self._width, np.arange(power + 1)[:, None]
        total = np.zeros((power + 1, width * self.phases))
        # For each length, the like sums of the low and the high ends of its parts; d is that of the first inner group.
        ends: dict[int, Floats] = defaultdict(lambda: np.zeros((power + 1, 2, width * self.phases)))
        for start, length, low, high in self._cover(first, last):
            if high is None:
                total += float((start - first) * width) ** exponents * low
            else:
                ends[length] += float((start + 1 - first) * width) ** exponents[:, None] * np.array([low, high])
        while ends and (length := max(ends)) > 1:
            both, (lower, upper) = ends.pop(length), halves(length)
            middle = self._between(length, both[:, 0], both[:, 1])
            total += shifted(middle, (lower - 1) * width)
            above = both.copy()
            both[:, 1] = above[:, 0] = middle
            ends[lower] += both
            ends[upper] += shifted(above, lower * width)
        return total
