"""Everything that can be asked of a run's observations: means, percentiles, distributions and their convergence."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from queuecheck.model.results.metrics import Percentile, Quantity, percentile_of
from queuecheck.model.results.result import KEYS
from queuecheck.sim.runs.plan import Plan
from queuecheck.sim.statistics.columns import Place
from queuecheck.sim.statistics.estimates import Estimates, Interval
from queuecheck.sim.statistics.percentiles import Distribution
from queuecheck.sim.statistics.trust import doubts

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Output:
    estimates: Estimates

    @property
    def _plan(self) -> Plan:
        return self.estimates.observer.plan

    @cached_property
    def doubts(self) -> list[str]:
        if self._plan.certain:
            return []
        if self._plan.scripted:
            return ["A scripted model has no steady state, so this one run has no intervals; compare several seeds."]
        return doubts(self.estimates)

    def intervals(
        self, confidence: float, wanted: Collection[Quantity] | None = None, *, controls: bool = True
    ) -> dict[Quantity, Interval]:
        """All the means, and the percentiles among those `wanted`, by default all."""
        estimates, observer = self.estimates, self.estimates.observer
        if self._plan.timeline:
            values = estimates.ratios(estimates.totals[None])[0].tolist()
            found = dict(zip(estimates.ratios.quantities, map(self._alone, values), strict=True))
        else:
            found = estimates.intervals(confidence, controls=controls)
        for quantity in observer.percentiles:
            if (wanted is None or quantity in wanted) and (percentile := percentile_of(quantity.metric)):
                found[quantity] = self._percentile(quantity[:2], percentile, confidence)
        return found

    def _percentile(self, place: Place, percentile: Percentile, confidence: float) -> Interval:
        seen = Distribution.of(self.estimates, place, percentile.of, percentile.operative)
        if self._plan.certain:
            return seen.in_its_bin(percentile)
        return self._alone(seen.value(percentile)) if self._plan.scripted else seen.interval(percentile, confidence)

    def _alone(self, value: float) -> Interval:
        return (value, value, value) if self._plan.certain else (value, math.nan, math.nan)

    def widest(self, targets: Collection[Quantity]) -> tuple[float, Quantity | None]:
        """The largest relative half-width among the `targets`, and whose it is."""
        intervals, widths = self.intervals(CONFIDENCE, set(targets)), {}
        for target in targets:
            value, low, high = intervals[target]
            if high != low:
                widths[target] = (high - low) / 2 / value if value > 0 and high > low else math.inf
        worst = max(widths, key=widths.__getitem__, default=None)
        return (widths[worst] if worst else 0.0), worst

    def distribution(self, place: Place, of: str, confidence: float) -> pd.DataFrame:
        seen = Distribution.of(self.estimates, place, of)
        if self._plan.timeline:
            low = high = seen.cdf if self._plan.certain else np.full_like(seen.cdf, np.nan)
        else:
            low, high = seen.band(confidence)
        return pd.DataFrame({"x": seen.most, "probability": seen.cdf, "low": low, "high": high})

    def convergence(self) -> pd.DataFrame:
        whole, rows = self.estimates, []
        first = whole.steps if self._plan.timeline else self._plan.warms_up + 1
        for steps in range(first, whole.steps + 1):
            part = self if steps == whole.steps else Output(Estimates(whole.history, whole.ratios, steps))
            arrivals = whole.arrivals(steps)
            rows += [(arrivals, *quantity, *interval) for quantity, interval in part.intervals(CONFIDENCE, ()).items()]
        return pd.DataFrame(rows, columns=["arrivals", *KEYS, "value", "low", "high"])
