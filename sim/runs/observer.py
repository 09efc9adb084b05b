"""The work of one stream in one round, wherever it runs: simulate, and boil the records down to sums."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from types import ModuleType

import numpy as np

from queuecheck.model.results.metrics import Model, Quantity, percentile_of
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.replication import Replication
from queuecheck.sim.engines.tallies import Floats, Integers, Record, Samples
from queuecheck.sim.runs.plan import Plan
from queuecheck.sim.runs.visits import Journeys, Visits
from queuecheck.sim.statistics.columns import Columns, Place
from queuecheck.sim.statistics.control_variates.drift import Controls
from queuecheck.sim.statistics.histograms import Histogram
from queuecheck.sim.statistics.sums import Sums

# Sampling is periodic. An irrational factor keeps it from falling into step with slots or constant times.
_EVENTS_PER_SAMPLE = 15 * (1 + math.sqrt(5)) / 2
_FEW_NUMBERS = 200_000  # a run whose every state fits in these records them all
_TIMELINE_NUMBERS = 10_000_000


def engine_module(engine: str) -> ModuleType:
    return import_module(f"queuecheck.sim.engines.{engine}")


@dataclass
class Path:
    """A stream, with all else that must travel with it from round to round."""

    number: int
    stream: Replication | None = None
    clock: float = 0.0
    journeys: Journeys = field(default_factory=Journeys)


@dataclass(frozen=True)
class Stretch:
    """What a stream is to do in one round: pieces that end at `ends`, each within one of the `batches`."""

    ends: Floats
    batches: Integers
    start: float


@dataclass(frozen=True)
class Observation:
    path: Path
    sums: Floats
    """One row for each batch that the stretch touches."""
    jobs: Histogram
    responses: Histogram
    trace: list[Visits]
    present: list[Visits]


@dataclass(frozen=True)
class Observer:
    model: Model
    plan: Plan
    seed: int
    columns: Columns
    controls: Controls | None
    percentiles: tuple[Quantity, ...]
    trace: bool

    @cached_property
    def job_keys(self) -> dict[tuple[Place, int | None], int]:
        """The key in the histogram of jobs for each place, with or without a given number of operative servers."""
        wanted: list[tuple[Place, int | None]] = [(place, None) for place in self.columns.pairs_at]
        for node, job_class, metric in self.percentiles:
            if (percentile := percentile_of(metric)) and percentile.operative is not None:
                wanted.append(((node, job_class), percentile.operative))
        distinct: dict[tuple[tuple[int, ...], int | None], int] = {}
        return {
            (place, given): distinct.setdefault((tuple(self.columns.pairs_at[place]), given), len(distinct))
            for place, given in wanted
        }

    @cached_property
    def _job_sums(self) -> tuple[Sums, list[tuple[int, int, int]]]:
        """The jobs under each key; and for the keys with a condition, the state's column and the value it must have."""
        layout, by_key = self.columns.layout, {key: about for about, key in self.job_keys.items()}
        sums = Sums.of([[(pair, 1.0) for pair in self.columns.pairs_at[place]] for place, _ in by_key.values()])
        conditions = [
            (key, 2 * len(layout.pairs) + layout.node_index[node], given)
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

    def observe(self, path: Path, stretch: Stretch) -> Observation:
        if path.stream is None:
            traced = self.trace or self.columns.from_empty
            path.stream = engine_module(self.plan.engine).open_replication(
                self.model, self.seed, path.number, trace=traced
            )
        first, blocks = stretch.batches[0], stretch.batches // self.plan.batches_per_block
        sums = np.zeros((stretch.batches[-1] - first + 1, self.width))
        jobs, responses, trace = [], [], []
        for call in self._calls(stretch, blocks):
            record = path.stream.run(
                stretch.ends[call], self.plan.by, spacing=self.spacing, responses=self.keeps_responses
            )
            assert record.samples is not None
            states = np.ascontiguousarray(record.samples.states.T)
            pieces, batches = self._piece_sums(path, record, record.samples, states), stretch.batches[call] - first
            starts = np.flatnonzero(np.diff(batches, prepend=-1))
            sums[batches[starts]] += np.add.reduceat(pieces, starts)
            jobs.append(self._jobs_histogram(record.samples, states, blocks[call]))
            if record.responses:
                histogram = self.no_responses.of(record.responses.keys, record.responses.times)
                responses.append(histogram.in_block(blocks[call.start]))
            if self.trace:
                trace.append(record.trace.copy())
        present = [path.stream.present().copy()] if self.trace else []
        if self.plan.streams > self.plan.lanes:  # fresh arrays cost a tenth of the speed, so a few streams keep theirs
            path.stream.rest()
        return Observation(path, sums, self.no_jobs.plus(jobs), self.no_responses.plus(responses), trace, present)

    def _calls(self, stretch: Stretch, blocks: Integers) -> Iterator[slice]:
        """Response times come without their batch, so a call that collects them stays within one block."""
        ends: Sequence[float] = stretch.ends.tolist()
        first, start, longest = 0, stretch.start, self.call_length
        for piece in range(1, len(ends)):
            if ends[piece] - start > longest or (self.keeps_responses and blocks[piece] != blocks[first]):
                yield slice(first, piece)
                first, start = piece, ends[piece - 1]
        yield slice(first, len(ends))

    def _piece_sums(self, path: Path, record: Record, samples: Samples, states: Floats) -> Floats:
        count = len(record.clock)
        times = np.diff(record.clock, prepend=path.clock)
        path.clock = float(record.clock[-1])
        parts = [times[:, None], record.pairs.reshape(count, -1), record.nodes.reshape(count, -1)]
        if self.columns.from_empty:
            parts.append(path.journeys.finished_sums(self.columns, record.trace, record.clock))
        if self.controls:
            parts.append(self.controls.integrals(states, samples.weights, samples.ends))
        return np.hstack(parts)

    def _jobs_histogram(self, samples: Samples, states: Floats, blocks: Integers) -> Histogram:
        sums, conditions = self._job_sums
        jobs, first, count = sums.of_rows(states), int(blocks[0]), int(blocks[-1] - blocks[0]) + 1
        rows = np.arange(len(jobs))[:, None] * count + np.repeat(blocks - first, np.diff(samples.ends, prepend=0))
        weights = np.tile(samples.weights, (len(jobs), 1))
        for key, column, given in conditions:
            weights[key] *= states[column] == given
        return self.no_jobs.of(rows.ravel(), jobs.ravel(), weights.ravel()).spread_over(first, count)
