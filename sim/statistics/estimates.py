"""The means of a run and their intervals."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally, Floats, Integers
from queuecheck.sim.runs.history import History
from queuecheck.sim.statistics.columns import TIME, Place
from queuecheck.sim.statistics.control_variates.regression import controlled_replicates, plain_replicates
from queuecheck.sim.statistics.diagnostics import Settling
from queuecheck.sim.statistics.intervals import ROUNDING, Spread, is_rare, never_seen, widened_where_rare
from queuecheck.sim.statistics.ratios import Ratios

Interval = tuple[float, float, float]
"""The value, and the low and high ends."""

FLOOR = 1e-5
"""The least relative standard error of a controlled mean. Exact controls would leave nothing but rounding."""
_FALSE_ALARM = 1e-5  # the chance that a sound run is said to drift
_LOW_WHEN_CONGESTED = ("availability", "throughput")
_SHARES = ("utilisation", "availability", "loss_probability", "batch_loss_probability", "blocked")


class Estimates:
    """What the first `steps` steps of a history say, without the warm-up."""

    def __init__(self, history: History, ratios: Ratios, steps: int) -> None:
        self.history, self.ratios, self.steps, self.observer = history, ratios, steps, history.observer
        plan = self.observer.plan
        self.kept_blocks = range(plan.warms_up * plan.blocks_per_step, steps * plan.blocks_per_step)
        """Of each stream."""
        self.block_count = len(self.kept_blocks) * plan.lanes
        by_block = history.sums.reshape(plan.lanes, -1, plan.batches_per_block, history.sums.shape[2])
        self._by_block = by_block[:, self.kept_blocks.start : self.kept_blocks.stop]
        self._chances: dict[Place, float] = {}

    @cached_property
    def blocks(self) -> Floats:
        """The sums of each block, stream after stream."""
        return np.asarray(self._by_block.sum(axis=2).reshape(self.block_count, -1))

    @cached_property
    def totals(self) -> Floats:
        return np.asarray(self.blocks.sum(axis=0))

    def batches(self, columns: slice = slice(None)) -> Floats:
        """Shape (blocks, batches in a block, columns)."""
        return self._by_block[..., columns].reshape(self.block_count, self._by_block.shape[2], -1)

    def arrivals(self, steps: int) -> int:
        """The jobs from outside in so many steps from the start."""
        outside = self.observer.columns.of_pairs(ClassTally.OUTSIDE_JOBS)
        return int(self.history.sums[:, : steps * self.observer.plan.batches_per_step, outside].sum())

    @cached_property
    def settling(self) -> Settling:
        columns = self.observer.columns
        return Settling.of(self.batches(slice(columns.of_pairs(ClassTally.JOBS).stop)), columns)

    @cached_property
    def plain(self) -> Spread:
        return Spread.by_jackknife(self.ratios(plain_replicates(self.blocks)))

    @cached_property
    def _shares(self) -> Floats:
        """What each block adds to each mean."""
        below = self.ratios.below(self.totals[None])
        return self.ratios.above(self.blocks) / np.where(below > 0, below, np.inf)

    @cached_property
    def _live_controls(self) -> Floats:
        controls, columns = self.observer.controls, self.observer.columns
        assert controls is not None
        size = np.abs(self.blocks[:, columns.first_control :]).sum(axis=0)
        return np.where(size > ROUNDING * controls.rates * self.totals[TIME], size, 0.0)

    @cached_property
    def _controlled(self) -> Spread | None:
        controls = self.observer.controls
        if controls is None or not self.blocks[:, TIME].all():
            return None
        rates = controlled_replicates(self.batches(), self.observer.columns, controls, self._live_controls)
        spread = Spread.by_jackknife(self.ratios(rates))
        return Spread(
            spread.value, np.maximum(spread.error, FLOOR * np.abs(spread.value)), spread.skewness, spread.blocks
        )

    @cached_property
    def _improved(self) -> NDArray[np.bool_]:
        """The means that the controls narrow. A rare event gives a regression too little to go on."""
        if self._controlled is None:
            return np.zeros(len(self.ratios.quantities), bool)
        return (self._controlled.error < self.plain.error) & (self._controlled.value > 0) & ~is_rare(self._shares)

    @cached_property
    def drifting(self) -> list[str]:
        """The nodes with a control whose mean is clearly not zero."""
        controls, controlled = self.observer.controls, self._controlled
        if controls is None or controlled is None:
            return []
        confidence = 1 - _FALSE_ALARM / (controls.count + len(self.ratios.quantities))
        low, high = Spread.by_jackknife(plain_replicates(self.blocks[:, self.observer.columns.first_control :])).band(
            confidence
        )
        off = ((low > 0) | (high < 0)) & (self._live_controls > 0)
        nodes = [node for group in controls.groups if off[group.controls].any() for node in group.nodes]
        # The difference between the two estimates of a mean is itself a control, and the one that matters most.
        low, high = self.plain.band(confidence)
        slack = -special.stdtrit(self.block_count - 1, (1 - confidence) / 2) * controlled.error
        apart = self._improved & ((controlled.value < low - slack) | (controlled.value > high + slack))
        nodes += [self.ratios.quantities[index].node for index in np.flatnonzero(apart)]
        return list(dict.fromkeys(nodes))

    @property
    def control_count(self) -> int:
        return int(np.count_nonzero(self._live_controls)) if self._improved.any() and not self.drifting else 0

    def intervals(self, confidence: float, *, controls: bool = True) -> dict[Quantity, Interval]:
        spread = self.plain
        if controls and self._controlled and not self.drifting:
            spread = self._controlled.where(self._improved, spread)
        low, high = widened_where_rare(spread.band(confidence), self._shares, confidence)
        falls = [quantity.metric in _LOW_WHEN_CONGESTED for quantity in self.ratios.quantities]
        low -= (self.settling.stretch - 1) * (spread.value - low) * falls
        high += (self.settling.stretch - 1) * (high - spread.value) * np.logical_not(falls)
        slack = ROUNDING * spread.value * (spread.error > ROUNDING / 1000 * spread.value)
        found = {}
        rows = zip(spread.value.tolist(), (low - slack).tolist(), (high + slack).tolist(), strict=True)
        for quantity, (value, least, most) in zip(self.ratios.quantities, rows, strict=True):
            if quantity in self.zeros:
                value = least = most = 0.0
            elif value == 0:
                least, most = 0.0, self._bound_on_unseen(quantity, confidence)
            elif quantity.metric == "availability" and value > 1 - ROUNDING:
                unseen = self._can_fail(quantity.node) * never_seen(self.block_count, confidence)
                value, least, most = 1.0, 1 - unseen, 1.0
            top = 1.0 if quantity.metric in _SHARES else np.inf
            found[quantity] = (min(max(value, 0.0), top), min(max(least, 0.0), top), min(max(most, 0.0), top))
        return found

    @cached_property
    def zeros(self) -> set[Quantity]:
        """Those that the model's structure makes zero, and that the run did not contradict."""
        values = zip(self.ratios.quantities, self.plain.value, strict=True)
        return structural_zeros(self.observer.model, [quantity for quantity, value in values if not value > ROUNDING])

    def _can_fail(self, node: str) -> bool:
        model = self.observer.model
        if not isinstance(model, Network):
            return False
        stations = model.stations.values() if node == ALL else [model.stations[node]]
        return any(station.can_fail and station.classes and station.servers for station in stations)

    def _bound_on_unseen(self, quantity: Quantity, confidence: float) -> float:
        node, job_class, metric = quantity
        if metric in _SHARES:
            return never_seen(self.chances((node, job_class)), confidence)
        if metric not in ("mean_queue", "mean_wait"):
            return np.inf
        # While anybody waits, the queue is taken to be no longer than the usual number of jobs, or else one job.
        present, offered = self._total(ClassTally.JOBS, (node, job_class)), self._offered((node, job_class))
        queue = never_seen(self.chances((node, job_class)), confidence) * max(present, self.totals[TIME])
        return float(queue / (self.totals[TIME] if metric == "mean_queue" else offered))

    def _total(self, tally: ClassTally, place: Place) -> float:
        columns = self.observer.columns
        return float(self.totals[columns.of_pairs(tally)][columns.pairs_at[place]].sum())

    def _offered(self, place: Place) -> float:
        routed = self._total(ClassTally.ROUTED, place) if place[0] != ALL else 0.0
        return self._total(ClassTally.OUTSIDE_JOBS, place) + routed

    def chances(self, place: Place) -> float:
        if place not in self._chances:
            self._chances[place] = self._count_chances(place)
        return self._chances[place]

    def _count_chances(self, place: Place) -> float:
        """How many independent looks at a place the run is worth.

        Losses come in clusters, so this is not the number of jobs. It is the variance of the jobs present over the
        variance of their mean, and at most the number of batches offered.
        """
        routed = self._total(ClassTally.ROUTED, place) if place[0] != ALL else 0.0
        offered = self._total(ClassTally.OUTSIDE_BATCHES, place) + routed
        values, _, weights = self.histogram("jobs", [self.observer.job_keys[place, None]])
        if not weights.any():
            return min(offered, self.block_count)
        shares = weights.sum(axis=0) / weights.sum()
        variance = shares @ (values - shares @ values) ** 2
        columns = self.observer.columns
        present = self.blocks[:, columns.of_pairs(ClassTally.JOBS)][:, columns.pairs_at[place]].sum(axis=1)
        deviations = (present - present.sum() / self.totals[TIME] * self.blocks[:, TIME]) / self.totals[TIME]
        of_mean = deviations @ deviations
        return float(min(offered, max(variance / of_mean if of_mean > 0 else np.inf, self.block_count)))

    def histogram(self, of: str, keys: Sequence[int]) -> tuple[Floats, Floats, Floats]:
        """The lower and upper edges of the occupied bins of some keys together, and the weights by block and bin."""
        rows: list[Integers] = []
        bins, weights, kept = [], [], self.kept_blocks
        for number, stream in enumerate(self.history.streams):
            histogram = (stream.jobs if of == "jobs" else stream.responses).whole
            for block, own_bins, own_weights in map(histogram.entries, keys):
                part = slice(*block.searchsorted([kept.start, kept.stop]))
                rows.append(block[part] + (number * len(kept) - kept.start))
                bins.append(own_bins[part])
                weights.append(own_weights[part])
        column, occupied = pd.factorize(np.concatenate(bins), sort=True)
        cells = np.concatenate(rows) * len(occupied) + column
        table = np.bincount(cells, np.concatenate(weights), self.block_count * len(occupied)).astype(float)
        table = table.reshape(self.block_count, len(occupied))
        seen = table.any(axis=0)
        return *histogram.edges(occupied[seen]), table[:, seen]
