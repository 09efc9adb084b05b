"""A run to a precision in which the losses that it seldom meets are measured by splitting."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.rare_events import restart
from queuecheck.sim.rare_events.clocks import supports
from queuecheck.sim.rare_events.estimates import SupplementedEstimates
from queuecheck.sim.rare_events.losses import Splitting, grouped
from queuecheck.sim.runs.findings import Effort
from queuecheck.sim.runs.plan import RunPlan
from queuecheck.sim.runs.request import RunRequest
from queuecheck.sim.runs.staged.output import Output
from queuecheck.sim.runs.staged.run import StagedRun
from queuecheck.sim.statistics.columns import TIME
from queuecheck.sim.statistics.estimates import Estimates

_METRICS = ("loss_probability", "batch_loss_probability")
_TALLIES = {
    ClassTally.OUTSIDE_REFUSED: restart.OUTSIDE_REFUSED,
    ClassTally.OUTSIDE_BATCHES_CUT: restart.OUTSIDE_BATCHES_CUT,
    ClassTally.ROUTED_REFUSED: restart.ROUTED_REFUSED,
}
_PRECISION = 0.08  # for a loss that is not among the targets
_WIDEST = 0.5
_SELDOM = 0.25  # of the batches at the first look
_SHORTEST = 0.1  # the first path, over the ordinary run
_MOST_CAPACITY = 10_000
_WORK = 7  # measured on M/M/1/K
_OF_NO_INTEREST = 1e-16  # unless it is a target


@dataclass(frozen=True)
class LossOutput(Output):
    slices: Mapping[str, tuple[Floats, ...]]
    """By node."""
    events: float

    @cached_property
    def estimates(self) -> Estimates:
        ordinary = self.history.batches(self.stages)
        sums, columns = ordinary.sums.copy(), ordinary.columns
        for node, slices in self.slices.items():
            split, (index,) = grouped(slices, ordinary.count), columns.station_classes_at[node, ALL]
            # Each batch takes its share of the estimate, and its own deviation from it.
            rates = split.sum(axis=0) / split[:, restart.TIME].sum()
            rates = rates + (split - split[:, [restart.TIME]] * rates) / split[:, restart.TIME].mean()
            for tally, entry in _TALLIES.items():
                sums[:, :, columns.station_class(tally, index)] = rates[:, [entry]] * sums[:, :, TIME].mean()
        return SupplementedEstimates(replace(ordinary, sums=sums), Estimates(ordinary, self.ratios), self.slices)

    @property
    def effort(self) -> Effort:
        return super().effort._replace(rare_events=f"splitting ({self.events:,.0f} events)")


class LossRun(StagedRun):
    def __init__(self, request: RunRequest, network: Network, nodes: list[str]) -> None:
        super().__init__(request)
        self._network, self._nodes, self._seed = network, nodes, request.options.seed
        self._splittings: dict[str, Splitting] | None = None

    @classmethod
    def of(cls, request: RunRequest, plan: RunPlan) -> "LossRun | None":
        """None unless a loss is asked for, in a model that can be split. The SimPy engine is left to itself."""
        network = request.model
        if plan.engine != "compiled" or not isinstance(network, Network) or not supports(network):
            return None
        asked = {row.node for row in (*request.rows, *request.targets(plan.precision)) if row.metric in _METRICS}
        buffers = (
            each for each in network.stations.values() if each.classes and (each.capacity or math.inf) <= _MOST_CAPACITY
        )
        nodes = [station.name for station in buffers if {station.name, ALL} & asked]
        return cls(request, network, nodes) if nodes else None

    def so_far(self) -> Output | None:
        return super().so_far() and self._joined()

    def _is_spent(self) -> bool:
        """A longer ordinary run would not narrow a target whose splitting has spent its budget."""
        aimed = {row.node for row in self.targets if row.metric in _METRICS}
        spent = (
            each.is_spent and each.half_width < _WIDEST
            for name, each in (self._splittings or {}).items()
            if name in aimed
        )
        return super()._is_spent() or (any(spent) and not self._joined().reasons_to_distrust)

    def _look(self, executor: Executor) -> Output:
        """The first look tells which losses are rare. Splitting then waits until the ordinary run is done."""
        ordinary, plan = self._output(), self.observer.plan
        batches, precision = ordinary.estimates.batches, self.precision or 0.0
        if self._splittings is None:
            lost = sum(batches.by_batch[:, batches.columns.of_tally(tally)] for tally in _TALLIES)
            seen = np.count_nonzero(lost, axis=0) / batches.count
            self._nodes = [
                name for name in self._nodes if seen[batches.columns.station_classes_at[name, ALL][0]] < _SELDOM
            ]
            self._splittings = {}
        aimed = {row.node for row in self.targets if row.metric in _METRICS}
        others = [row for row in self.targets if row.metric not in _METRICS]
        if not self._history.reached(1.0) and (ordinary.reasons_to_distrust or ordinary.widest(others)[0] > precision):
            return self._joined()
        for name in self._nodes:
            is_target = bool({name, ALL} & aimed)
            budget = plan.events / len(self._nodes) / (1 if is_target else 2)
            if name not in self._splittings and (is_target or self._within_reach(ordinary.estimates, name, budget)):
                self._splittings[name] = Splitting(self._network, name, self._seed, budget)
            if name in self._splittings:
                self._splittings[name].extend(
                    0.9 * precision if is_target else _PRECISION, 2 * _SHORTEST * batches.totals[TIME]
                )
        return self._joined()

    def _within_reach(self, ordinary: Estimates, node: str, budget: float) -> bool:
        """The work of splitting grows with the queue's memory and with the square of the logarithm of the loss."""
        loss = ordinary.allowances.beyond_the_run(Quantity(node, ALL, "loss_probability"), ())
        events = ordinary.batches.totals[TIME] * self.observer.plan.pace.events
        memory = events / (2 * ordinary.effective_sample_size((node, ALL)) or 1.0)
        return loss > _OF_NO_INTEREST and _WORK * memory * math.log(loss) ** 2 < budget * (_WIDEST / 2) ** 2

    def _joined(self) -> Output:
        """A splitting that is rough, or much shorter than the run, is left out, and its loss keeps the run's bound."""
        ordinary, splittings = self._output(), self._splittings or {}
        shortest = _SHORTEST * ordinary.estimates.batches.totals[TIME] if splittings else 0.0
        sound = {
            name: each.slices for name, each in splittings.items() if each.half_width < _WIDEST and each.time > shortest
        }
        events = sum(each.events for each in splittings.values())
        return LossOutput(ordinary.history, self.ratios, ordinary.stages, sound, events) if sound else ordinary
