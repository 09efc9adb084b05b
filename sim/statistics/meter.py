"""From what an engine records to the columns and the histograms that the statistics read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.results.metrics import Model, Quantity, percentile_of
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import Record, Samples, Timing
from queuecheck.sim.statistics.columns import Columns, Scope
from queuecheck.sim.statistics.control_variates.variates import ControlVariates
from queuecheck.sim.statistics.histograms import Histogram
from queuecheck.sim.statistics.sums import WeightedSums

_KINDS = {"response": (Timing.RESPONSE, Timing.RESPONSE_LOST), "wait": (Timing.WAIT, Timing.WAIT_LOST)}


@dataclass(frozen=True)
class Meter:
    """What a run measures. It keeps only what its metrics need."""

    model: Model
    columns: Columns
    controls: ControlVariates | None
    percentiles: tuple[Quantity, ...]
    binned: frozenset[str]
    """Which of "response" and "wait" have a histogram."""
    exact_bins: bool = False
    windows: int = 1
    """Each window has all the keys of a histogram to itself."""

    @property
    def width(self) -> int:
        return self.columns.first_control + (self.controls.count if self.controls else 0)

    def needs(self, of: str) -> bool:
        """Whether each "response" or "wait" must be recorded."""
        return of in self.binned or any(of == limited for limited, _ in self.columns.limits)

    @cached_property
    def no_jobs(self) -> Histogram:
        return Histogram.empty(self._job_key_count, self.exact_bins, self.windows)

    @cached_property
    def no_times(self) -> Histogram:
        return Histogram.empty(self.columns.layout.timing_keys, self.exact_bins, len(Timing) * self.windows)

    def keys(self, of: str, scope: Scope, operative: int | None = None, window: int = 0) -> list[int]:
        """Where the histograms hold the "jobs", "response" or "wait" of a scope."""
        if of == "jobs":
            return [window * self._job_key_count + self._job_keys[scope, operative]]
        count, first = self.columns.layout.timing_keys, window * len(Timing)
        return [(first + kind) * count + key for kind in _KINDS[of] for key in self.columns.timing_keys_at(scope)]

    def tallies(self, record: Record, start: float) -> Floats:
        """A row for each segment of a record that began at `start`, with only the engine's own sums filled in."""
        count = len(record.clock)
        parts = [np.diff(record.clock, prepend=start), record.station_classes, record.nodes, record.network]
        sums = np.zeros((count, self.width))
        sums[:, : self.columns.of_visits.start] = np.hstack([p.reshape(count, -1) for p in parts if p is not None])
        return sums

    def count_in_time(self, sums: Floats, rows: Integers, keys: NDArray[np.integer], times: Floats) -> None:
        """Add each of the `Timings` to its row of `sums`, as in time or late. A job that was lost is late."""
        count = self.columns.layout.timing_keys
        for limit in self.columns.limits:
            cells = (rows * len(Timing) * count + keys) * 2 + (times > limit[1])
            found = np.bincount(cells, minlength=len(sums) * len(Timing) * count * 2)
            served, lost = (found.reshape(len(sums), len(Timing), count, 2)[:, kind] for kind in _KINDS[limit[0]])
            first = self.columns.timed(limit, late=False)
            sums[:, first : first + 2 * count] += np.hstack([served[..., 0], served[..., 1] + lost.sum(axis=2)])

    def jobs_histogram(self, samples: Samples, states: Floats, windows: Integers | None = None) -> Histogram:
        """`states` has a column for each sample, and `windows` an entry for each segment."""
        sums, conditions = self._job_sums
        jobs = sums.of_rows(states)
        keys = np.repeat(np.arange(len(jobs)), jobs.shape[1]).reshape(jobs.shape)
        if windows is not None:
            keys += np.repeat(windows * len(jobs), np.diff(samples.ends, prepend=0))
        weights = np.tile(samples.weights, (len(jobs), 1))
        for key, column, given in conditions:
            weights[key] *= states[column] == given
        return self.no_jobs.of(keys.ravel(), jobs.ravel(), weights.ravel())

    def _job_columns(self, scope: Scope) -> tuple[int, ...]:
        """The columns of a sampled state that add up to the jobs of a scope."""
        layout = self.columns.layout
        if scope[0] == ALL and layout.follows_jobs:
            return tuple(layout.state_width - len(layout.classes) + i for i in self.columns.classes_in(scope[1]))
        return tuple(self.columns.station_classes_at[scope])

    @cached_property
    def _job_keys(self) -> dict[tuple[Scope, int | None], int]:
        """The key for each scope, with or without a given number of operative servers."""
        wanted: list[tuple[Scope, int | None]] = [(scope, None) for scope in self.columns.station_classes_at]
        for node, job_class, metric in self.percentiles:
            if (percentile := percentile_of(metric)) and percentile.operative is not None:
                wanted.append(((node, job_class), percentile.operative))
        distinct: dict[tuple[tuple[int, ...], int | None], int] = {}
        return {
            (scope, given): distinct.setdefault((self._job_columns(scope), given), len(distinct))
            for scope, given in wanted
        }

    @cached_property
    def _job_key_count(self) -> int:
        return max(self._job_keys.values()) + 1

    @cached_property
    def _job_sums(self) -> tuple[WeightedSums, list[tuple[int, int, int]]]:
        """The jobs under each key; and for the keys with a condition, the state's column and the value it must have."""
        layout, by_key = self.columns.layout, {key: about for about, key in self._job_keys.items()}
        sums = WeightedSums.of([[(column, 1.0) for column in self._job_columns(scope)] for scope, _ in by_key.values()])
        conditions = [
            (key, 2 * len(layout.station_classes) + layout.node_index[node], given)
            for key, ((node, _), given) in by_key.items()
            if given is not None and node != ALL
        ]
        return sums, conditions
