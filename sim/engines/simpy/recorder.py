"""Collects what one call of `run` hands back. It is given ticks, and reports in the model's unit of time."""

import math
from array import array
from collections.abc import Iterable, Sequence
from operator import attrgetter

import numpy as np

from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.simpy.jobs import Job, Sums
from queuecheck.sim.engines.tallies import (
    VISIT,
    ClassTally,
    Layout,
    NodeTally,
    Outcome,
    Record,
    Samples,
    Timing,
    Timings,
)

_in_tally_order = attrgetter(*(tally.name.lower() for tally in ClassTally))
_CLASS_INTEGRALS = [ClassTally.JOBS, ClassTally.QUEUE, ClassTally.BUSY, ClassTally.BLOCKED]
_NODE_INTEGRALS = [NodeTally.OPERATIVE, NodeTally.ON_DUTY]
_SERVED, _REFUSED = {Outcome.MOVED, Outcome.EXITED}, {Outcome.REFUSED, Outcome.DROPPED}


class Recorder:
    def __init__(self, layout: Layout, clock: Clock, trace: bool) -> None:
        self._layout, self._clock, self._traces = layout, clock, trace
        self._first_keys = [timing * layout.timing_keys for timing in Timing]
        self.begin(0)

    def begin(self, now: int, spacing: float | None = None, responses: bool = False, waits: bool = False) -> None:
        self._responses, self._waits = responses, waits
        self.watches_jobs = responses or waits or self._traces
        self._trace: list[tuple[float, ...]] = []
        self._timings, self._classes, self._nodes, self._states, self._weights = (array("d") for _ in range(5))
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
            timings.extend((keys[lost] + index, now - arrived))
        if self._responses and last:
            timings.extend((keys[lost] + len(self._layout.station_classes) + job.entry_class, now - job.entered))
        if self._waits and outcome not in _REFUSED:
            kind = Timing.WAIT_LOST if lost and started is None else Timing.WAIT
            timings.extend((keys[kind] + index, (now if started is None else started) - arrived))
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

    def end_segment(self, time: float, classes: Iterable[Sums], nodes: Iterable[Sequence[float]]) -> None:
        self._ends.append((time, len(self._weights), len(self._timings) // 2))
        for sums in classes:
            self._classes.extend(_in_tally_order(sums))
        for tallies in nodes:
            self._nodes.extend(tallies)

    def record(self, events: int) -> Record:
        layout, segments, per_unit = self._layout, len(self._ends), float(self._clock.per_unit)
        clock, sample_ends, timing_ends = np.array(self._ends).reshape(segments, 3).T
        classes = np.array(self._classes).reshape(segments, len(layout.station_classes), len(ClassTally))
        nodes = np.array(self._nodes).reshape(segments, len(layout.nodes), len(NodeTally))
        classes[:, :, _CLASS_INTEGRALS] /= per_unit
        nodes[:, :, _NODE_INTEGRALS] /= per_unit
        states = np.array(self._states).reshape(-1, layout.state_width)
        samples = Samples(states, np.array(self._weights), sample_ends.astype(np.int64))
        keys, ticks = np.array(self._timings).reshape(-1, 2).T
        timings = Timings(keys.astype(np.int64), ticks / per_unit, timing_ends.astype(np.int64))
        record = Record(
            clock=clock,
            station_classes=classes.transpose(0, 2, 1),
            nodes=nodes.transpose(0, 2, 1),
            events=events,
            samples=samples if self.next_sample < math.inf else None,
            timings=timings if self._responses or self._waits else None,
            trace=np.array(self._trace, dtype=VISIT),
        )
        self.begin(0)  # lets go of the buffers
        return record
