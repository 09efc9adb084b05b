"""The means of a run with its control variates regressed out, and the test that those average zero."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from queuecheck.model.arrays import Floats
from queuecheck.sim.statistics.columns import TIME, Columns
from queuecheck.sim.statistics.control_variates.regression import controlled_rates
from queuecheck.sim.statistics.control_variates.variates import ControlVariates
from queuecheck.sim.statistics.intervals import ROUNDING, Estimate, leave_one_out
from queuecheck.sim.statistics.ratios import Ratios

FLOOR = 1e-5
"""The least relative standard error of a controlled mean. Exact control variates would leave nothing but rounding."""
_FALSE_ALARM = 1e-5  # the chance that a sound run is said to drift


@dataclass(frozen=True)
class Controlled:
    estimate: Estimate
    left_out: Floats
    """The means from all batches, and then without each."""
    improved: NDArray[np.bool_]
    """The means that the control variates narrow."""
    count: int
    """How many control variates are more than rounding."""
    drifting: list[str]
    """The nodes with a control variate whose mean is clearly not zero."""

    @classmethod
    def of(
        cls,
        sums: Floats,
        columns: Columns,
        variates: ControlVariates,
        ratios: Ratios,
        crude: Estimate,
        eligible: NDArray[np.bool_],
    ) -> "Controlled":
        """From the `sums` by batch, sub-batch and column, for the `eligible` ones of the `ratios`."""
        by_batch = sums[:, :, columns.first_control :].sum(axis=1)
        live = np.abs(by_batch).sum(axis=0) > ROUNDING * variates.rates * sums[:, :, TIME].sum()
        found = Estimate.by_jackknife(left_out := ratios(controlled_rates(sums, columns, variates, live)))
        found = found._replace(error=np.maximum(found.error, FLOOR * np.abs(found.value)))
        improved = eligible & (found.error < crude.error) & (found.value > 0)

        confidence = 1 - _FALSE_ALARM / (variates.count + len(ratios.quantities))
        low, high = Estimate.by_jackknife(leave_one_out(by_batch)).band(confidence)
        off = ((low > 0) | (high < 0)) & live
        nodes = [node for group in variates.groups if off[group.variates].any() for node in group.nodes]
        # The difference between the two estimates of a mean is itself a control variate, and the one that matters most.
        low, high = crude.band(confidence)
        slack = -special.stdtrit(len(sums) - 1, (1 - confidence) / 2) * found.error
        apart = improved & ((found.value < low - slack) | (found.value > high + slack))
        nodes += [ratios.quantities[index].node for index in np.flatnonzero(apart)]
        return cls(found, left_out, improved, int(live.sum()), list(dict.fromkeys(nodes)))
