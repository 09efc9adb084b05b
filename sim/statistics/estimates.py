"""The means of a run and their confidence intervals."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special

from queuecheck.model.arrays import Floats
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import TIME, Scope
from queuecheck.sim.statistics.control_variates.regression import controlled_rates
from queuecheck.sim.statistics.diagnostics import Diagnostics
from queuecheck.sim.statistics.intervals import (
    ROUNDING,
    Estimate,
    Interval,
    is_rare,
    leave_one_out,
    never_seen,
    widened_where_rare,
)
from queuecheck.sim.statistics.ratios import Ratios

FLOOR = 1e-5
"""The least relative standard error of a controlled mean. Exact control variates would leave nothing but rounding."""
_FALSE_ALARM = 1e-5  # the chance that a sound run is said to drift
_LOW_WHEN_CONGESTED = ("availability", "throughput")
_SHARES = ("utilisation", "availability", "loss_probability", "batch_loss_probability", "blocked")


class Estimates:
    """What a run's batches say about each of the `ratios`."""

    def __init__(self, batches: Batches, ratios: Ratios) -> None:
        self.batches, self.ratios = batches, ratios
        self._sample_sizes: dict[Scope, float] = {}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics.of(self.batches)

    @cached_property
    def crude(self) -> Estimate:
        """The estimates without control variates."""
        return Estimate.by_jackknife(self.ratios(leave_one_out(self.batches.by_batch)))

    @cached_property
    def _shares(self) -> Floats:
        """What each batch adds to each mean."""
        below = self.ratios.below(self.batches.totals[None])
        return self.ratios.above(self.batches.by_batch) / np.where(below > 0, below, np.inf)

    @cached_property
    def _live(self) -> NDArray[np.bool_]:
        """The control variates that are more than rounding."""
        batches = self.batches
        assert batches.control_variates is not None
        size = np.abs(batches.by_batch[:, batches.columns.first_control :]).sum(axis=0)
        return np.asarray(size > ROUNDING * batches.control_variates.rates * batches.totals[TIME])

    @cached_property
    def _controlled(self) -> Estimate | None:
        batches = self.batches
        if batches.control_variates is None or not batches.by_batch[:, TIME].all():
            return None
        rates = controlled_rates(batches.sums, batches.columns, batches.control_variates, self._live)
        found = Estimate.by_jackknife(self.ratios(rates))
        return found._replace(error=np.maximum(found.error, FLOOR * np.abs(found.value)))

    @cached_property
    def _improved(self) -> NDArray[np.bool_]:
        """The means that the control variates narrow. A rare event gives a regression too little to go on."""
        if self._controlled is None:
            return np.zeros(len(self.ratios.quantities), bool)
        return (self._controlled.error < self.crude.error) & (self._controlled.value > 0) & ~is_rare(self._shares)

    @cached_property
    def drifting(self) -> list[str]:
        """The nodes with a control variate whose mean is clearly not zero."""
        batches, variates, controlled = self.batches, self.batches.control_variates, self._controlled
        if variates is None or controlled is None:
            return []
        confidence = 1 - _FALSE_ALARM / (variates.count + len(self.ratios.quantities))
        means = Estimate.by_jackknife(leave_one_out(batches.by_batch[:, batches.columns.first_control :]))
        low, high = means.band(confidence)
        off = ((low > 0) | (high < 0)) & self._live
        nodes = [node for group in variates.groups if off[group.variates].any() for node in group.nodes]
        # The difference between the two estimates of a mean is itself a control variate, and the one that matters most.
        low, high = self.crude.band(confidence)
        slack = -special.stdtrit(batches.count - 1, (1 - confidence) / 2) * controlled.error
        apart = self._improved & ((controlled.value < low - slack) | (controlled.value > high + slack))
        nodes += [self.ratios.quantities[index].node for index in np.flatnonzero(apart)]
        return list(dict.fromkeys(nodes))

    @property
    def control_count(self) -> int:
        return int(np.count_nonzero(self._live)) if self._improved.any() and not self.drifting else 0

    def intervals(self, confidence: float, *, controls: bool = True) -> dict[Quantity, Interval]:
        estimate = self.crude
        if controls and self._controlled and not self.drifting:
            estimate = self._controlled.where(self._improved, estimate)
        low, high = widened_where_rare(estimate.band(confidence), self._shares, confidence)
        falls = [quantity.metric in _LOW_WHEN_CONGESTED for quantity in self.ratios.quantities]
        low -= (self.diagnostics.widening - 1) * (estimate.value - low) * falls
        high += (self.diagnostics.widening - 1) * (high - estimate.value) * np.logical_not(falls)
        slack = ROUNDING * estimate.value * (estimate.error > ROUNDING / 1000 * estimate.value)
        found = {}
        rows = zip(estimate.value.tolist(), (low - slack).tolist(), (high + slack).tolist(), strict=True)
        for quantity, (value, least, most) in zip(self.ratios.quantities, rows, strict=True):
            if quantity in self.zeros:
                value = least = most = 0.0
            elif value == 0:
                least, most = 0.0, self._bound_on_unseen(quantity, confidence)
            elif quantity.metric == "availability" and value > 1 - ROUNDING:
                unseen = self._can_fail(quantity.node) * never_seen(self.batches.count, confidence)
                value, least, most = 1.0, 1 - unseen, 1.0
            top = 1.0 if quantity.metric in _SHARES else np.inf
            found[quantity] = (min(max(value, 0.0), top), min(max(least, 0.0), top), min(max(most, 0.0), top))
        return found

    @cached_property
    def zeros(self) -> set[Quantity]:
        """The quantities that the model's structure makes zero, and that the run did not contradict."""
        values = zip(self.ratios.quantities, self.crude.value, strict=True)
        return structural_zeros(self.batches.model, [quantity for quantity, value in values if not value > ROUNDING])

    def _can_fail(self, node: str) -> bool:
        model = self.batches.model
        if not isinstance(model, Network):
            return False
        stations = model.stations.values() if node == ALL else [model.stations[node]]
        return any(station.can_fail and station.classes and station.servers for station in stations)

    def _bound_on_unseen(self, quantity: Quantity, confidence: float) -> float:
        scope, metric, time = quantity[:2], quantity.metric, self.batches.totals[TIME]
        if metric not in (*_SHARES, "mean_queue", "mean_wait"):
            return np.inf
        share = never_seen(self.effective_sample_size(scope), confidence)
        if metric in _SHARES:
            return share
        # While anybody waits, the queue is taken to be no longer than the usual number of jobs, or else one job.
        queue = share * max(self.batches.total(ClassTally.JOBS, scope), time)
        return float(queue / (time if metric == "mean_queue" else self.batches.offered(scope)))

    def effective_sample_size(self, scope: Scope) -> float:
        """How many independent looks at a scope the run is worth.

        Losses come in clusters, so this is not the number of jobs. It is the variance of the jobs present over the
        variance of their mean, and at most the number of arrivals.
        """
        if scope not in self._sample_sizes:
            arrivals = self.batches.offered(scope, ClassTally.OUTSIDE_BATCHES)
            self._sample_sizes[scope] = min(arrivals, max(self._variance_ratio(scope), self.batches.count))
        return self._sample_sizes[scope]

    def _variance_ratio(self, scope: Scope) -> float:
        batches, columns = self.batches, self.batches.columns
        values, _, weights = batches.histogram("jobs", scope, None)
        if not weights.any():
            return 0.0
        shares = weights.sum(axis=0) / weights.sum()
        present = batches.by_batch[:, columns.of_tally(ClassTally.JOBS)][:, columns.station_classes_at[scope]].sum(
            axis=1
        )
        deviations = (present - present.sum() / batches.totals[TIME] * batches.by_batch[:, TIME]) / batches.totals[TIME]
        of_mean = deviations @ deviations
        return float(shares @ (values - shares @ values) ** 2 / of_mean) if of_mean > 0 else np.inf
