"""Run some replications from start to end, wherever that is, and boil them down to sums for each window.

States and counts go to the window in which they happen. A visit goes to the window of its arrival, and a job's way
through the network to that of its entry, so a replication runs on until the last of those jobs has left.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.network import Network
from queuecheck.sim.engines.replication import MOST_JOBS, Replication
from queuecheck.sim.engines.tallies import VISIT, Outcome, Record, Timing
from queuecheck.sim.runs.engines import Opener, events_per_call
from queuecheck.sim.runs.executors import stop_if_abandoned
from queuecheck.sim.runs.growth import jobs_gained, longest_time
from queuecheck.sim.runs.trace import Flags, Visits, add_finished, delays, was_admitted
from queuecheck.sim.runs.windows.plan import PARTS, WindowPlan
from queuecheck.sim.statistics.columns import Finished
from queuecheck.sim.statistics.histograms import HistogramParts
from queuecheck.sim.statistics.independent import RecordedSums, add_recorded
from queuecheck.sim.statistics.meter import Meter

_NUDGE = 1 + 2.0**-50  # a job that arrives as a window starts belongs to it, however the two times were rounded
_LONGEST_OVERRUN = 1_000_000  # events
_VISITS_AT_ONCE = 20_000


@dataclass
class Observation:
    """The sums of some replications. Rows go by part of a replication, and within each by window."""

    sums: Floats
    unfinished: Floats
    """By row, the visits that had not ended when their replication was given up."""
    jobs: HistogramParts
    times: HistogramParts
    recorded: RecordedSums = field(default_factory=dict)
    traces: dict[int, Visits] = field(default_factory=dict)
    warm_up: float = 0.0
    """The jobs that came before the measuring began."""


@dataclass(frozen=True)
class WindowObserver:
    meter: Meter
    plan: WindowPlan
    opener: Opener
    trace: bool
    cycles: int = 1
    hurried: bool = False
    """Once some jobs have been given up, waiting long for others would only raise a lower bound."""

    def empty(self) -> Observation:
        meter, rows = self.meter, len(self.plan.windows) * (PARTS if self.plan.cyclic else 1)
        jobs, times = HistogramParts((meter.no_jobs,)), HistogramParts((meter.no_times,))
        return Observation(np.zeros((rows, meter.width)), np.zeros(rows), jobs, times)

    def observe(self, numbers: range) -> Observation:
        seen, waiting = self.empty(), []
        for number in numbers:
            kept = []
            for visits in self._visits(seen, number):
                stop_if_abandoned()
                kept += [visits] * self.trace
                waiting.append(visits)
                # Short replications are counted many at a time, or the fixed cost of that would be most of the run.
                if sum(map(len, waiting)) > _VISITS_AT_ONCE or len(waiting) > 200:
                    self._count(seen, _joined(waiting))
                    waiting.clear()
            if self.trace:
                seen.traces[number] = _joined(kept)
        self._count(seen, _joined(waiting))
        return seen

    @cached_property
    def _schedule(self) -> tuple[Floats, Integers]:
        """The end of each window of each cycle in turn, and its row; -1 in the warm-up."""
        ends, count = np.array([window.end for window in self.plan.windows]), len(self.plan.windows)
        if not self.plan.cyclic:
            return ends, np.arange(count)
        cycles = np.arange((PARTS + 1) * self.cycles)[:, None]
        rows = (cycles // self.cycles - 1) * count + np.arange(count)
        return (cycles * ends[-1] + ends).ravel(), rows.ravel().clip(min=-1)

    @cached_property
    def _call_length(self) -> float:
        return events_per_call(self.meter.columns.layout, every_state=True) / self.plan.pace.events

    @cached_property
    def _calls(self) -> list[tuple[Floats, Integers]]:
        """The segments and their rows, in calls that are short enough to bound the memory of their records."""
        bounds, rows = self._schedule
        if math.isinf(bounds[-1]):
            return [(bounds, rows)]
        length = self._call_length
        cuts = np.arange(1, bounds[-1] / length) * length
        ends = np.union1d(bounds, np.ceil(cuts) if self.meter.model.kind == "slotted" else cuts)
        rows = rows[bounds.searchsorted(ends)]
        call = np.ceil(ends / length) + np.arange(len(ends)) // max(2**21 // self.meter.width, 1) + (rows >= 0)
        starts = np.flatnonzero(np.diff(call)) + 1
        return list(zip(np.split(ends, starts), np.split(rows, starts), strict=True))

    def _visits(self, seen: Observation, number: int) -> Iterator[Visits]:
        """Run one replication: add its tallies to `seen`, and hand over its visits."""
        columns, replication = self.meter.columns, self.opener.open(number, trace=True)
        clock, events, jobs = 0.0, 0, 0
        for ends, rows in self._calls:
            # Near time 0, the multiples of a spacing are not yet spread evenly.
            exact = clock == 0 or self.plan.certain
            spacing = 0.0 if exact else self.opener.spacing(self.plan.pace.events, columns.layout, number, clock)
            record = replication.run(ends, "time", spacing=spacing if rows[0] >= 0 else None)
            sums = self.meter.tallies(record, clock)
            self._tally(seen, record, sums, rows)
            clock, events, jobs = float(record.clock[-1]), events + record.events, jobs + jobs_gained(columns, sums)
            yield record.trace.copy()
        yield from self._overrun(replication, clock, events, jobs)

    def _tally(self, seen: Observation, record: Record, sums: Floats, rows: Integers) -> None:
        if record.samples is None:
            seen.warm_up += float(self.meter.columns.arrivals(sums).sum())
            return
        order = np.argsort(rows, kind="stable")
        distinct, starts = np.unique(rows[order], return_index=True)
        seen.sums[distinct] += np.add.reduceat(sums[order], starts)
        add_recorded(seen.recorded, record, rows, len(seen.sums))
        states = np.ascontiguousarray(record.samples.states.T)
        seen.jobs = seen.jobs.plus(self.meter.jobs_histogram(record.samples, states, rows % len(self.plan.windows)))

    def _overrun(self, replication: Replication, horizon: float, measured: int, jobs: int) -> Iterator[Visits]:
        """Go on past the `horizon` until its `jobs` have left, unless they have long stopped doing so."""
        clock, events, step, left, stalled = horizon, 0, self.plan.windows[-1].end / 8, jobs, False
        while left > 0 and not stalled and events < max(30 * measured, _LONGEST_OVERRUN) and jobs < MOST_JOBS / 2:
            length = min(step, self._call_length)
            clock += math.ceil(length) if self.meter.model.kind == "slotted" else length
            record = replication.run(np.array([clock]), "time")
            gone = int((~np.isnan(record.trace["sojourn"]) & (record.trace["entered"] <= horizon * _NUDGE)).sum())
            jobs += jobs_gained(self.meter.columns, self.meter.tallies(record, clock))
            events, step, left = events + record.events, 2 * step, left - gone
            stalled = clock - horizon > self._patience and (not gone or events > 30 * measured or self.hurried)
            yield record.trace.copy()
        if left or self.trace:
            yield replication.present().copy()

    @cached_property
    def _patience(self) -> float:
        model, span = self.meter.model, self.plan.windows[-1].end
        return span if self.hurried else 8 * span + 50 * (longest_time(model) if isinstance(model, Network) else 1)

    def _rows(self, times: Floats) -> Integers:
        bounds, rows = self._schedule
        return np.append(rows, -1)[bounds.searchsorted(times * _NUDGE, side="right")]

    def _count(self, seen: Observation, visits: Visits) -> None:
        columns, outcome, admitted, waits = self.meter.columns, visits["outcome"], was_admitted(visits), delays(visits)
        served, present = (outcome == Outcome.MOVED) | (outcome == Outcome.EXITED), outcome == Outcome.PRESENT
        gave_up, lost, last = outcome == Outcome.ABANDONED, ~served & ~present, ~np.isnan(visits["sojourn"]) | present
        # For a job that is still there, the time so far is a lower bound.
        sojourn = np.where(present, visits["arrived"] - visits["entered"] + visits["stayed"], visits["sojourn"])
        at_nodes = (self._rows(visits["arrived"]), visits["station_class"], admitted, visits["stayed"])
        of_class = len(columns.layout.station_classes) + visits["entry_class"]
        for rows, keys, counted, response in (at_nodes, (self._rows(visits["entered"]), of_class, last, sojourn)):
            kept = rows >= 0
            amounts = {
                Finished.COUNT: counted,
                Finished.RESPONSE: np.where(counted, response, 0.0),
                Finished.WAIT: waits,
                Finished.REFUSED: ~admitted & ~counted,
                Finished.LOST: counted & lost,
                Finished.ABANDONED: counted & gave_up,
            }
            add_finished(seen.sums, columns, rows[kept], keys[kept], {k: v[kept] for k, v in amounts.items()})
            seen.unfinished += np.bincount(rows[kept & present], minlength=len(seen.sums))
            if self.meter.needs("response"):
                kinds = np.where(served, Timing.RESPONSE, Timing.RESPONSE_LOST)
                self._time(seen, kept & counted, rows, kinds, keys, response)
        if self.meter.needs("wait"):
            kinds = np.where(served | ~np.isnan(visits["started"]), Timing.WAIT, Timing.WAIT_LOST)
            self._time(seen, (at_nodes[0] >= 0) & admitted, at_nodes[0], kinds, at_nodes[1], visits["waited"])

    def _time(
        self, seen: Observation, kept: Flags, rows: Integers, kinds: Integers, keys: Integers, times: Floats
    ) -> None:
        meter, count = self.meter, self.meter.columns.layout.timing_keys
        rows, keys, times = rows[kept], (kinds * count + keys)[kept], times[kept]
        meter.count_in_time(seen.sums, rows, keys, times)
        if meter.binned:
            windows = rows % len(self.plan.windows)
            seen.times = seen.times.plus(meter.no_times.of(windows * len(Timing) * count + keys, times))


def _joined(parts: list[Visits]) -> Visits:
    """As bytes, because NumPy would compare the fields of every part."""
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(VISIT)
