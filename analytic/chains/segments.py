"""The level vectors of a segment of consecutive levels, and their sums."""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import groupby
from math import comb, exp, log

import numpy as np

from queuecheck.analytic.chains.blocks import NoConvergenceError
from queuecheck.model.arrays import Floats
from queuecheck.model.gth import sojourn

# One rounding in R changes the sums by this many.
_LONGEST_DECAY = 1e11
_LONG_JUMP, _STRIDE_IN_JUMPS, _MOST_STRIDES = 16, 4, 64


class Segment(ABC):
    """Levels `first` to `last` (None: without end), all with the same number of phases."""

    first: int
    last: int | None
    phases: int

    @abstractmethod
    def vectors(self, first: int, last: int) -> Floats:
        """v(first) … v(last), one to a row."""

    @abstractmethod
    def sums(self, first: int, last: int | None, power: int) -> Floats:
        """Σ (j − first)ᵖ v(j) over j = first … last, one row for each p = 0 … power."""


def shifted(sums: Floats, distance: int) -> Floats:
    """From Σ jᵖ x(j) for p = 0, 1, … along the first axis, the sums Σ (j + distance)ᵖ x(j)."""
    if distance == 0 or len(sums) == 1:
        return sums
    powers = range(len(sums))
    pascal = np.array([[comb(p, q) * float(distance) ** (p - q) if q <= p else 0.0 for q in powers] for p in powers])
    moved: Floats = pascal @ sums.reshape(len(sums), -1)
    return moved.reshape(sums.shape)


def power_sums(vectors: Floats, power: int) -> Floats:
    """Σ jᵖ vectors[j], one row for each p = 0 … power."""
    return np.arange(len(vectors), dtype=float) ** np.arange(power + 1)[:, None] @ vectors


class Listed(Segment):
    """Vectors that were computed one by one."""

    def __init__(self, first: int, vectors: Floats) -> None:
        self.first, self.last, self.phases = first, first + len(vectors) - 1, vectors.shape[1]
        self._vectors = vectors

    def vectors(self, first: int, last: int) -> Floats:
        return self._vectors[first - self.first : last - self.first + 1]

    def sums(self, first: int, last: int | None, power: int) -> Floats:
        assert last is not None
        return power_sums(self.vectors(first, last), power)


def listed(vectors: dict[int, Floats]) -> list[Segment]:
    """One segment for each run of consecutive levels with equally many phases."""
    runs = groupby(enumerate(sorted(vectors)), lambda item: (item[1] - item[0], len(vectors[item[1]])))
    groups = ([level for _, level in run] for _, run in runs)
    return [Listed(levels[0], np.array([vectors[level] for level in levels])) for levels in groups]


class Powers:
    """x Tʲ and Σ jᵖ x Tʲ for a fixed matrix T, in a number of products that grows with log j."""

    def __init__(self, matrix: Floats) -> None:
        self._squares = [matrix]

    def _square(self, bit: int) -> Floats:
        while len(self._squares) <= bit:
            self._squares.append(self._squares[-1] @ self._squares[-1])
        return self._squares[bit]

    def advance(self, start: Floats, steps: int) -> Floats:
        for bit in range(steps.bit_length()):
            if steps >> bit & 1:
                start = start @ self._square(bit)
        return start

    def sums(self, start: Floats, count: int, power: int) -> Floats:
        """Σ jᵖ x Tʲ over j < count."""

        def joined(near: Floats, far: Floats, bit: int) -> Floats:
            return near + shifted(far @ self._square(bit), 1 << bit)

        doubled = np.zeros((power + 1, len(start)))
        total, done = doubled.copy(), 0
        doubled[0] = start
        for bit in range(count.bit_length()):
            if count >> bit & 1:
                total, done = joined(doubled, total, bit), done + (1 << bit)
            if done < count:
                doubled = joined(doubled, doubled, bit)
        return total


