"""The work of one replication in one round, wherever it runs: simulate, and boil the records down to sums."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.sim.engines.replication import Replication
from queuecheck.sim.engines.tallies import Record
from queuecheck.sim.runs.engines import Opener, events_per_call
from queuecheck.sim.runs.plan import RunPlan
from queuecheck.sim.runs.trace import Journeys, Visits
from queuecheck.sim.statistics.histograms import Histogram
from queuecheck.sim.statistics.independent import RecordedSums, add_recorded
from queuecheck.sim.statistics.meter import Meter

_FEW_NUMBERS = 200_000  # a run whose every state fits in these records them all
_TIMELINE_NUMBERS = 10_000_000
_FULLY_SAMPLED = 1e7  # events


@dataclass
class Traveller:
    """A replication, with all else that it carries from round to round."""

    number: int
    replication: Replication | None = None
    clock: float = 0.0
    journeys: Journeys = field(default_factory=Journeys)


@dataclass(frozen=True)
class Leg:
    """What a replication is to do in one round: segments that end at `ends`, each within one of the `sub_batches`."""

    ends: Floats
    sub_batches: Integers
    start: float


@dataclass(frozen=True)
class Observation:
    sums: Floats
    """One row for each sub-batch that the leg touches."""
    recorded: RecordedSums
    jobs: Histogram
    times: Histogram
    trace: list[Visits]
    present: list[Visits]


@dataclass(frozen=True)
class Observer:
    meter: Meter
    plan: RunPlan
    opener: Opener
    trace: bool

    @property
    def call_length(self) -> float:
        """The most that one call of the engine covers, which bounds the memory of its records."""
        return events_per_call(self.meter.columns.layout, self._every_state) / self.plan.events_per_unit

    @property
    def _every_state(self) -> bool:
        """A model without chance is periodic, so its distribution of jobs can be had exactly."""
        plan, width = self.plan, self.meter.columns.layout.state_width
        few = plan.events * width <= (_TIMELINE_NUMBERS if plan.timeline else _FEW_NUMBERS)
        return (few or plan.without_chance) and not self.meter.controls

    @property
    def _thinning(self) -> float:
        """If no metric needs the sampled states, a long run takes only enough of them for its diagnostics."""
        needed = self.meter.controls or any(row.metric.startswith("jobs_") for row in self.meter.percentiles)
        return 1.0 if needed or self.plan.precision else min(max(self.plan.events / _FULLY_SAMPLED, 1.0), 8.0)

    def observe(self, traveller: Traveller, leg: Leg) -> Observation:
        meter, layout = self.meter, self.meter.columns.layout
        if traveller.replication is None:
            traced, bits = self.trace or meter.columns.from_empty, None if meter.columns.limits else meter.no_times.bits
            traveller.replication = self.opener.open(traveller.number, trace=traced, timing_bits=bits)
        rows, batches = leg.sub_batches - leg.sub_batches[0], leg.sub_batches // self.plan.sub_batches
        sums, jobs, times, trace = np.zeros((rows[-1] + 1, meter.width)), [], [], []
        recorded: RecordedSums = {}
        for call in self._calls(leg, batches):
            spacing = self.opener.spacing(self.plan.pace.events, layout, traveller.number, leg.ends[call.start])
            record = traveller.replication.run(
                leg.ends[call],
                self.plan.by,
                spacing=0.0 if self._every_state else spacing * self._thinning,
                responses=meter.needs("response"),
                waits=meter.needs("wait"),
            )
            assert record.samples is not None
            states = np.ascontiguousarray(record.samples.states.T)
            starts = np.flatnonzero(np.diff(rows[call], prepend=-1))
            sums[rows[call][starts]] += np.add.reduceat(self._segment_sums(traveller, record, states), starts)
            add_recorded(recorded, record, rows[call], len(sums))
            jobs.append(meter.jobs_histogram(record.samples, states).in_batch(batches[call.start]))
            if (timings := record.timings) and meter.binned:
                times.append(
                    meter.no_times.of(timings.keys, timings.times, timings.counts).in_batch(batches[call.start])
                )
            if self.trace:
                trace.append(record.trace.copy())
        present = [traveller.replication.present().copy()] if self.trace else []
        if self.plan.replications > self.plan.groups:  # fresh arrays cost a tenth of the speed, so a few keep theirs
            traveller.replication.rest()
        return Observation(sums, recorded, meter.no_jobs.plus(jobs), meter.no_times.plus(times), trace, present)

    def _calls(self, leg: Leg, batches: Integers) -> Iterator[slice]:
        """A call stays within one batch, so that no two batches share a spacing of their samples."""
        ends: Sequence[float] = leg.ends.tolist()
        first, start, longest = 0, leg.start, self.call_length
        for segment in range(1, len(ends)):
            if ends[segment] - start > longest or batches[segment] != batches[first]:
                yield slice(first, segment)
                first, start = segment, ends[segment - 1]
        yield slice(first, len(ends))

    def _segment_sums(self, traveller: Traveller, record: Record, states: Floats) -> Floats:
        meter, columns = self.meter, self.meter.columns
        sums = meter.tallies(record, traveller.clock)
        traveller.clock = float(record.clock[-1])
        if columns.limits and record.timings:
            segments = np.repeat(np.arange(len(sums)), np.diff(record.timings.ends, prepend=0))
            meter.count_in_time(sums, segments, record.timings.keys, record.timings.times)
        if columns.from_empty:
            traveller.journeys.count_finished(sums, columns, record.trace, record.clock)
        if meter.controls and record.samples:
            integrals = meter.controls.integrals(states, record.samples.weights, record.samples.ends)
            sums[:, columns.first_control :] = integrals
        return sums
