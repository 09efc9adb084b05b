"""Histograms of jobs and of times, for each batch of a run, in bounded memory.

A value's bin is its floating-point form cut to a few bits, so bins have a fixed relative width at any scale, and small
whole numbers have a bin each. Only occupied bins are stored.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats, Integers

_MANTISSA, _EXPONENT = 52, 11
_BATCH_BITS = 9


@dataclass(frozen=True)
class Histogram:
    """Weights by key, batch and bin. The three are packed in this order into `codes`, which are sorted."""

    bits: int
    """Each doubling of the value has 2 ** bits bins."""
    codes: Integers
    weights: Floats

    @classmethod
    def empty(cls, keys: int, exact: bool, copies: int = 1) -> "Histogram":
        """For so many `copies` of the keys. Many keys get coarser bins. `exact` bins keep about nine digits."""
        finest = min(63 - _EXPONENT - _BATCH_BITS - (keys * copies).bit_length(), 32)
        bits = finest if exact else 7 if keys <= 32 else 6 if keys <= 256 else 4
        return cls(bits, np.empty(0, np.int64), np.empty(0))

    @property
    def _bin_bits(self) -> int:
        return self.bits + _EXPONENT

    def of(self, rows: NDArray[np.integer], values: Floats, weights: Floats | None = None) -> "Histogram":
        """A histogram with the same bins for other values, all in batch 0, with `rows` as their keys."""
        if not len(values):
            return self
        bins = np.ascontiguousarray(values).view(np.int64) >> (_MANTISSA - self.bits)
        # The bin of 0 is far below all others, so it is folded next to them: unsigned, 0 - 1 is the largest number.
        lowest, most = int(bins.min()), int(bins.max())
        least = lowest - 1 if lowest else min(int((bins - 1).view(np.uint64).min()), most)
        span = most - least + 1
        if span * (int(rows.max()) + 1) > 8 * len(values) + 10_000:
            return self._summed(bins + (rows.astype(np.int64) << (_BATCH_BITS + self._bin_bits)), weights)
        if not lowest:
            np.maximum(bins, least, out=bins)
        bins += np.multiply(rows, span, dtype=np.int64)
        bins -= least
        totals = np.bincount(bins, weights)
        occupied = np.flatnonzero(totals != 0)  # several times quicker than on the numbers
        keys, offsets = np.divmod(occupied, span)
        codes = (keys << (_BATCH_BITS + self._bin_bits)) + np.where(offsets, offsets + least, 0)
        return Histogram(self.bits, codes, totals[occupied].astype(float))

    def _summed(self, codes: Integers, weights: Floats | None) -> "Histogram":
        if weights is None:
            distinct, counts = np.unique(codes, return_counts=True)
            return Histogram(self.bits, distinct, counts.astype(float))
        if not len(codes):
            return Histogram(self.bits, codes, weights)
        order = np.argsort(codes, kind="stable")  # fast on sorted runs
        codes = codes[order]
        starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
        weights = weights[order] if len(starts) == len(codes) else np.add.reduceat(weights[order], starts)
        return Histogram(self.bits, codes[starts], weights)

    def plus(self, others: Iterable["Histogram"]) -> "Histogram":
        parts = [self, *others]
        return self._summed(np.concatenate([p.codes for p in parts]), np.concatenate([p.weights for p in parts]))

    def in_batch(self, batch: int) -> "Histogram":
        """Move what `of` returned to another batch."""
        return replace(self, codes=self.codes + (batch << self._bin_bits))

    def merged(self) -> "Histogram":
        """With batches 2k and 2k + 1 as batch k."""
        batches = self._batches(self.codes)
        return self._summed(self.codes - ((batches - batches // 2) << self._bin_bits), self.weights)

    def entries(self, key: int) -> tuple[Integers, Integers, Floats]:
        """The batches, bins and weights of one key."""
        shift = _BATCH_BITS + self._bin_bits
        start, stop = self.codes.searchsorted([key << shift, (key + 1) << shift])
        codes = self.codes[start:stop]
        return self._batches(codes), self._bins(codes), self.weights[start:stop]

    def edges(self, bins: Integers) -> tuple[Floats, Floats]:
        """The least value of each bin, and that of the next."""
        lower, upper = ((edge << (_MANTISSA - self.bits)).view(np.float64) for edge in (bins, bins + 1))
        return lower, np.where(bins, upper, 0.0)

    def _batches(self, codes: Integers) -> Integers:
        return (codes >> self._bin_bits) & ((1 << _BATCH_BITS) - 1)

    def _bins(self, codes: Integers) -> Integers:
        return codes & ((1 << self._bin_bits) - 1)


def by_batch(histograms: Sequence[Histogram], keys: Sequence[int], kept: range) -> tuple[Floats, Floats, Floats]:
    """The edges of the occupied bins of some keys together, and their weights by histogram and `kept` batch."""
    rows, bins, weights = [], [], []
    for number, histogram in enumerate(histograms):
        for batch, own_bins, own_weights in map(histogram.entries, keys):
            part = slice(*batch.searchsorted([kept.start, kept.stop]))
            rows.append(batch[part] + (number * len(kept) - kept.start))
            bins.append(own_bins[part])
            weights.append(own_weights[part])
    column, occupied = pd.factorize(np.concatenate(bins), sort=True)
    shape = (len(kept) * len(histograms), len(occupied))
    cells = np.concatenate(rows) * shape[1] + column
    table = np.bincount(cells, np.concatenate(weights), math.prod(shape)).astype(float).reshape(shape)
    seen = table.any(axis=0)
    return *histograms[0].edges(occupied[seen]), table[:, seen]


@dataclass(frozen=True)
class HistogramParts:
    """A histogram in parts. They are summed only when they have doubled, so that adding a small one stays cheap."""

    parts: tuple[Histogram, ...]

    def plus(self, other: Histogram) -> "HistogramParts":
        joined = HistogramParts((*self.parts, other))
        doubled = sum(len(part.codes) for part in joined.parts[1:]) >= len(self.parts[0].codes)
        return HistogramParts((joined.whole,)) if doubled else joined

    @cached_property
    def whole(self) -> Histogram:
        return self.parts[0].plus(self.parts[1:]) if len(self.parts) > 1 else self.parts[0]

    def merged(self) -> "HistogramParts":
        return HistogramParts((self.whole.merged(),))
