"""Measured times as a few hundred weighted points and intervals, so that a fit costs the same at any size."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution

_BINS, _TAIL = 300, 40
_TINY = 1e-300


def resolution(values: Floats) -> float:
    """The step of the grid that the values were rounded to, such as whole minutes; 0 if none shows."""
    distinct = np.unique(values)
    gaps = np.diff(distinct)
    gaps = gaps[gaps > 1e-13 * np.abs(distinct).max()]
    if len(gaps) < 2:
        return 0.0
    steps = gaps[gaps < 1000 * gaps.min()] / gaps.min()
    on_grid = np.abs(steps - np.rint(steps)).max() < 0.02 and np.count_nonzero(steps < 1.5) > 1
    return float(f"{gaps.min():.6g}") if on_grid else 0.0


@dataclass(frozen=True)
class Sample:
    """Each entry stands for `counts` times from `lower` to `upper`: equal if exact, and infinite if censored."""

    lower: Floats
    upper: Floats
    counts: Floats
    complete: Floats
    """The times that were seen to their end, in order of size."""
    censored: Floats
    step: float

    @classmethod
    def of(cls, times: Floats, censored: Floats | None = None) -> Self:
        """A rounded time stands for all that round to it, and a lone 0 for anything below the next value."""
        times, cut = np.sort(times), np.sort(censored[censored > 0]) if censored is not None else np.empty(0)
        values, counts = np.unique(times, return_counts=True)
        step = resolution(values) if len(values) < 0.9 * len(times) else 0.0
        lower, upper = (values - step / 2).clip(min=0), values + step / 2
        if not step and values[0] == 0 and len(values) > 1:
            upper[0] = values[1]
        if len(values) > _BINS + 2 * _TAIL:
            # Bins get finer toward both ends, where the families differ most.
            ends = np.geomspace(1, len(values) / _BINS, _TAIL).astype(int)
            inner = np.linspace(0, len(values), _BINS, endpoint=False).astype(int)
            starts = np.unique(np.concatenate([inner, ends, len(values) - ends]))
            edges = np.concatenate([lower[:1], (upper[starts[1:] - 1] + lower[starts[1:]]) / 2, upper[-1:]])
            lower, upper, counts = edges[:-1], edges[1:], np.add.reduceat(counts, starts)
        parts = np.array_split(cut, min(len(cut), _BINS)) if len(cut) else []
        return cls(
            np.append(lower, [part.mean() for part in parts]),
            np.append(upper, [math.inf] * len(parts)),
            np.append(counts, [len(part) for part in parts]).astype(float),
            times,
            cut,
            step,
        )

    @cached_property
    def mean(self) -> float:
        """All the time observed over the times that ended, which allows roughly for censoring."""
        return float((self.complete.sum() + self.censored.sum()) / len(self.complete))

    @cached_property
    def scv(self) -> float:
        return float(self.complete.var() / self.complete.mean() ** 2)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The narrowest support that holds every time."""
        return float(self.lower[0]), float(np.where(np.isinf(self.upper), self.lower * 1.001, self.upper).max())

    def log_likelihood(self, time: Distribution) -> float:
        """A rounded or binned time counts by its mean density, so that exact and binned samples can be compared."""
        exact, ends = self.lower == self.upper, np.isfinite(self.upper)
        chances = time.survival(self.lower)
        chances[ends] -= time.survival(self.upper[ends])
        chances[ends & ~exact] /= (self.upper - self.lower)[ends & ~exact]
        chances[exact] = time.density(self.lower[exact])
        return float(self.counts @ np.log(np.nan_to_num(chances, posinf=_TINY).clip(min=_TINY)))

    @cached_property
    def survival(self) -> tuple[Floats, Floats]:
        """The Kaplan-Meier estimate: the upper end of each entry that is not censored, and the share beyond it."""
        ends = np.isfinite(self.upper)
        times, counts = self.upper[ends], self.counts[ends]
        at_risk = np.cumsum(counts[::-1])[::-1] + len(self.censored) - self.censored.searchsorted(self.lower[ends])
        return times, np.asarray(np.cumprod(1 - counts / at_risk), float)

    def distance(self, time: Distribution) -> float:
        """Kolmogorov and Smirnov's: the largest gap between the fitted distribution function and the sample's."""
        times, beyond = self.survival
        before = np.abs(time.survival(self.lower[np.isfinite(self.upper)]) - np.append(1.0, beyond[:-1]))
        return float(max(np.abs(time.survival(times) - beyond).max(), before.max()))
