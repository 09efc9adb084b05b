"""The means of a run and their confidence intervals."""

import math
from functools import cached_property
from itertools import compress

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import TIME, Scope
from queuecheck.sim.statistics.control_variates.controlled import Controlled
from queuecheck.sim.statistics.diagnostics import Diagnostics
from queuecheck.sim.statistics.intervals import (
    ROUNDING,
    Estimate,
    Interval,
    cluster_factor,
    is_rare,
    leave_one_out,
    never_seen,
    widened_where_rare,
)
from queuecheck.sim.statistics.ratios import Ratios, is_share
from queuecheck.sim.statistics.unseen.allowances import WAITS, Allowances

CAUTION = 2.0
"""The factor on an allowance, which is only an order of size."""
_SHAPE_OF_SHARES, _SHAPE_OF_WAITS = 0.5, 0.2  # gamma shapes for what one cluster adds; waits go with its square
_LOW_WHEN_CONGESTED = ("availability", "throughput", "starved")


class Estimates:
    """What a run's batches say about each of the `ratios`."""

    def __init__(self, batches: Batches, ratios: Ratios) -> None:
        self.batches, self.ratios = batches, ratios
        self.ordinary = self
        """The estimates of the run by itself, before the sums of any rare events were added."""
        self._sample_sizes: dict[Scope, float] = {}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return Diagnostics.of(self.batches)

    @cached_property
    def allowances(self) -> Allowances:
        return Allowances(self.batches)

    @cached_property
    def crude(self) -> Estimate:
        """The estimates without control variates."""
        return Estimate.by_jackknife(self.ratios(leave_one_out(self.batches.by_batch)))

    @cached_property
    def _shares(self) -> tuple[Floats, Floats]:
        """What each batch adds to each mean, and to 1 less that mean."""
        above, below = self.ratios.above(self.batches.by_batch), self.ratios.below(self.batches.by_batch)
        total = np.where(below.sum(axis=0) > 0, below.sum(axis=0), np.inf)
        return above / total, np.where(below - above > ROUNDING * below, below - above, 0.0) / total

    @property
    def seldom_seen(self) -> list[Quantity]:
        """The means that many batches add nothing to."""
        return list(compress(self.ratios.quantities, is_rare(self._shares[0])))

    @cached_property
    def controlled(self) -> Controlled | None:
        batches, variates = self.batches, self.batches.control_variates
        if variates is None or not batches.by_batch[:, TIME].all() or self.allowances.starves_controls:
            return None
        # A rare event gives a regression too little to go on.
        shares = np.array([is_share(quantity.metric) for quantity in self.ratios.quantities], bool)
        rare = is_rare(self._shares[0]) | (shares & is_rare(self._shares[1]))
        return Controlled.of(batches.sums, batches.columns, variates, self.ratios, self.crude, ~rare)

    @property
    def control_count(self) -> int:
        controlled = self.controlled
        return controlled.count if controlled and controlled.improved.any() and not controlled.drifting else 0

    def intervals(self, confidence: float, *, controls: bool = True) -> dict[Quantity, Interval]:
        """Each mean with its interval, which allows for what the run has met too seldom."""
        found = self._allowing(self.observed(self.crude, confidence), controlled=False)
        if controls and self.controlled and self.control_count:
            narrowed = self._allowing(self.observed(self.controlled.estimate, confidence), controlled=True)
            for quantity in compress(self.ratios.quantities, self.controlled.improved):
                found[quantity] = min(narrowed[quantity], found[quantity], key=lambda each: each[2] - each[1])
        return found

    def _allowing(self, intervals: dict[Quantity, Interval], *, controlled: bool) -> dict[Quantity, Interval]:
        for quantity, (value, low, high) in intervals.items():
            if low < high or (quantity not in self.zeros and quantity.metric != "availability"):
                below, above = self.allowances.of(quantity, value, controlled=controlled)
                low = value - math.hypot(value - low, CAUTION * below) if below else low
                high = value + math.hypot(high - value, CAUTION * above) if above else high
            top = 1.0 if is_share(quantity.metric) else np.inf
            intervals[quantity] = (min(max(value, 0.0), top), min(max(low, 0.0), top), min(max(high, 0.0), top))
        return intervals

    def observed(self, estimate: Estimate, confidence: float) -> dict[Quantity, Interval]:
        """The intervals as the run alone gives them."""
        quantities, (shares, rests), values = self.ratios.quantities, self._shares, estimate.value
        low, high = widened_where_rare(estimate.band(confidence), shares, confidence)
        falls = [quantity.metric in _LOW_WHEN_CONGESTED for quantity in quantities]
        low -= (self.diagnostics.widening - 1) * (values - low) * falls
        high += (self.diagnostics.widening - 1) * (high - values) * np.logical_not(falls)
        slack = ROUNDING * values * (estimate.error > ROUNDING / 1000 * values)
        shapes = np.array(
            [_SHAPE_OF_SHARES if is_share(quantity.metric) else _SHAPE_OF_WAITS for quantity in quantities]
        )
        floors = 1 - (1 - values) * cluster_factor(rests, shapes, confidence)
        ceilings = values * cluster_factor(shares, shapes, confidence)
        found, rows = {}, np.column_stack([values, low - slack, high + slack, floors, ceilings]).tolist()
        for quantity, (value, least, most, floor, ceiling) in zip(quantities, rows, strict=True):
            if quantity in self.zeros:
                value = least = most = 0.0
            elif value == 0:
                least, most = 0.0, self._bound_on_unseen(quantity, confidence)
            elif is_share(quantity.metric) and value > 1 - ROUNDING:
                value, least, most = 1.0, 1 - self._bound_on_unseen(quantity, confidence), 1.0
            elif ceiling > most:  # what was seen a few times is bounded in two ways, and the closer one holds
                most = min(ceiling, most + self._bound_on_unseen(quantity, confidence))
            elif is_share(quantity.metric) and floor < least - ROUNDING:
                least = max(floor, least - self._bound_on_unseen(quantity, confidence))
            found[quantity] = (value, least, most)
        return found

    @cached_property
    def zeros(self) -> set[Quantity]:
        """The quantities that the model's structure makes zero, and that the run did not contradict."""
        if self.batches.processes:
            return set()
        batches, unseen = self.batches, list(compress(self.ratios.quantities, ~(self.crude.value > ROUNDING)))
        idle = {
            quantity
            for quantity in compress(self.ratios.quantities, self.crude.value == 0)
            if batches.unreached.issuperset(batches.columns.station_classes_at[quantity.node, quantity.job_class])
        }
        return idle | structural_zeros(batches.model, unseen)

    def _can_fail(self, node: str) -> bool:
        model = self.batches.model
        if not isinstance(model, Network) or self.batches.processes:
            return self.batches.processes
        stations = model.stations.values() if node == ALL else [model.stations[node]]
        return any(station.can_fail and station.classes and station.servers for station in stations)

    def _bound_on_unseen(self, quantity: Quantity, confidence: float) -> float:
        """How much of a quantity, or for a share also of its complement, can have escaped the run altogether."""
        scope, metric, time = (quantity.node, quantity.job_class), quantity.metric, self.batches.totals[TIME]
        if metric == "availability":
            return self._can_fail(quantity.node) * never_seen(self.batches.count, confidence)
        if not is_share(quantity.metric) and metric not in WAITS:
            return np.inf
        share = never_seen(self.effective_sample_size(scope), confidence)
        if is_share(quantity.metric):
            return share
        # While anybody waits, the queue is taken to be no longer than the usual number of jobs, or else one job.
        queue = share * max(self.batches.total(ClassTally.JOBS, scope), time)
        return float(queue / (time if metric == "mean_queue" else self.batches.offered(scope) or np.nan))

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
        shares, jobs = weights.sum(axis=0) / weights.sum(), batches.by_batch[:, columns.of_tally(ClassTally.JOBS)]
        present = jobs[:, columns.station_classes_at[scope]].sum(axis=1)
        deviations = (present - present.sum() / batches.totals[TIME] * batches.by_batch[:, TIME]) / batches.totals[TIME]
        of_mean = deviations @ deviations
        return float(shares @ (values - shares @ values) ** 2 / of_mean) if of_mean > 0 else np.inf
