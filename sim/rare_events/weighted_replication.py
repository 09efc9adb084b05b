"""A replication whose sums and histograms take each stretch of time with a weight."""

import math

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines.tallies import Record, Samples
from queuecheck.sim.runs.engines import Opener, events_per_call
from queuecheck.sim.statistics.columns import TIME
from queuecheck.sim.statistics.histograms import Histogram
from queuecheck.sim.statistics.meter import Meter

_INSTANT = 1e-3  # of the mean time between events
_MOST_WAITING = 2**17  # samples and times that are not yet in the histograms


class WeightedReplication:
    def __init__(self, opener: Opener, meter: Meter, number: int, event_rate: float) -> None:
        self._opener, self._meter, self._number, self._event_rate = opener, meter, number, event_rate
        self.replication, self.clock = opener.open(number), 0.0
        self.weight = 0.0
        """For what is simulated from now on."""
        self.sums, self.arrivals = np.zeros(meter.width), 0
        self.state = np.zeros(meter.width)
        """The columns' means over the last instant."""
        self._jobs, self._times = meter.no_jobs, meter.no_times
        self._samples: list[tuple[Floats, Floats]] = []
        self._timings: list[tuple[np.ndarray, Floats, Floats]] = []

    def advance(self, end: float) -> None:
        meter, layout = self._meter, self._meter.columns.layout
        while self.clock < end:
            stop = min(end, self.clock + events_per_call(layout, False) / self._event_rate)
            instant = max(_INSTANT / self._event_rate, 1e-9 * stop)
            record = self.replication.run(
                np.array([max(stop - instant, self.clock), stop]),
                "time",
                spacing=self._opener.spacing(self._event_rate, layout, self._number, self.clock),
                responses=meter.needs("response"),
                waits=meter.needs("wait"),
            )
            sums, self.clock = meter.tallies(record, self.clock), stop
            self.state = sums[1] / (sums[1, TIME] or math.nan)
            self.arrivals += int(meter.columns.arrivals(sums).sum())
            if self.weight:
                self._add(record, sums)

    def _add(self, record: Record, sums: Floats) -> None:
        """An episode is many short calls, so their histograms are made together."""
        assert record.samples is not None
        self._samples.append((record.samples.states.copy(), self.weight * record.samples.weights))
        if timings := record.timings:
            self._meter.count_in_time(sums, np.zeros(len(timings.keys), np.int64), timings.keys, timings.times)
            if self._meter.binned:
                self._timings.append(
                    (timings.keys.copy(), timings.times.copy(), np.full(len(timings.keys), self.weight))
                )
        self.sums += self.weight * sums.sum(axis=0)
        if sum(part[0].size for part in (*self._samples, *self._timings)) > _MOST_WAITING:
            self.histograms()

    def histograms(self) -> tuple[Histogram, Histogram]:
        """Those of the jobs and of the times, so far."""
        if self._samples:
            states, weights = map(np.concatenate, zip(*self._samples, strict=True))
            samples = Samples(states, weights, np.array([len(weights)]))
            self._jobs = self._jobs.plus([self._meter.jobs_histogram(samples, np.ascontiguousarray(states.T))])
        if self._timings:
            self._times = self._times.plus(
                [self._meter.no_times.of(*map(np.concatenate, zip(*self._timings, strict=True)))]
            )
        self._samples, self._timings = [], []
        return self._jobs, self._times
