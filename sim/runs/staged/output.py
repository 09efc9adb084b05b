"""What the batches of a staged run say: means, percentiles, distributions and their convergence."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from queuecheck.model.arrays import Floats
from queuecheck.model.results.metrics import Percentile, Quantity, percentile_of
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.runs.findings import CONFIDENCE, Effort, Findings, Intervals
from queuecheck.sim.runs.growth import observed_overload, stated_overload
from queuecheck.sim.runs.plan import RunPlan
from queuecheck.sim.runs.staged.full_start import second_regime
from queuecheck.sim.runs.staged.history import History
from queuecheck.sim.runs.trace import Visits
from queuecheck.sim.statistics.columns import TIME, Scope
from queuecheck.sim.statistics.estimates import CAUTION, Estimates
from queuecheck.sim.statistics.independent import RecordedSums, correlated, recorded_intervals
from queuecheck.sim.statistics.intervals import Interval, leave_one_out
from queuecheck.sim.statistics.meter import Meter
from queuecheck.sim.statistics.percentiles import Distribution
from queuecheck.sim.statistics.ratios import Ratios
from queuecheck.sim.statistics.trust import reasons_to_distrust


@dataclass(frozen=True)
class Output(Findings):
    """What the first `stages` stages of a history say."""

    history: History
    ratios: Ratios
    stages: int

    @property
    def _plan(self) -> RunPlan:
        return self.history.observer.plan

    @property
    def meter(self) -> Meter:
        return self.history.observer.meter

    @property
    def effort(self) -> Effort:
        arrivals, warm_up = self.history.arrivals(self.stages), self.history.arrivals(self._plan.warms_up)
        duration = float(self.estimates.batches.totals[TIME])
        return Effort(self._plan.replications, arrivals, warm_up, duration, self.estimates.control_count)

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(self.history.batches(self.stages), self.ratios)

    @cached_property
    def reasons_to_distrust(self) -> list[str]:
        plan, meter = self._plan, self.meter
        if plan.certain or plan.jobless:
            return []
        if plan.scripted:
            return ["A scripted model has no steady state, so this one run has no intervals; ask for replications."]
        if not plan.warms_up and not self.estimates.batches.processes:
            sums = self.history.sums[:, : self.stages * plan.sub_batches_per_stage]
            if overload := stated_overload(meter.model) or observed_overload(meter.model, meter.columns, sums):
                return [f"This run never settles, so its intervals do not hold. {overload}."]
        longer = "give more arrivals" if plan.warms_up else "give a longer duration"
        remedy = "raise the budget" if plan.precision else longer
        reasons = reasons_to_distrust(self.estimates, remedy) or [
            f"The run is too short to trust: the batches of {shown(name)} are correlated; {remedy}."
            for name in correlated(self._recorded, self.estimates.batches.sums[:, :, TIME])
        ]
        if (
            not reasons
            and plan.warms_up
            and (why := second_regime(self.estimates.ordinary.batches, self.history.observer.opener))
        ):
            return [
                f"The run cannot be trusted: {why}. Only a run that passes between them can weigh the two; {remedy}."
            ]
        return reasons

    @cached_property
    def _recorded(self) -> RecordedSums:
        return {key: self.history.after_warm_up(sums, self.stages) for key, sums in self.history.recorded.items()}

    def intervals(
        self, confidence: float, wanted: Collection[Quantity] | None = None, *, controls: bool = True
    ) -> Intervals:
        estimates, by_batch = self.estimates, {key: sums.sum(axis=1) for key, sums in self._recorded.items()}
        found = recorded_intervals(by_batch, estimates.batches.by_batch[:, TIME], confidence)
        if self._plan.timeline:
            found = {quantity: self._alone(value) for quantity, (value, _, _) in found.items()}
            values = estimates.ratios(estimates.batches.totals[None])[0].tolist()
            found |= zip(estimates.ratios.quantities, map(self._alone, values), strict=True)
        else:
            found |= estimates.intervals(confidence, controls=controls)
        found = self.ratios.as_reported(found)
        for quantity in self.meter.percentiles:
            if (wanted is None or quantity in wanted) and (percentile := percentile_of(quantity.metric)):
                found[quantity] = self._percentile(quantity[:2], percentile, confidence)
        return found

    def _percentile(self, scope: Scope, percentile: Percentile, confidence: float) -> Interval:
        seen = self._distribution(scope, percentile.of, percentile.operative)
        return seen.reported(percentile, confidence, self._plan.certain)

    def _distribution(self, scope: Scope, of: str, operative: int | None = None) -> Distribution:
        estimates, bins = self.estimates, self.estimates.batches.histogram(of, scope, operative)
        if self._plan.timeline:
            return Distribution.of(self.meter, of, (*bins[:2], bins[2].sum(axis=0, keepdims=True)), 1)
        size = estimates.effective_sample_size(scope) if operative is None else int(bins[2].any(axis=1).sum())
        seen = Distribution.of(self.meter, of, bins, size, estimates.diagnostics.widening)
        return replace(seen, unseen=CAUTION * estimates.allowances.upset_share(scope))

    def _alone(self, value: float) -> Interval:
        return (value, value, value) if self._plan.certain else (value, math.nan, math.nan)

    def distribution(self, scope: Scope, of: str, confidence: float) -> pd.DataFrame:
        return self._distribution(scope, of).table(confidence, self._plan.certain)

    def leave_one_out(self) -> list[dict[Quantity, Floats]]:
        if self._plan.timeline:
            return []
        found = [self.ratios.by_quantity(self.ratios(leave_one_out(self.estimates.batches.by_batch)))]
        if (controlled := self.estimates.controlled) and self.estimates.control_count:
            found.append(dict(compress(self.ratios.by_quantity(controlled.left_out).items(), controlled.improved)))
        return found

    def allowance(self, quantity: Quantity, value: float) -> float:
        return CAUTION * max(self.estimates.allowances.of(quantity, value, controlled=True))

    def convergence(self) -> list[tuple[int, Intervals]]:
        earlier = range(self.stages if self._plan.timeline else self._plan.warms_up + 1, self.stages)
        parts = [*(replace(self, stages=stages) for stages in earlier), self]
        return [(self.history.arrivals(part.stages), part.intervals(CONFIDENCE, ())) for part in parts]

    def without_trace(self) -> tuple[Findings, list[Visits]]:
        if not self.history.observer.trace:
            return self, []
        groups = self.history.groups
        lean = replace(self.history, groups=tuple(replace(each, trace=(), present=()) for each in groups))
        return replace(self, history=lean), [np.concatenate([*each.trace, *each.present]) for each in groups]
