"""The difference between two simulations that shared their random numbers."""

import math

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.results.metrics import Quantity
from queuecheck.sim.runs.findings import CONFIDENCE
from queuecheck.sim.simulation import Simulation
from queuecheck.sim.statistics.intervals import ROUNDING, Estimate, Interval


def differences(first: Simulation, second: Simulation, confidence: float = CONFIDENCE) -> dict[Quantity, Interval]:
    """The second's value less the first's, with an interval, for each row of the whole run that both have.

    Runs with the same seed and length have common random numbers, so their batches or replications are compared in
    pairs. Where that does not narrow the interval, as for percentiles, it comes from the two runs' own intervals.
    """
    before, after = first.intervals(confidence), second.intervals(confidence)
    found = {}
    for row in filter(after.__contains__, before):
        (one, one_low, one_high), (other, other_low, other_high) = before[row], after[row]
        below, above = math.hypot(other - other_low, one_high - one), math.hypot(other_high - other, one - one_low)
        found[row] = (other - one, other - one - below, other - one + above)
    for ones, others in zip(first.findings.leave_one_out(), second.findings.leave_one_out(), strict=False):
        for row in (row for row in found if row in ones and row in others and len(ones[row]) == len(others[row]) > 2):
            # What both runs missed alike cancels, as chance does. A buffer that only one can fill does not.
            unseen = abs(second.findings.allowance(row, others[row][0]) - first.findings.allowance(row, ones[row][0]))
            if paired := _paired(ones[row], others[row], unseen, confidence):
                found[row] = min(found[row], paired, key=lambda each: each[2] - each[1])
    return found


def _paired(ones: Floats, others: Floats, unseen: float, confidence: float) -> Interval | None:
    """None if so few pairs differ that they say little about the spread of the differences."""
    change = others - ones
    differing = np.abs(change[1:] - np.median(change[1:])) > ROUNDING * np.abs(ones[0])
    if not (differing.mean() > 0.5 or (not change.any() and ones.std() > 0)):
        return None
    value, ((low,), (high,)) = float(change[0]), Estimate.by_jackknife(change[:, None]).band(confidence)
    return value, value - math.hypot(value - low, unseen), value + math.hypot(high - value, unseen)
