"""How well a run has settled, judged on the jobs of each class at each node and in the whole network."""

from dataclasses import dataclass

import numpy as np

from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally, Floats
from queuecheck.sim.statistics.columns import TIME, Columns
from queuecheck.sim.statistics.intervals import ROUNDING, lag_one

MOST_CORRELATION = 0.5
"""Of neighbouring batches. A block is then about ten times as long as the queue's memory."""
SAFE_CORRELATION = 0.3
MOST_STRETCH = 4.0
MOST_SKEWNESS = 0.7
"""Of a mean. It nears 1 as a single block comes to hold all of the variance."""


@dataclass(frozen=True)
class Settling:
    correlated: list[str]
    """The nodes whose batches are, the worst first."""
    skewed: list[str]
    stretch: float
    """The factor on each interval's side toward longer queues.

    A run that met no long queue both looks settled and has too low a mean. Where runs of some length pass the test of
    correlation only by luck, those that pass are such runs, and they pass narrowly. A narrow pass is therefore paid
    for with a wider interval.
    """

    @classmethod
    def of(cls, batches: Floats, columns: Columns) -> "Settling":
        """From the shape (blocks, batches in a block, columns), of which the time and the jobs are read."""
        nodes = [*(node for node, _ in columns.layout.pairs), ALL]
        times, jobs = batches[:, :, [TIME]], batches[:, :, columns.of_pairs(ClassTally.JOBS)]
        jobs = np.concatenate([jobs, jobs.sum(axis=2, keepdims=True)], axis=2)
        totals = jobs.sum(axis=(0, 1))
        deviations = jobs / np.where(totals > 0, totals, np.inf) - times / (times.sum() or 1.0) * (totals > 0)
        deviations[:, :, np.abs(deviations).sum(axis=(0, 1)) < 1000 * ROUNDING] = 0.0
        correlation, by_block = lag_one(deviations.reshape(-1, len(nodes))), deviations.sum(axis=1)
        # A slow swing can hide under fast ones in short batches, and still show between blocks.
        by_chance = np.sqrt(2 * np.log(1000 * len(nodes)) / len(by_block))
        failed = (correlation > MOST_CORRELATION) | (lag_one(by_block) > by_chance)
        skewed = (by_block**3).sum(axis=0) > MOST_SKEWNESS * (by_block**2).sum(axis=0) ** 1.5
        narrowness = max(correlation.max() - SAFE_CORRELATION, 0) / (MOST_CORRELATION - SAFE_CORRELATION)
        return cls(
            correlated=[nodes[index] for index in np.argsort(-correlation, kind="stable") if failed[index]],
            skewed=[nodes[index] for index in np.flatnonzero(skewed)],
            stretch=1.0 if failed.any() else float(1 + (MOST_STRETCH - 1) * narrowness**2),
        )
