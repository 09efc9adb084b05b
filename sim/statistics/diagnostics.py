"""Whether the batches are long enough, judged on the jobs of each class at each node and in the whole network."""

from dataclasses import dataclass

import numpy as np

from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import TIME
from queuecheck.sim.statistics.intervals import ROUNDING, lag_one

MOST_CORRELATION = 0.5
"""The limit for neighbouring sub-batches. A batch is then about ten times as long as the queue's memory."""
SAFE_CORRELATION = 0.3
MOST_WIDENING = 4.0
MOST_SKEWNESS = 0.7
"""The limit for a mean. Its skewness nears 1 as a single batch comes to hold all of the variance."""


@dataclass(frozen=True)
class Diagnostics:
    correlated: list[str]
    """The nodes whose sub-batches are, the worst first."""
    skewed: list[str]
    widening: float
    """The factor on each interval's side toward longer queues.

    A run that met no long queue both looks settled and has too low a mean. Where runs of some length pass the test of
    correlation only by luck, those that pass are such runs, and they pass narrowly. A narrow pass is therefore paid
    for with a wider interval.
    """

    @classmethod
    def of(cls, batches: Batches) -> "Diagnostics":
        columns, sums = batches.columns, batches.sums
        nodes = [*(node for node, _ in columns.layout.station_classes), ALL]
        times, jobs = sums[:, :, [TIME]], sums[:, :, columns.of_tally(ClassTally.JOBS)]
        jobs = np.concatenate([jobs, jobs.sum(axis=2, keepdims=True)], axis=2)
        totals = jobs.sum(axis=(0, 1))
        deviations = jobs / np.where(totals > 0, totals, np.inf) - times / (times.sum() or 1.0) * (totals > 0)
        deviations[:, :, np.abs(deviations).sum(axis=(0, 1)) < 1000 * ROUNDING] = 0.0
        correlation, by_batch = lag_one(deviations.reshape(-1, len(nodes))), deviations.sum(axis=1)
        # A slow swing can hide under fast ones in sub-batches, and still show between batches.
        by_chance = np.sqrt(2 * np.log(1000 * len(nodes)) / len(by_batch))
        failed = (correlation > MOST_CORRELATION) | (lag_one(by_batch) > by_chance)
        skewed = (by_batch**3).sum(axis=0) > MOST_SKEWNESS * (by_batch**2).sum(axis=0) ** 1.5
        narrowness = max(correlation.max() - SAFE_CORRELATION, 0) / (MOST_CORRELATION - SAFE_CORRELATION)
        return cls(
            correlated=[nodes[index] for index in np.argsort(-correlation, kind="stable") if failed[index]],
            skewed=[nodes[index] for index in np.flatnonzero(skewed)],
            widening=1.0 if failed.any() else float(1 + (MOST_WIDENING - 1) * narrowness**2),
        )
