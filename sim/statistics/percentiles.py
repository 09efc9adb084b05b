"""Distributions with a band, and percentiles with the interval in which that band meets their level."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from queuecheck.model.arrays import Floats
from queuecheck.model.results.metrics import Percentile
from queuecheck.sim.statistics.intervals import Estimate, Interval, leave_one_out, never_seen, widened_where_rare
from queuecheck.sim.statistics.meter import Meter

_TIE = 1e-12
_NONE = (np.nan, np.nan)


@dataclass(frozen=True)
class Distribution:
    """Occupied bins, each of which holds the values from `least` to `most`."""

    least: Floats
    most: Floats
    whole: bool
    """Whether the values are whole numbers."""
    weights: Floats
    """By batch and bin."""
    sample_size: float
    """How many independent observations these are worth."""
    widening: float
    """The factor on the side of the band toward larger values."""
    unseen: float = 0.0
    """The probability that may lie beyond all the bins, in states that the run has met too seldom."""

    @classmethod
    def of(
        cls, meter: Meter, of: str, bins: tuple[Floats, Floats, Floats], sample_size: float, widening: float = 1.0
    ) -> "Distribution":
        """From the edges of the `bins` and their weights. Exact bins are so narrow that each stands for one value."""
        least, most, weights = bins
        if whole := of == "jobs" or meter.model.kind == "slotted":
            most = np.maximum(np.ceil(most) - 1, least)
        elif meter.exact_bins:
            least = most = np.array([float(f"{value:.9g}") for value in least])
        return cls(least, most, whole, weights, float(sample_size), widening)

    def reported(self, percentile: Percentile, confidence: float, certain: bool) -> Interval:
        """A single batch has no interval, unless it was `certain` to turn out so."""
        if not self.weights.size:
            return np.nan, np.nan, np.nan
        if certain:
            return self._in_its_bin(percentile)
        return self._interval(percentile, confidence) if len(self.weights) > 1 else (self._value(percentile), *_NONE)

    def table(self, confidence: float, certain: bool) -> pd.DataFrame:
        alone = self.cdf if certain else np.full_like(self.cdf, np.nan)
        low, high = self._band(confidence) if len(self.weights) > 1 and not certain else (alone, alone)
        return pd.DataFrame({"x": self.most, "probability": self.cdf, "low": low, "high": high})

    @property
    def cdf(self) -> Floats:
        """P(X <= most)."""
        cumulative = np.cumsum(self.weights.sum(axis=0))
        return np.asarray(cumulative / cumulative[-1:])

    def _band(self, confidence: float) -> tuple[Floats, Floats]:
        """Around `cdf`, point by point. Each end is worked out from the tail that is nearer, which may be rare."""
        if not self.weights.size:
            return self.least, self.most
        below = np.cumsum(self.weights, axis=1)
        totals, upper = below[:, -1:], self.cdf > 0.5
        tails = np.where(upper, totals - below, below)
        sums = leave_one_out(totals)
        estimate = Estimate.by_jackknife(leave_one_out(tails) / np.where(sums > 0, sums, np.nan))
        low, high = widened_where_rare(estimate.band(confidence), tails / sums[0], confidence)
        high[-1] = never_seen(self.sample_size, confidence)
        low, high = np.nan_to_num(low, nan=0.0).clip(0, 1), np.nan_to_num(high, nan=1.0).clip(0, 1)
        low, high = np.where(upper, 1 - high, low), np.where(upper, 1 - low, high)
        low = (low - (self.widening - 1) * (self.cdf - low)).clip(min=0)
        low = (self.cdf - np.hypot(self.cdf - low, self.unseen * self.cdf)).clip(min=0) if self.unseen else low
        # A distribution never falls, so neither need its bounds.
        return np.minimum.accumulate(low[::-1])[::-1], np.maximum.accumulate(high)

    def _value(self, percentile: Percentile) -> float:
        """Within its bin, the values are taken to be evenly spread."""
        cdf = self.cdf
        index = int(cdf.searchsorted(percentile.level - _TIE))
        before = cdf[index - 1] if index else 0.0
        share = min((percentile.level - before) / (cdf[index] - before), 1.0)
        least, width = self.least[index], self.most[index] - self.least[index]
        return float(least + (max(np.ceil(share * (width + 1)) - 1, 0) if self.whole else share * width))

    def _in_its_bin(self, percentile: Percentile) -> Interval:
        """For a run without chance, where only the binning leaves a doubt."""
        index = self.cdf.searchsorted(percentile.level - _TIE)
        return self._value(percentile), float(self.least[index]), float(self.most[index])

    def _interval(self, percentile: Percentile, confidence: float) -> Interval:
        """The ends are those of bins, so the binning cannot make the interval too narrow."""
        low, high = self._band(confidence)
        first, last = high.searchsorted(percentile.level - _TIE), low.searchsorted(percentile.level - _TIE)
        unseen_below = percentile.level < never_seen(self.sample_size, confidence)
        least = 0.0 if unseen_below else float(self.least[first])
        return self._value(percentile), least, float(self.most[last]) if last < len(low) else np.inf
