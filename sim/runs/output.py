"""Everything that can be asked of a run's observations: means, percentiles, distributions and their convergence."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from queuecheck.model.results.metrics import Percentile, Quantity, percentile_of
from queuecheck.model.results.result import KEYS
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.runs.growth import observed_overload, stated_overload
from queuecheck.sim.runs.history import History
from queuecheck.sim.runs.plan import RunPlan
from queuecheck.sim.statistics.columns import TIME, Scope
from queuecheck.sim.statistics.estimates import Estimates
from queuecheck.sim.statistics.independent import RecordedSums, correlated, recorded_intervals
from queuecheck.sim.statistics.intervals import Interval
from queuecheck.sim.statistics.percentiles import Distribution
from queuecheck.sim.statistics.ratios import Ratios
from queuecheck.sim.statistics.trust import reasons_to_distrust

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Output:
    """What the first `stages` stages of a history say."""

    history: History
    ratios: Ratios
    stages: int

    @property
    def _plan(self) -> RunPlan:
        return self.history.observer.plan

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(self.history.batches(self.stages), self.ratios)

    @cached_property
    def reasons_to_distrust(self) -> list[str]:
        plan, meter = self._plan, self.history.observer.meter
        if plan.certain:
            return []
        if plan.scripted:
            return ["A scripted model has no steady state, so this one run has no intervals; compare several seeds."]
        if not plan.warms_up and not self.estimates.batches.processes:
            sums = self.history.sums[:, : self.stages * plan.sub_batches_per_stage]
            if overload := stated_overload(meter.model) or observed_overload(meter.model, meter.columns, sums):
                return [f"This run never settles, so its intervals do not hold. {overload}."]
        longer = "give more arrivals" if plan.warms_up else "give a longer duration"
        remedy = "raise the budget" if plan.precision else longer
        return reasons_to_distrust(self.estimates, remedy) or [
            f"The run is too short to trust: the batches of {shown(name)} are correlated; {remedy}."
            for name in correlated(self._recorded, self.estimates.batches.sums[:, :, TIME])
        ]

    @cached_property
    def _recorded(self) -> RecordedSums:
        return {key: self.history.after_warm_up(sums, self.stages) for key, sums in self.history.recorded.items()}

    def intervals(
        self, confidence: float, wanted: Collection[Quantity] | None = None, *, controls: bool = True
    ) -> dict[Quantity, Interval]:
        """All the means and a user's own quantities, and the percentiles among those `wanted`, by default all."""
        estimates, by_batch = self.estimates, {key: sums.sum(axis=1) for key, sums in self._recorded.items()}
        found = recorded_intervals(by_batch, estimates.batches.by_batch[:, TIME], confidence)
        if self._plan.timeline:
            found = {quantity: self._alone(value) for quantity, (value, _, _) in found.items()}
            values = estimates.ratios(estimates.batches.totals[None])[0].tolist()
            found |= zip(estimates.ratios.quantities, map(self._alone, values), strict=True)
        else:
            found |= estimates.intervals(confidence, controls=controls)
        for quantity in self.history.observer.meter.percentiles:
            if (wanted is None or quantity in wanted) and (percentile := percentile_of(quantity.metric)):
                found[quantity] = self._percentile(quantity[:2], percentile, confidence)
        return found

    def _percentile(self, scope: Scope, percentile: Percentile, confidence: float) -> Interval:
        seen = self._distribution(scope, percentile.of, percentile.operative)
        if self._plan.certain:
            return seen.in_its_bin(percentile)
        return self._alone(seen.value(percentile)) if self._plan.scripted else seen.interval(percentile, confidence)

    def _distribution(self, scope: Scope, of: str, operative: int | None = None) -> Distribution:
        return Distribution.of(self.estimates, scope, of, operative, self.history.observer.meter.exact_bins)

    def _alone(self, value: float) -> Interval:
        return (value, value, value) if self._plan.certain else (value, math.nan, math.nan)

    def widest(self, targets: Collection[Quantity]) -> tuple[float, Quantity | None]:
        """The largest relative half-width among the `targets`, and whose it is."""
        intervals, widths = self.intervals(CONFIDENCE, set(targets)), {}
        for target in targets:
            value, low, high = intervals.get(target, (0.0, 0.0, math.inf))
            if high != low:
                widths[target] = (high - low) / 2 / abs(value) if abs(value) > 0 and high > low else math.inf
        worst = max(widths, key=widths.__getitem__, default=None)
        return (widths[worst] if worst else 0.0), worst

    def distribution(self, scope: Scope, of: str, confidence: float) -> pd.DataFrame:
        seen = self._distribution(scope, of)
        if self._plan.timeline:
            low = high = seen.cdf if self._plan.certain else np.full_like(seen.cdf, np.nan)
        else:
            low, high = seen.band(confidence)
        return pd.DataFrame({"x": seen.most, "probability": seen.cdf, "low": low, "high": high})

    def convergence(self) -> pd.DataFrame:
        rows = []
        for stages in range(self.stages if self._plan.timeline else self._plan.warms_up + 1, self.stages + 1):
            part = self if stages == self.stages else replace(self, stages=stages)
            arrivals = self.history.arrivals(stages)
            rows += [(arrivals, *quantity, *interval) for quantity, interval in part.intervals(CONFIDENCE, ()).items()]
        return pd.DataFrame(rows, columns=["arrivals", *KEYS, "value", "low", "high"])
