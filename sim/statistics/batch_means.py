"""The sums of a run after its warm-up, by batch: all that the method of batch means reads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.statistics.columns import Columns, Scope
from queuecheck.sim.statistics.control_variates.variates import ControlVariates


@dataclass(frozen=True)
class Batches:
    model: Model
    columns: Columns
    sums: Floats
    """Shape (batches, sub-batches in a batch, columns), one replication after another."""
    control_variates: ControlVariates | None
    histogram: Callable[[str, Scope, int | None], tuple[Floats, Floats, Floats]]
    """For "jobs" or "response" at a scope, given so many operative servers: bin edges, and weights by batch and bin."""
    processes: bool = False
    """Whether a user's processes ran, so that the model does not tell all that can happen."""

    @property
    def count(self) -> int:
        return len(self.sums)

    @cached_property
    def by_batch(self) -> Floats:
        return np.asarray(self.sums.sum(axis=1))

    @cached_property
    def totals(self) -> Floats:
        return np.asarray(self.by_batch.sum(axis=0))

    def total(self, tally: ClassTally, scope: Scope) -> float:
        return float(self.totals[self.columns.of_tally(tally)][self.columns.station_classes_at[scope]].sum())

    def offered(self, scope: Scope, outside: ClassTally = ClassTally.OUTSIDE_JOBS) -> float:
        """The jobs that came to a scope, or with `OUTSIDE_BATCHES` the arrivals."""
        return self.total(outside, scope) + (self.total(ClassTally.ROUTED, scope) if scope[0] != ALL else 0.0)
