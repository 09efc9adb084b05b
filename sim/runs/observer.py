"""The work of one replication in one round, wherever it runs: simulate, and boil the records down to sums."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.results.metrics import Model, Quantity, percentile_of
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.replication import Replication
from queuecheck.sim.engines.tallies import Record, Samples
from queuecheck.sim.runs.engines import engine_package
from queuecheck.sim.runs.plan import RunPlan
from queuecheck.sim.runs.trace import Journeys, Visits
from queuecheck.sim.statistics.columns import Columns, Scope
from queuecheck.sim.statistics.control_variates.variates import ControlVariates
from queuecheck.sim.statistics.histograms import Histogram
from queuecheck.sim.statistics.sums import WeightedSums

# Sampling is periodic. An irrational factor keeps it from falling into step with slots or constant times.
_EVENTS_PER_SAMPLE = 15 * (1 + math.sqrt(5)) / 2
_FEW_NUMBERS = 200_000  # a run whose every state fits in these records them all
_TIMELINE_NUMBERS = 10_000_000


@dataclass
class Traveller:
    """A replication, with all else that must travel with it from round to round."""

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
    traveller: Traveller
    sums: Floats
    """One row for each sub-batch that the leg touches."""
    jobs: Histogram
    responses: Histogram
    trace: list[Visits]
    present: list[Visits]


@dataclass(frozen=True)
class Observer:
    model: Model
    plan: RunPlan
    seed: int
    columns: Columns
    controls: ControlVariates | None
    percentiles: tuple[Quantity, ...]
    trace: bool

    @cached_property
    def job_keys(self) -> dict[tuple[Scope, int | None], int]:
        """The key in the histogram of jobs for each scope, with or without a given number of operative servers."""
        wanted: list[tuple[Scope, int | None]] = [(scope, None) for scope in self.columns.station_classes_at]
        for node, job_class, metric in self.percentiles:
            if (percentile := percentile_of(metric)) and percentile.operative is not None:
                wanted.append(((node, job_class), percentile.operative))
        distinct: dict[tuple[tuple[int, ...], int | None], int] = {}
        return {
            (scope, given): distinct.setdefault((tuple(self.columns.station_classes_at[scope]), given), len(distinct))
            for scope, given in wanted
        }

    @cached_property
    def _job_sums(self) -> tuple[WeightedSums, list[tuple[int, int, int]]]:
        """The jobs under each key; and for the keys with a condition, the state's column and the value it must have."""
        layout, by_key = self.columns.layout, {key: about for about, key in self.job_keys.items()}
        sums = WeightedSums.of(
            [[(i, 1.0) for i in self.columns.station_classes_at[scope]] for scope, _ in by_key.values()]
        )
        conditions = [
            (key, 2 * len(layout.station_classes) + layout.node_index[node], given)
            for key, ((node, _), given) in by_key.items()
            if given is not None and node != ALL
        ]
        return sums, conditions

    @cached_property
    def keeps_responses(self) -> bool:
        return self.plan.timeline or any(quantity.metric.startswith("response") for quantity in self.percentiles)

    @cached_property
    def exact_bins(self) -> bool:
        return self.plan.timeline and self.plan.events <= 1_000_000

    @cached_property
    def no_jobs(self) -> Histogram:
        return Histogram.empty(max(self.job_keys.values()) + 1, exact=self.exact_bins)

    @cached_property
    def no_responses(self) -> Histogram:
        return Histogram.empty(self.columns.response_keys, exact=self.exact_bins)

    @property
    def width(self) -> int:
        return self.columns.first_control + (self.controls.count if self.controls else 0)

    @cached_property
    def spacing(self) -> float:
        """A sample costs in proportion to the network's size, so a large network has fewer for each event."""
        plan, width = self.plan, self.columns.layout.state_width
        if plan.events * width <= (_TIMELINE_NUMBERS if plan.timeline else _FEW_NUMBERS) and not self.controls:
            return 0.0
        return _EVENTS_PER_SAMPLE * max(1, width / 16) / plan.pace.events

    @property
    def call_length(self) -> float:
        """The most that one call of the engine covers, which bounds the memory of its records."""
        return max(2**18, 512 * self.columns.layout.state_width) / self.plan.events_per_unit

    def observe(self, traveller: Traveller, leg: Leg) -> Observation:
        if traveller.replication is None:
            traced = self.trace or self.columns.from_empty
            traveller.replication = engine_package(self.plan.engine).open_replication(
                self.model, self.seed, traveller.number, trace=traced
            )
        first, batches = leg.sub_batches[0], leg.sub_batches // self.plan.sub_batches
        sums = np.zeros((leg.sub_batches[-1] - first + 1, self.width))
        jobs, responses, trace = [], [], []
        for call in self._calls(leg, batches):
            record = traveller.replication.run(
                leg.ends[call], self.plan.by, spacing=self.spacing, responses=self.keeps_responses
            )
            assert record.samples is not None
            states = np.ascontiguousarray(record.samples.states.T)
            segments, sub_batches = (
                self._segment_sums(traveller, record, record.samples, states),
                leg.sub_batches[call] - first,
            )
            starts = np.flatnonzero(np.diff(sub_batches, prepend=-1))
            sums[sub_batches[starts]] += np.add.reduceat(segments, starts)
            jobs.append(self._jobs_histogram(record.samples, states, batches[call]))
            if record.responses:
                histogram = self.no_responses.of(record.responses.keys, record.responses.times)
                responses.append(histogram.in_batch(batches[call.start]))
            if self.trace:
                trace.append(record.trace.copy())
        present = [traveller.replication.present().copy()] if self.trace else []
        if self.plan.replications > self.plan.groups:  # fresh arrays cost a tenth of the speed, so a few keep theirs
            traveller.replication.rest()
        return Observation(traveller, sums, self.no_jobs.plus(jobs), self.no_responses.plus(responses), trace, present)

    def _calls(self, leg: Leg, batches: Integers) -> Iterator[slice]:
        """Response times come without their sub-batch, so a call that collects them stays within one batch."""
        ends: Sequence[float] = leg.ends.tolist()
        first, start, longest = 0, leg.start, self.call_length
        for segment in range(1, len(ends)):
            if ends[segment] - start > longest or (self.keeps_responses and batches[segment] != batches[first]):
                yield slice(first, segment)
                first, start = segment, ends[segment - 1]
        yield slice(first, len(ends))

    def _segment_sums(self, traveller: Traveller, record: Record, samples: Samples, states: Floats) -> Floats:
        count = len(record.clock)
        times = np.diff(record.clock, prepend=traveller.clock)
        traveller.clock = float(record.clock[-1])
        parts = [times[:, None], record.station_classes.reshape(count, -1), record.nodes.reshape(count, -1)]
        if self.columns.from_empty:
            parts.append(traveller.journeys.finished_sums(self.columns, record.trace, record.clock))
        if self.controls:
            parts.append(self.controls.integrals(states, samples.weights, samples.ends))
        return np.hstack(parts)

    def _jobs_histogram(self, samples: Samples, states: Floats, batches: Integers) -> Histogram:
        sums, conditions = self._job_sums
        jobs, first, count = sums.of_rows(states), int(batches[0]), int(batches[-1] - batches[0]) + 1
        rows = np.arange(len(jobs))[:, None] * count + np.repeat(batches - first, np.diff(samples.ends, prepend=0))
        weights = np.tile(samples.weights, (len(jobs), 1))
        for key, column, given in conditions:
            weights[key] *= states[column] == given
        return self.no_jobs.of(rows.ravel(), jobs.ravel(), weights.ravel()).spread_over(first, count)
