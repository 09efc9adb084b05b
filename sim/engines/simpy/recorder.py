"""Collects what one call of `run` hands back. It is given ticks, and reports in the model's unit of time."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from itertools import chain
from operator import attrgetter

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.simpy.jobs import Job, Sums, Visit
from queuecheck.sim.engines.simpy.timing import Level
from queuecheck.sim.engines.tallies import (
    VISIT,
    ClassTally,
    Layout,
    NetworkTally,
    NodeTally,
    Outcome,
    Record,
    Samples,
    Timing,
    Timings,
)

_in_tally_order = attrgetter(*(tally.name.lower() for tally in ClassTally))
_IN_TICKS = {"JOBS", "QUEUE", "BUSY", "BLOCKED", "OPERATIVE", "ON_DUTY", "DELAY"}
_SERVED, _REFUSED = {Outcome.MOVED, Outcome.EXITED}, {Outcome.REFUSED, Outcome.DROPPED}


class NetworkTotals:
    """What `NetworkTally` lists, for each class in which jobs enter."""

    def __init__(self, classes: int) -> None:
        self.jobs = [Level() for _ in range(classes)]
        self._sums = [Counter[NetworkTally]() for _ in range(classes)]

    def enter(self, entry_class: int, size: int, now: int) -> None:
        self.jobs[entry_class].add(size, now)
        self._sums[entry_class].update({NetworkTally.OFFERED: size, NetworkTally.BATCHES: 1})

    def cut_batch(self, refused: Sequence[Job]) -> None:
        self._sums[refused[0].entry_class][NetworkTally.BATCHES_CUT] += not all(job.admitted for job in refused)

    def end_visit(self, visit: Visit, now: int, outcome: Outcome, leaves: bool, cycle_ends: bool) -> None:
        job, sums = visit.job, self._sums[visit.job.entry_class]
        sums[NetworkTally.DELAY] += now - visit.arrived - visit.served
        if cycle_ends:
            sums.update((NetworkTally.EXITED, NetworkTally.OFFERED))
        if leaves:
            self.jobs[job.entry_class].add(-1, now)
            served = outcome in (Outcome.MOVED, Outcome.EXITED)
            sums[NetworkTally.ABANDONED] += outcome is Outcome.ABANDONED
            sums[NetworkTally.EXITED if served else NetworkTally.LOST if job.admitted else NetworkTally.REFUSED] += 1

    def take_sums(self, now: int) -> Iterator[list[float]]:
        for jobs, sums in zip(self.jobs, self._sums, strict=True):
            yield [jobs.take_area(now) if tally is NetworkTally.JOBS else sums.pop(tally, 0) for tally in NetworkTally]


class Recorder:
    def __init__(self, layout: Layout, clock: Clock, trace: bool) -> None:
        self._layout, self._clock, self._traces = layout, clock, trace
        self._first_keys = [timing * layout.timing_keys for timing in Timing]
        self.begin(0)

    def begin(self, now: int, spacing: float | None = None, responses: bool = False, waits: bool = False) -> None:
        self._responses, self._waits = responses, waits
        self.watches_jobs = responses or waits or self._traces
        self._trace: list[tuple[float, ...]] = []
        self._timings: list[int] = []
        """A key and a number of ticks for each."""
        self._states, self._weights = array("d"), array("d")
        self._classes, self._nodes, self._network = array("d"), array("d"), array("d")
        self._ends: list[tuple[float, int, int]] = []
        self._spacing = spacing * self._clock.per_unit if spacing else 1
        """In ticks. With a spacing of 0, every tick is a sampling instant."""
        self._sampled = math.ceil(now / self._spacing) if spacing else now
        self.next_sample = math.inf if spacing is None else self._sampled * self._spacing
        """`sample` must be called before the clock moves past this tick."""

    def sample(self, until: int, state: Iterable[float]) -> None:
        """Let the present state stand for the instants before `until` that no sample stands for yet."""
        instants = until if self._spacing == 1 else math.ceil(until / self._spacing)
        self._weights.append(self._clock.time((instants - self._sampled) * self._spacing))
        self._states.extend(state)
        self._sampled, self.next_sample = instants, instants * self._spacing

    def end_visit(
        self,
        job: Job,
        index: int,
        arrived: int,
        started: int | None,
        now: int,
        served: int,
        outcome: Outcome,
        last: bool,
    ) -> None:
        """A visit has ended or was refused. If it is the `last` of an admitted job, so has the job's sojourn."""
        lost, timings, keys = outcome not in _SERVED, self._timings, self._first_keys
        if self._responses and outcome not in _REFUSED:
            timings += keys[lost] + index, now - arrived
        if self._responses and last:
            timings += keys[lost] + len(self._layout.station_classes) + job.entry_class, now - job.entered
        if self._waits and outcome not in _REFUSED:
            kind = Timing.WAIT_LOST if lost and started is None else Timing.WAIT
            timings += keys[kind] + index, (now if started is None else started) - arrived
        if self._traces:
            self._trace.append(self.row(job, index, arrived, started, now, served, outcome, last))

    def row(
        self,
        job: Job,
        index: int,
        arrived: int,
        started: int | None,
        now: int,
        served: int,
        outcome: Outcome,
        last: bool,
    ) -> tuple[float, ...]:
        """The fields of `VISIT`."""
        time = self._clock.time
        left = math.nan if outcome is Outcome.PRESENT else now
        instants = map(time, (job.entered, arrived, math.nan if started is None else started, left, served))
        spans = (
            now - arrived,
            (now if started is None else started) - arrived,
            now - job.entered if last else math.nan,
        )
        return (job.number, index, *instants, outcome, *map(time, spans), job.entry_class)

    def end_segment(
        self,
        time: float,
        classes: Iterable[Sums],
        nodes: Iterable[Sequence[float]],
        network: Iterable[Sequence[float]] = (),
    ) -> None:
        self._ends.append((time, len(self._weights), len(self._timings) // 2))
        self._classes.extend(chain.from_iterable(map(_in_tally_order, classes)))
        self._nodes.extend(chain.from_iterable(nodes))
        self._network.extend(chain.from_iterable(network))

    def record(self, events: int) -> Record:
        layout, segments, per_unit = self._layout, len(self._ends), float(self._clock.per_unit)
        clock, sample_ends, timing_ends = np.array(self._ends).reshape(segments, 3).T

        def table(sums: Sequence[float], tallies: type[IntEnum], parts: int) -> Floats:
            rows = np.array(sums).reshape(segments, parts, len(tallies))
            rows /= [per_unit if each.name in _IN_TICKS else 1 for each in tallies]
            return rows.transpose(0, 2, 1)

        states = np.array(self._states).reshape(-1, layout.state_width)
        samples = Samples(states, np.array(self._weights), sample_ends.astype(np.int64))
        keys, ticks = np.array(self._timings, dtype=float).reshape(-1, 2).T
        timings = Timings(keys.astype(np.int64), ticks / per_unit, timing_ends.astype(np.int64))
        record = Record(
            clock=clock,
            station_classes=table(self._classes, ClassTally, len(layout.station_classes)),
            nodes=table(self._nodes, NodeTally, len(layout.nodes)),
            network=table(self._network, NetworkTally, len(layout.classes)) if layout.follows_jobs else None,
            events=events,
            samples=samples if self.next_sample < math.inf else None,
            timings=timings if self._responses or self._waits else None,
            trace=np.array(self._trace, dtype=VISIT),
        )
        self.begin(0)  # lets go of the buffers
        return record
