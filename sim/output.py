"""Everything that can be asked of a run's observations: means, percentiles, distributions and their convergence."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.distributions import Deterministic
from queuecheck.model.metrics import Model, Quantity, percentile_of
from queuecheck.model.network import Network
from queuecheck.model.results import KEYS
from queuecheck.sim.columns import Place
from queuecheck.sim.estimates import Estimates, Interval
from queuecheck.sim.percentiles import Distribution
from queuecheck.sim.trust import doubts

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Output:
    estimates: Estimates

    @cached_property
    def _certain(self) -> bool:
        """Whether this is a run from empty in which nothing is left to chance."""
        observer = self.estimates.observer
        return observer.columns.from_empty and _leaves_nothing_to_chance(observer.model)

    @cached_property
    def doubts(self) -> list[str]:
        if self._certain:
            return []
        if self.estimates.observer.plan.scripted:
            return ["A scripted model has no steady state, so this one run has no intervals; compare several seeds."]
        return doubts(self.estimates)

    def intervals(
        self, confidence: float, wanted: Collection[Quantity] | None = None, *, controls: bool = True
    ) -> dict[Quantity, Interval]:
        """All the means, and the percentiles among those `wanted`, by default all."""
        estimates, observer = self.estimates, self.estimates.observer
        single = self._certain or observer.plan.scripted
        if single:
            values = estimates.ratios(estimates.totals[None])[0].tolist()
            found = dict(zip(estimates.ratios.quantities, map(self._alone, values), strict=True))
        else:
            found = estimates.intervals(confidence, controls=controls)
        for quantity in observer.percentiles:
            if (wanted is None or quantity in wanted) and (percentile := percentile_of(quantity.metric)):
                seen = Distribution.of(estimates, quantity[:2], percentile.of, percentile.operative)
                found[quantity] = (
                    self._alone(seen.value(percentile)) if single else seen.interval(percentile, confidence)
                )
        return found

    def _alone(self, value: float) -> Interval:
        return (value, value, value) if self._certain else (value, math.nan, math.nan)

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
        if self._certain or self.estimates.observer.plan.scripted:
            low = high = seen.cdf if self._certain else np.full_like(seen.cdf, np.nan)
        else:
            low, high = seen.band(confidence)
        return pd.DataFrame({"x": seen.most, "probability": seen.cdf, "low": low, "high": high})

    def convergence(self) -> pd.DataFrame:
        whole, rows = self.estimates, []
        first = whole.steps if whole.observer.plan.scripted else whole.observer.plan.warms_up + 1
        for steps in range(first, whole.steps + 1):
            part = self if steps == whole.steps else Output(Estimates(whole.history, whole.ratios, steps))
            arrivals = whole.arrivals(steps)
            rows += [(arrivals, *quantity, *interval) for quantity, interval in part.intervals(CONFIDENCE, ()).items()]
        return pd.DataFrame(rows, columns=["arrivals", *KEYS, "value", "low", "high"])


def _leaves_nothing_to_chance(model: Model) -> bool:
    if not isinstance(model, Network):
        return False
    sources, stations = model.sources.values(), model.stations.values()
    visits = [visit for station in stations for visit in station.visits.values()]
    chances = [
        *(chance for source in sources for table in (source.to, *source.batch_tables) for chance in table.values()),
        *(chance for station in stations for chance in station.service_batch.values()),
        *(chance for visit in visits for chance in visit.routing.values()),
        *(visit.early_drop.probability for visit in visits if visit.early_drop),
    ]
    return (
        all(chance in (0, 1) for chance in chances)
        and all(isinstance(source.arrivals, ScriptedArrivals | Deterministic) for source in sources)
        and all(isinstance(time, Deterministic) for time in model.distributions())
    )