class Recurrence(Segment):
    """The infinite levels with v(j) = Σₖ v(j − k) R(k); with jumps of one level, the matrix-geometric form."""

    def __init__(self, first: int, before: Floats, ratios: Floats, resolvent: Floats | None = None) -> None:
        """`before` holds the vectors of the `up` levels below `first`, end to end; `ratios` is [R(up); …; R(1)].

        `resolvent` is (I − Σ R(k))⁻¹, if it is known better than it can be found from `ratios`.
        """
        self.first, self.last, self.phases = first, None, ratios.shape[1]
        self._ratios = ratios
        self._resolvent = _resolvent(ratios) if resolvent is None else resolvent
        self._windows = {first: before}
        self._stride, self._explored = _STRIDE_IN_JUMPS * len(ratios) // self.phases, first
        # From this level on, a window only shrinks, by this logarithm for each level.
        self._settled: tuple[int, Floats, float] | None = None

    @cached_property
    def _powers(self) -> Powers:
        return Powers(companion(self._ratios))

    def _stepping_is_cheaper(self, steps: int) -> bool:
        size = len(self._ratios)
        return steps * (size * self.phases * 10 + 1e5) <= steps.bit_length() * (size**3 + 1e5)

    def _step(self, window: Floats, steps: int) -> Floats:
        size = len(window)
        flat = np.concatenate([window, np.empty(steps * self.phases)])
        for start in range(0, steps * self.phases, self.phases):
            flat[start + size : start + size + self.phases] = flat[start : start + size] @ self._ratios
        return flat

    def _window(self, level: int) -> Floats:
        """The vectors of the `up` levels below `level`."""
        if self._stride >= _STRIDE_IN_JUMPS * _LONG_JUMP:
            self._explore(min(level, self.first + _MOST_STRIDES * self._stride))
        if self._settled and level >= self._settled[0]:
            start, window, decay = self._settled
            return window * exp(decay * (level - start))
        known = max(known for known in self._windows if known <= level)
        window = self._windows[known]
        if self._stepping_is_cheaper(level - known):
            window = self._step(window, level - known)[-len(window) :].copy()
        else:
            window = self._powers.advance(window, level - known)
        if len(self._windows) > 4 * _MOST_STRIDES:
            kept = range(self.first, self._explored + 1, self._stride)
            self._windows = {start: self._windows[start] for start in kept}
        self._windows[level] = window
        return window

    def _explore(self, level: int) -> None:
        """With long jumps, powers of the companion matrix are dear, so look for where one eigenvalue alone is left."""
        while self._settled is None and self._explored + self._stride <= level:
            before = self._windows[self._explored]
            self._explored += self._stride
            after = self._windows[self._explored] = self._step(before, self._stride)[-len(before) :].copy()
            if after.sum() > 1e-250:
                ratio = after.sum() / before.sum()
                if (np.abs(after - ratio * before) <= 1e-13 * after).all():
                    self._settled = self._explored, after, log(ratio) / self._stride

    def vectors(self, first: int, last: int) -> Floats:
        return self._step(self._window(first), last - first + 1)[len(self._ratios) :].reshape(-1, self.phases)

    def sums(self, first: int, last: int | None, power: int) -> Floats:
        if last is None:
            return self._infinite_sums(self._window(first), power)
        if self._stepping_is_cheaper(last - first + 1):
            return power_sums(self.vectors(first, last), power)
        return self._powers.sums(self._window(first + 1), last - first + 1, power)[:, -self.phases :]

    def _infinite_sums(self, window: Floats, power: int) -> Floats:
        """Sum the recurrence itself: S(p) (I − ΣR) = Σₖ [terms from the window + Σ_{q<p} C(p,q) kᵖ⁻ᑫ S(q)] R(k)."""
        before = window.reshape(-1, self.phases)
        index = np.arange(len(before), dtype=float)
        jumps = len(before) - index
        # Row i stands for the jump up − i, by which the window's level l lands l − i levels into the sum.
        distance = index - index[:, None]
        sums = np.empty((power + 1, self.phases))
        for p in range(power + 1):
            sources = np.triu(distance**p) @ before
            for q in range(p):
                sources += comb(p, q) * np.outer(jumps ** (p - q), sums[q])
            sums[p] = sources.ravel() @ self._ratios @ self._resolvent
        return sums


def _resolvent(ratios: Floats) -> Floats:
    """(I − Σ R(k))⁻¹. Scaled by its own row sums it is a matrix of sojourn times, whose small entries are safe."""
    ones = np.ones(ratios.shape[1])
    total = ratios.reshape(-1, len(ones), len(ones)).sum(axis=0)
    scale = np.linalg.solve(np.eye(len(ones)) - total, ones)
    if scale.min() > 0:
        resolvent: Floats = scale[:, None] * sojourn(total * scale, ones)
        if resolvent.trace() < _LONGEST_DECAY:
            return resolvent
    raise NoConvergenceError("found a decay rate too near 1 for floating point")


def companion(ratios: Floats) -> Floats:
    """The matrix that moves a window of `up` level vectors on by one level."""
    size, phases = ratios.shape
    matrix = np.eye(size, k=-phases)
    matrix[:, -phases:] = ratios
    return matrix
