"""Intervals for ratios of sums over parts of a run that are independent, with no help from the model."""

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import Record
from queuecheck.sim.statistics.diagnostics import MOST_CORRELATION
from queuecheck.sim.statistics.intervals import ROUNDING, Estimate, Interval, lag_one, leave_one_out, widened_where_rare

RecordedSums = dict[tuple[str, bool], Floats]
"""A user's quantities, by name and by whether they are per unit time. The last axis has the total and the count."""


def ratio_intervals(above: Floats, below: Floats, confidence: float) -> list[Interval]:
    """For each column, from a row for each part. A single part gives values alone."""
    sums = leave_one_out(below)
    ratios = leave_one_out(above) / np.where(sums > 0, sums, np.nan)
    low = high = np.full(above.shape[1], np.nan)
    if len(above) > 1:
        estimate = Estimate.by_jackknife(ratios)
        # A column with negative values is no count of rare events.
        shares = above * (above >= 0).all(axis=0) / np.where(sums[0] > 0, sums[0], np.inf)
        low, high = widened_where_rare(estimate.band(confidence), shares, confidence)
        slack = ROUNDING * np.abs(ratios[0]) * (low < high)
        low, high = low - slack, high + slack
    return list(zip(ratios[0].tolist(), low.tolist(), high.tolist(), strict=True))


def add_recorded(recorded: RecordedSums, record: Record, rows: Integers, row_count: int) -> None:
    """Add each segment of a record to its entry of `rows`."""
    for name, (totals, counts) in record.recorded.items():
        sums = recorded.setdefault((name, counts is None), np.zeros((row_count, 2)))
        np.add.at(sums, rows, np.column_stack([totals, np.zeros(len(rows)) if counts is None else counts]))


def recorded_intervals(recorded: RecordedSums, times: Floats, confidence: float) -> dict[Quantity, Interval]:
    """From sums with a row for each part, which lasted for its entry of `times`."""
    found = {}
    for (name, per_time), sums in sorted(recorded.items()):
        below = times if per_time else sums[:, 1]
        ((value, low, high),) = ratio_intervals(sums[:, :1], below[:, None], confidence)
        # Nothing is known of the size of what never happened.
        found[Quantity(ALL, ALL, name)] = (value, low, high) if sums[:, 0].any() else (value, np.nan, np.nan)
    return found


def correlated(recorded: RecordedSums, times: Floats) -> list[str]:
    """The names whose neighbouring sub-batches are far from independent. `times` is by batch and sub-batch."""
    names = []
    for (name, per_time), sums in sorted(recorded.items()):
        above, below = sums[..., 0].ravel(), (times if per_time else sums[..., 1]).ravel()
        deviations = above - below * above.sum() / (below.sum() or 1.0)
        varies = np.abs(deviations).sum() > 1000 * ROUNDING * np.abs(above).sum()
        if varies and lag_one(deviations[:, None])[0] > MOST_CORRELATION:
            names.append(name)
    return names
