"""A run to a precision that simulates calm time and rare outages apart, and joins them by their true shares."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.rare_events.episodes import Episodes, EpisodeSet
from queuecheck.sim.rare_events.estimates import SupplementedEstimates
from queuecheck.sim.rare_events.outages import RareOutages
from queuecheck.sim.runs.executors import run_tasks
from queuecheck.sim.runs.findings import CONFIDENCE, Effort
from queuecheck.sim.runs.plan import BATCHES_PER_STAGE, STAGES, RunPlan
from queuecheck.sim.runs.request import RunRequest
from queuecheck.sim.runs.staged.output import Output
from queuecheck.sim.runs.staged.run import StagedRun
from queuecheck.sim.statistics.columns import TIME, Scope
from queuecheck.sim.statistics.diagnostics import Diagnostics
from queuecheck.sim.statistics.estimates import Estimates
from queuecheck.sim.statistics.histograms import by_batch

_FEWEST_SETS = (STAGES - 1) * BATCHES_PER_STAGE  # one for each batch
_MOST_SETS = 16 * _FEWEST_SETS
_SETS_AT_ONCE = 24
_SIZES = (8, 4, 2)
_MEMORIES = 10
_SELDOM = 1e-3  # mean jobs
_SHORTEST = 200  # events in an episode


@dataclass(frozen=True)
class OutageOutput(Output):
    network: Network
    """With its rare outages. The history is that of the calm model."""
    sets: tuple[EpisodeSet, ...]
    size: int

    @cached_property
    def estimates(self) -> Estimates:
        calm = self.history.batches(self.stages)
        added = np.array([np.mean([self.sets[i].sums for i in own], axis=0) for own in self._owned(calm.count)])
        sums = calm.sums.copy()
        sums[:, :, : added.shape[1]] += calm.sums[:, :, [TIME]] * added[:, None]
        histogram = partial(self._histogram, calm.by_batch[:, TIME])
        return SupplementedEstimates(
            replace(calm, model=self.network, sums=sums, histogram=histogram), Estimates(calm, self.ratios)
        )

    def _owned(self, batches: int) -> list[range]:
        """The sets of each batch. If the budget left too few, they are used again, and the run is not trusted."""
        count = len(self.sets)
        return [range(batch % count, count, batches) for batch in range(batches)]

    def _histogram(self, times: Floats, of: str, scope: Scope, operative: int | None) -> tuple[Floats, Floats, Floats]:
        histograms = [each.jobs if of == "jobs" else each.times for each in self.sets]
        *edges, by_set = by_batch(histograms, self.meter.keys(of, scope, operative), range(1))
        *calm_edges, calm = self.estimates.ordinary.batches.histogram(of, scope, operative)
        least, first, column = np.unique(np.append(edges[0], calm_edges[0]), return_index=True, return_inverse=True)
        weights = np.zeros((len(times), len(least)))
        weights[:, column[len(edges[0]) :]] = calm
        weights[:, column[: len(edges[0])]] += times[:, None] * [
            by_set[own].mean(axis=0) for own in self._owned(len(times))
        ]
        return least, np.append(edges[1], calm_edges[1])[first], weights

    @property
    def effort(self) -> Effort:
        calm = super().effort
        arrivals, duration = (
            calm.arrivals + sum(each.arrivals for each in self.sets),
            self.estimates.ordinary.batches.totals[TIME],
        )
        return calm._replace(
            arrivals=arrivals,
            duration=float(duration),
            rare_events=f"forced outages ({self.size * 3 // 2 * len(self.sets):,})",
        )

    @cached_property
    def reasons_to_distrust(self) -> list[str]:
        reasons = list(super().reasons_to_distrust)
        if not all(each.recovered for each in self.sets):
            reasons.append(
                "The run cannot be trusted: after some outage the network did not come back to its usual state."
            )
        elif len(self.sets) < self.estimates.batches.count:
            reasons.append("The run is too short to trust: it has forced too few outages; raise the budget.")
        elif Diagnostics.of(self.estimates.batches).skewed and not reasons:
            reasons.append("The run is too short to trust: a single outage dominates a mean; raise the budget.")
        return reasons


class OutageRun(StagedRun):
    """The calm model may take half of the budget, and the episodes what it leaves."""

    def __init__(self, request: RunRequest, plan: RunPlan, outages: RareOutages, size: int) -> None:
        options = replace(request.options, engine=plan.engine, precision=plan.precision, budget=int(plan.length / 2))
        super().__init__(replace(request, model=outages.calm, options=options))
        self._outages, self._size, self._budget = outages, size, plan.length
        self._episodes_spent = False
        self._sets: tuple[EpisodeSet, ...] = ()

    @classmethod
    def of(cls, request: RunRequest, plan: RunPlan) -> "OutageRun | None":
        """None if the model has no rare outages, or the budget would not hold enough of them."""
        if not isinstance(request.model, Network) or not (outages := RareOutages.of(request.model, plan)):
            return None
        time = 2 * outages.strata.chances @ outages.strata.lengths + _SHORTEST / plan.pace.events
        sizes = [size for size in _SIZES if size * _FEWEST_SETS * time * plan.pace.jobs < plan.length / 2]
        return cls(request, plan, outages, sizes[0]) if sizes else None

    def so_far(self) -> Output | None:
        return self._joined() if self._sets else None

    def _joined(self) -> OutageOutput:
        return OutageOutput(
            self._history, self.ratios, self._history.stages, self._outages.network, self._sets, self._size
        )

    def _is_spent(self) -> bool:
        return self._episodes_spent or super()._is_spent()

    def _look(self, executor: Executor) -> Output:
        """Episodes wait until the calm run is sound, and are added while they are what makes an interval too wide."""
        calm, precision = self._output(), self.precision or 0.0
        if calm.reasons_to_distrust and not self._is_spent():
            return calm
        episodes, wanted = self._episodes(calm.estimates), _FEWEST_SETS
        while True:
            while len(self._sets) < wanted and not self._episodes_spent:
                self._add_sets(executor, episodes, wanted, self._budget - calm.effort.arrivals)
            joined = self._joined()
            width, worst = joined.widest(self.targets)
            too_wide = worst is not None and width > precision and self._dominate(joined, calm, worst)
            if self._episodes_spent or not (too_wide or Diagnostics.of(joined.estimates.batches).skewed):
                return joined
            growth = min(1.2 * (width / precision) ** 2, 2.0) if too_wide else 2.0
            wanted = _FEWEST_SETS * math.ceil(growth * len(self._sets) / _FEWEST_SETS)

    def _add_sets(self, executor: Executor, episodes: Episodes, wanted: int, budget: float) -> None:
        """A few at a time, so that the budget holds and Ctrl-C loses little."""
        done, spent = len(self._sets), sum(each.arrivals for each in self._sets)
        affordable = int((budget - spent) * done / spent) if spent else 2
        count = min(wanted - done, _SETS_AT_ONCE, _MOST_SETS - done, affordable)
        self._sets += tuple(run_tasks(executor, Episodes.run_set, episodes, [(done + each,) for each in range(count)]))
        self._episodes_spent = count < 1

    def _dominate(self, joined: Output, calm: Output, row: Quantity) -> bool:
        """Whether the episodes bring most of a row's variance."""
        (value, low, high), (own, least, most) = (each.intervals(CONFIDENCE, [row])[row] for each in (joined, calm))
        return not high - low < math.sqrt(2) * (most - least) or not own > value / 2

    def _episodes(self, calm: Estimates) -> Episodes:
        batches, observer = calm.batches, self.observer
        time, scopes, usual, memory = batches.totals[TIME], batches.columns.layout.station_classes, [], 0.0
        for scope in scopes:
            _, most, weights = batches.histogram("jobs", scope, None)
            level = np.cumsum(weights.sum(axis=0)).searchsorted((1 - 0.05 / len(scopes)) * weights.sum())
            usual.append(math.floor(most[min(level, len(most) - 1)]) if len(most) else 0)
            if offered := batches.offered(scope):
                stays = batches.total(ClassTally.JOBS, scope)
                # Few looks at a node that is nearly always empty come from few visits, and not from a long memory.
                correlation_time = time / (2 * calm.effective_sample_size(scope)) if stays > _SELDOM * time else 0.0
                memory = max(memory, stays / offered, correlation_time)
        opener, meter = replace(self.opener, model=self._outages.forcible), replace(observer.meter, controls=None)
        rate, memory = observer.plan.pace.events, _MEMORIES * memory
        return Episodes(
            self._outages, opener, meter, rate, self._size, memory, np.array(usual, float), self._budget / 4
        )
