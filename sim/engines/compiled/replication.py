"""Runs a replication in short steps, and between them ends the runs that can get nowhere."""

import math
import time

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines import replication as contract
from queuecheck.sim.engines.compiled.deadlocks import Deadlocks
from queuecheck.sim.engines.compiled.jobs_present import visits_in_progress
from queuecheck.sim.engines.compiled.outputs import Outputs
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.stepper import Stepper
from queuecheck.sim.engines.tallies import Record

_STEP_SECONDS = 0.05
"""Python sees Ctrl-C only between steps. Their length has no effect on the sample path."""
_SHORTEST_STEP, _FIRST_STEP, _LONGEST_STEP = 16, 4096, 2**20  # events


class CompiledReplication:
    def __init__(self, model: Model, seed: int, number: int, trace: bool, timing_bits: int | None) -> None:
        self._model = model
        self._stepper = Stepper.start(model, seed, number, trace, timing_bits)
        blocks = Has.BLOCKING in self._stepper.outline.needs
        self._deadlocks = Deadlocks(model, seed, number) if isinstance(model, Network) and blocks else None
        self._step, self._time = _FIRST_STEP, 0.0
        self._clock, self._progress = _Watch(), _Watch()

    def run(
        self,
        ends: Floats,
        by: contract.Measure,
        *,
        spacing: float | None = None,
        responses: bool = False,
        waits: bool = False,
    ) -> Record:
        stepper, net, ends = self._stepper, self._stepper.net, np.asarray(ends, dtype=float)
        if len(ends) and ends[-1] == math.inf and not (by == "time" and self._ends_by_itself()):
            raise contract.endless_run()
        first, timed = net.events, by == "time" and isinstance(self._model, Network)
        stepper.aim(stepper.outline.clock.float_ticks(ends) if timed else ends, by, spacing, responses, waits)
        while net.segments < len(ends):
            self._take_step()
            if net.segments < len(ends):
                self._check_headway(by == "arrivals" or ends[net.segments] == math.inf)
        record = stepper.outputs.record(net.events - first)
        if timed:  # an end as it was given, not as it was rounded
            np.maximum(ends, self._time, out=record.clock, where=ends < math.inf)
        if len(ends):
            self._time = float(record.clock[-1])
        return record

    def fail(self, node: str, server: int | None, repair: float | None = None) -> bool:
        stepper, net = self._stepper, self._stepper.net
        if not net.begun:
            stepper.aim(np.empty(0), "time")
            stepper.step(0)
        at = net.nodes[stepper.layout.node_index[node]]
        timer = at.global_up_timer if server is None else at.servers[server].up_timer
        if timer.rate == 0:
            return False
        timer.due, net.disordered = net.now, True
        if repair is not None:
            sampler = at.global_repair if server is None else at.servers[server].repair
            sampler.is_given, sampler.given = True, float(stepper.outline.clock.ticks(repair))
        return True

    def present(self) -> NDArray[np.void]:
        return visits_in_progress(self._stepper)

    def rest(self) -> None:
        self._stepper.outputs = Outputs(self._stepper.net, self._stepper.outline)

    def _ends_by_itself(self) -> bool:
        model = self._model
        if not isinstance(model, Network) or model.populations:
            return False
        return all(isinstance(each.arrivals, ScriptedArrivals) or each.is_silent for each in model.sources.values())

    def _now(self) -> float:
        net = self._stepper.net
        return (net.origin + net.now) / net.per_unit

    def _take_step(self) -> None:
        stepper, net = self._stepper, self._stepper.net
        before, began = net.events, time.perf_counter()
        stepper.step(before + self._step)
        events = net.events - before
        if events == self._step:  # a step that was cut short says little
            speed = events / max(time.perf_counter() - began, 1e-9)
            self._step = int(max(min(speed * _STEP_SECONDS, 8 * self._step, _LONGEST_STEP), _SHORTEST_STEP))
        if self._deadlocks:
            self._deadlocks.check(stepper)
        if stepper.jobs > contract.MOST_JOBS:
            raise contract.runaway_queue(*self._fullest(), self._now())

    def _check_headway(self, open_ended: bool) -> None:
        stepper, net, most = self._stepper, self._stepper.net, contract.MOST_EVENTS_AT_AN_INSTANT
        if self._clock.unchanged_for(self._now(), net.events) > most:
            node = net.slots[net.calendar[1] % 2**net.slot_bits].node
            raise contract.stopped_clock(stepper.layout.nodes[node.index], self._now())
        # Failures, repairs and shifts alone can keep a run going for ever.
        idle = open_ended and self._progress.unchanged_for(self._moves(), net.events) > most
        if net.stuck or (idle and not self._arrivals_pending()):
            raise contract.standstill(self._now(), net.offered, self._fullest()[0] if stepper.jobs else None)

    def _moves(self) -> tuple[float, ...]:
        """Changes whenever a job comes, moves or goes."""
        net = self._stepper.net
        return net.offered, self._stepper.jobs, np.sum(net.station_classes.each().completed)

    def _arrivals_pending(self) -> bool:
        if not isinstance(self._model, Network):
            return True
        sources = zip(self._stepper.net.sources, self._model.sources.values(), strict=True)
        timers = (
            timer
            for source, given in sources
            if not given.is_silent
            for timer in (source.timer, source.timetable.timer)
        )
        return any(timer.node and timer.due < math.inf for timer in timers)

    def _fullest(self) -> tuple[str, int]:
        jobs = [node.jobs for node in self._stepper.net.nodes]
        return self._stepper.layout.nodes[jobs.index(max(jobs))], max(jobs)


class _Watch:
    """Counts the events since a reading was first seen."""

    def __init__(self) -> None:
        self._reading: object = None
        self._since = 0

    def unchanged_for(self, reading: object, events: int) -> int:
        if reading != self._reading:
            self._reading, self._since = reading, events
        return events - self._since
