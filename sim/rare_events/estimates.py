"""The estimates of an ordinary run to which the sums of rare events have been added."""

import math
from collections.abc import Collection

from queuecheck.model.results.metrics import Quantity
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import Scope
from queuecheck.sim.statistics.estimates import Estimates
from queuecheck.sim.statistics.intervals import Estimate, Interval

_CAUTION = 5.0  # on what the model's rates say of a level that was seldom reached


class SupplementedEstimates(Estimates):
    def __init__(self, batches: Batches, ordinary: Estimates, measured: Collection[str] = ()) -> None:
        """The losses at the `measured` nodes were replaced, so what the ordinary run missed of them does not count."""
        super().__init__(batches, ordinary.ratios)
        self.ordinary, self._measured = ordinary, measured
        self.diagnostics, self.allowances = ordinary.diagnostics, ordinary.allowances

    def effective_sample_size(self, scope: Scope) -> float:
        return self.ordinary.effective_sample_size(scope)

    def observed(self, estimate: Estimate, confidence: float) -> dict[Quantity, Interval]:
        """Rare events can make a quantity look well measured, of which the ordinary run has missed a larger part."""
        found, ordinary = super().observed(estimate, confidence), self.ordinary
        alone = ordinary.observed(ordinary.crude, confidence)
        for quantity in ordinary.seldom_seen:
            (value, low, high), (own, _, most) = found[quantity], alone[quantity]
            missed = min(most - own, _CAUTION * self.allowances.beyond_the_run(quantity, self._measured))
            if value > own and missed > 0:
                found[quantity] = (value, low, value + math.hypot(high - value, missed))
        return found
