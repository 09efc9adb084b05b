"""What independent replications say about the whole span and about each window."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from queuecheck.model.arrays import Floats
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity, percentile_of
from queuecheck.model.results.windows import Window
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.tallies import ClassTally, NodeTally
from queuecheck.sim.runs.findings import Effort, Findings, Intervals
from queuecheck.sim.runs.trace import Visits
from queuecheck.sim.runs.windows.observer import WindowObserver
from queuecheck.sim.runs.windows.plan import FEWEST_REPLICATIONS
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import TIME, Scope
from queuecheck.sim.statistics.diagnostics import MOST_SKEWNESS, MOST_WIDENING, SAFE_CORRELATION
from queuecheck.sim.statistics.estimates import Estimates
from queuecheck.sim.statistics.histograms import HistogramParts, by_batch
from queuecheck.sim.statistics.independent import RecordedSums, ratio_intervals, recorded_intervals
from queuecheck.sim.statistics.intervals import ROUNDING, Estimate, Interval, leave_one_out, never_seen
from queuecheck.sim.statistics.meter import Meter
from queuecheck.sim.statistics.percentiles import Distribution
from queuecheck.sim.statistics.ratios import Ratios, is_share
from queuecheck.sim.statistics.trust import FEWEST_OUTAGES, reasons_to_distrust

_TREND = 4.0  # standard errors
_NARROWEST_PASS = 0.25  # the correlation between parts from which an interval is widened in full
_MEAN_TIMES = ("mean_response", "mean_wait")
_WHOLE_OF = {"mean_queue": "mean_jobs", "mean_wait": "mean_response"}


@dataclass(frozen=True)
class WindowOutput(Findings):
    """Replications are summed in groups, which bounds the memory. A group is a batch of the histograms."""

    observer: WindowObserver
    ratios: Ratios
    replications: int
    sums: Floats
    """Shape (groups, parts of a replication, windows, columns)."""
    unfinished: Floats
    """By window."""
    jobs: HistogramParts
    times: HistogramParts
    recorded: RecordedSums
    """Each by group and window."""
    warm_up: float = 0.0
    traces: dict[int, Visits] = field(default_factory=dict)

    @property
    def meter(self) -> Meter:
        return self.observer.meter

    @cached_property
    def _by_window(self) -> Floats:
        return np.asarray(self.sums.sum(axis=1))

    @cached_property
    def _whole(self) -> Floats:
        return np.asarray(self._by_window.sum(axis=1))

    @property
    def effort(self) -> Effort:
        arrivals, warm_up = round(self.meter.columns.arrivals(self._whole).sum()), round(self.warm_up)
        return Effort(self.replications, arrivals + warm_up, warm_up, float(self._whole[:, TIME].sum()))

    def intervals(
        self, confidence: float, wanted: Collection[Quantity] | None = None, *, controls: bool = True
    ) -> Intervals:
        return self._intervals(range(len(self.unfinished)), confidence, wanted)

    def window_intervals(
        self, confidence: float, wanted: Collection[Quantity] | None = None
    ) -> dict[Window, Intervals]:
        windows = enumerate(self.observer.plan.windows if self.observer.plan.by_window else ())
        return {window: self._intervals(range(index, index + 1), confidence, wanted) for index, window in windows}

    def _intervals(self, windows: range, confidence: float, wanted: Collection[Quantity] | None) -> Intervals:
        part, ratios = slice(windows.start, windows.stop), self.ratios
        sums = self._by_window[:, part].sum(axis=1)
        recorded = {key: each[:, part].sum(axis=1) for key, each in self.recorded.items()}
        found = recorded_intervals(recorded, sums[:, TIME], confidence)
        means = zip(ratios.quantities, ratio_intervals(ratios.above(sums), ratios.below(sums), confidence), strict=True)
        wholes = self._wholes(sums.sum(axis=0, keepdims=True))[0]
        for (quantity, interval), whole in zip(means, wholes.tolist(), strict=True):
            value, factor = interval[0], self._widening(quantity[:2])
            low, high = (value + factor * (end - value) if factor > 1 else end for end in interval[1:])
            found[quantity] = self._allowing_for_unseen(quantity, (value, low, high), whole, confidence)
        if self.observer.plan.certain:
            found = {quantity: (value, value, value) for quantity, (value, _, _) in found.items()}
        found = ratios.as_reported(found)
        for quantity in self.meter.percentiles:
            if (wanted is None or quantity in wanted) and (percentile := percentile_of(quantity.metric)):
                seen = self._distribution(quantity[:2], percentile.of, percentile.operative, windows)
                found[quantity] = seen.reported(percentile, confidence, self.observer.plan.certain)
        unbounded = [row for row in found if _grows_with_the_stay(row.metric)] * bool(self.unfinished[part].any())
        unbounded += [row for row in found if row.metric in _MEAN_TIMES and row not in self._zeros] * self._heavy_tailed
        return found | {row: (*found[row][:2], math.inf) for row in unbounded}

    @cached_property
    def _jobs_by_part(self) -> Floats:
        return np.asarray(self.sums[..., self.meter.columns.of_tally(ClassTally.JOBS)].sum(axis=2))

    def _widening(self, scope: Scope) -> float:
        """The price of a narrow pass of the test of correlation: runs that met no long queue pass it by luck."""
        if not self.observer.plan.cyclic:
            return 1.0
        jobs = self._jobs_by_part[..., self.meter.columns.station_classes_at[scope]].sum(axis=2, keepdims=True)
        return 1 + (MOST_WIDENING - 1) * min(max(_correlation(jobs).item() / _NARROWEST_PASS, 0.0), 1.0) ** 2

    @cached_property
    def _heavy_tailed(self) -> bool:
        """A job's stay is not cut off at the end, so with an infinite variance no sample bounds its mean."""
        stations = self.meter.model.stations.values() if isinstance(self.meter.model, Network) else ()
        times = [time for s in stations for time in (s.global_repair, *(server.repair for server in s.servers))]
        times += [own.service for station in stations for own in station.classes.values()]
        return self.replications > 1 and any(time is not None and time.tail_index <= 2 for time in times)

    @cached_property
    def _wholes(self) -> Ratios:
        """For each mean, the one that it is a part of: a wait is at most the response."""
        rows = [row._replace(metric=_WHOLE_OF.get(row.metric, "mean_jobs")) for row in self.ratios.quantities]
        return Ratios.of(self.meter.model, self.meter.columns, rows)

    @cached_property
    def _zeros(self) -> set[Quantity]:
        return set() if self.observer.opener.processes else structural_zeros(self.meter.model, self.ratios.quantities)

    def _allowing_for_unseen(self, row: Quantity, interval: Interval, whole: float, confidence: float) -> Interval:
        """What no replication met may yet happen in a small share of them."""
        (value, low, high), top = interval, 1.0 if is_share(row.metric) else math.inf
        unseen = never_seen(self.replications, confidence)
        if row in self._zeros and not value > ROUNDING:
            return 0.0, 0.0, 0.0
        if self.replications > 1 and value == 0:
            low, high = 0.0, unseen * (1.0 if top == 1 else whole if row.metric == "mean_wait" else max(whole, 1.0))
        elif self.replications > 1 and value > top - ROUNDING:
            sure = row.metric == "availability" and not self.observer.opener.processes and not self._failing(row.node)
            value, low, high = 1.0, 1.0 - unseen * (not sure), 1.0
        return min(max(value, 0.0), top), min(max(low, 0.0), top), min(max(high, 0.0), top)

    def _failing(self, node: str) -> list[str]:
        """The nodes with random failures, among one or `all`."""
        stations = self.meter.model.stations.values() if isinstance(self.meter.model, Network) else ()
        failing = (s for s in stations if s.global_failure or any(server.failure for server in s.servers))
        return [station.name for station in failing if station.classes and node in (station.name, ALL)]

    def _histogram(
        self, of: str, scope: Scope, operative: int | None, windows: Sequence[int] | None = None
    ) -> tuple[Floats, Floats, Floats]:
        every = windows or range(len(self.unfinished))
        keys = [key for window in every for key in self.meter.keys(of, scope, operative, window)]
        return by_batch([(self.jobs if of == "jobs" else self.times).whole], keys, range(len(self.sums)))

    def _distribution(self, scope: Scope, of: str, operative: int | None, windows: range | None = None) -> Distribution:
        bins = self._histogram(of, scope, operative, windows)
        size = self.replications * np.count_nonzero(bins[2].any(axis=1)) / len(self.sums)
        return Distribution.of(self.meter, of, bins, size, self._widening(scope))

    def distribution(self, scope: Scope, of: str, confidence: float) -> pd.DataFrame:
        return self._distribution(scope, of, None).table(confidence, self.observer.plan.certain)

    def leave_one_out(self) -> list[dict[Quantity, Floats]]:
        return [self.ratios.by_quantity(self.ratios(leave_one_out(self._whole)))]

    def convergence(self) -> list[tuple[int, Intervals]]:
        found = []
        for count in sorted({max(len(self.sums) * tenth // 10, 1) for tenth in range(1, 11)}):
            share = count / len(self.sums)
            part = replace(self, sums=self.sums[:count], recorded={}, replications=round(self.replications * share))
            found.append((replace(part, warm_up=self.warm_up * share).effort.arrivals, part.intervals(0.95, ())))
        return found

    def without_trace(self) -> tuple[Findings, list[Visits]]:
        return replace(self, traces={}), [self.traces[number] for number in sorted(self.traces)]

    @cached_property
    def reasons_to_distrust(self) -> list[str]:
        plan, found = self.observer.plan, []
        if self.unfinished.any():
            found.append(
                "Some jobs were still there long after the end, so the waits and responses of their windows are only "
                "lower bounds; see that every job is served in the end."
            )
        remedy = (
            "raise the budget" if plan.precision else "give more " + ("arrivals" if plan.cyclic else "replications")
        )
        if plan.cyclic:
            processes = bool(self.observer.opener.processes)
            sums = self.sums.sum(axis=2)
            batches = Batches(self.meter.model, self.meter.columns, sums, None, self._histogram, processes)
            found += reasons_to_distrust(Estimates(batches, self.ratios), remedy) if len(sums) > 1 else []
        reasons = self._too_few() if not plan.certain and (not plan.cyclic or len(self.sums) == 1) else []
        reasons += self._still_filling() if plan.cyclic else []
        return found + [f"The run is too short to trust: {reason}; {remedy}." for reason in reasons]

    def _too_few(self) -> list[str]:
        if self.replications < FEWEST_REPLICATIONS:
            return [f"it has {self.replications} of the {FEWEST_REPLICATIONS} replications that are needed"]
        columns, totals = self.meter.columns, self._whole.sum(axis=0)
        for node in self._failing(ALL):
            if (seen := totals[columns.node(NodeTally.OUTAGES, columns.layout.node_index[node])]) < FEWEST_OUTAGES:
                return [f"it saw {seen:.0f} of the {FEWEST_OUTAGES} outages that are needed at node {shown(node)}"]
        jobs = leave_one_out(self._whole[:, columns.of_tally(ClassTally.JOBS)])
        skewed = np.flatnonzero(Estimate.by_jackknife(jobs).skewness > MOST_SKEWNESS)[:1]
        nodes = (columns.layout.station_classes[index][0] for index in skewed)
        return [f"a single replication dominates the mean at node {shown(node)}" for node in nodes]

    def _still_filling(self) -> list[str]:
        """The warm-up is as long as a part, so the jobs must neither rise from part to part nor remember the last one.

        All replications start alike, so their mean keeps what bias is left, and the test is stricter than for batches.
        """
        jobs = self._jobs_by_part
        rise, rounding = jobs[:, 1:].mean(axis=1) - jobs[:, 0], 1e-9 * jobs.mean(axis=(0, 1))
        rises = np.abs(rise.mean(axis=0)) > _TREND * (rise.std(axis=0) / math.sqrt(len(rise)) + rounding)
        nodes = [node for node, _ in self.meter.columns.layout.station_classes]
        faults = {"still changes from cycle to cycle": rises, "forgets slowly": _correlation(jobs) > SAFE_CORRELATION}
        return [
            f"the queue at node {shown(nodes[found.argmax()])} {fault}"
            for fault, found in faults.items()
            if found.any()
        ][:1]


def _correlation(jobs: Floats) -> Floats:
    """Of neighbouring parts, for each column of the jobs by replication and part."""
    mean = jobs.mean(axis=(0, 1))
    away = jobs - mean
    variance = (away**2).mean(axis=(0, 1)) + (1e-9 * mean) ** 2
    return np.asarray((away[:, 1:] * away[:, :-1]).mean(axis=(0, 1)) / np.where(variance > 0, variance, np.inf))


def _grows_with_the_stay(metric: str) -> bool:
    percentile = percentile_of(metric)
    return metric in _MEAN_TIMES or (percentile is not None and percentile.of != "jobs")
