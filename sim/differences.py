"""The difference between two simulations that shared their random numbers."""

import math

import numpy as np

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
    ones, others = first.findings.leave_one_out(), second.findings.leave_one_out()
    for row in (row for row in found if row in ones and row in others and len(ones[row]) == len(others[row]) > 2):
        change = others[row] - ones[row]
        # A few pairs that differ say little about the spread of the differences.
        differing = np.abs(change[1:] - np.median(change[1:])) > ROUNDING * np.abs(ones[row][0])
        if differing.mean() > 0.5 or (not change.any() and ones[row].std() > 0):
            (low,), (high,) = Estimate.by_jackknife(change[:, None]).band(confidence)
            if high - low < found[row][2] - found[row][1]:
                found[row] = (float(change[0]), float(low), float(high))
    return found
