"""The sums of a run after its warm-up, by batch: all that the method of batch means reads."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.features import Feature
from queuecheck.model.graphs import reachable
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally, NetworkTally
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
    span: float = math.inf
    """If the replications are separate spans of time from the model's start: their length."""

    @property
    def count(self) -> int:
        return len(self.sums)

    @cached_property
    def by_batch(self) -> Floats:
        return np.asarray(self.sums.sum(axis=1))

    @cached_property
    def totals(self) -> Floats:
        return np.asarray(self.by_batch.sum(axis=0))

    @cached_property
    def unreached(self) -> set[int]:
        """The station classes that no job came to, and that the model need not send any to in the long run."""
        model, scopes = self.model, self.columns.layout.station_classes
        unvisited = {index for index, scope in enumerate(scopes) if not self.offered(scope)}
        if not unvisited or not isinstance(model, Network) or model.features.has(Feature.PYTHON_ROUTING):
            return unvisited
        routes = (route for name, route in model.source_routes.items() if not model.sources[name].is_silent)
        fed = {target for route in routes for target in route.shares}
        starts = [stay for stay in model.entries if stay.at in fed or stay.entry_class in model.populations]
        due = {stay.at for stay in reachable(starts, model.onward)}
        return {index for index in unvisited if scopes[index] not in due}

    def total(self, tally: ClassTally, scope: Scope) -> float:
        return float(self.totals[self.columns.of_tally(tally)][self.columns.station_classes_at[scope]].sum())

    def offered(self, scope: Scope, outside: ClassTally = ClassTally.OUTSIDE_JOBS) -> float:
        """The jobs that came to a scope, or with `OUTSIDE_BATCHES` the arrivals."""
        if scope[0] == ALL and self.columns.layout.follows_jobs:
            columns = [self.columns.network(NetworkTally.OFFERED, i) for i in self.columns.classes_in(scope[1])]
            return float(self.totals[columns].sum())
        return self.total(outside, scope) + (self.total(ClassTally.ROUTED, scope) if scope[0] != ALL else 0.0)
