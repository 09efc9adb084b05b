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
from queuecheck.sim.engines.compiled.kernels.core.calendar import NEVER
from queuecheck.sim.engines.compiled.outputs import Outputs
from queuecheck.sim.engines.compiled.stepper import Stepper
from queuecheck.sim.engines.tallies import Record

_STEP_SECONDS = 0.05
"""Python sees Ctrl-C only between steps. Their length has no effect on the sample path."""
_SHORTEST_STEP, _FIRST_STEP, _LONGEST_STEP = 16, 4096, 2**20  # events


class CompiledReplication:
    def __init__(self, model: Model, seed: int, number: int, trace: bool) -> None:
        self._model = model
        self._stepper = Stepper.start(model, seed, number)
        self._stepper.net.output.tracing = trace
        self._deadlocks = Deadlocks(model, seed, number) if isinstance(model, Network) else None
        self._step = _FIRST_STEP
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
        stepper, net = self._stepper, self._stepper.net
        if len(ends) and ends[-1] == math.inf and not (by == "time" and self._all_scripted()):
            raise contract.endless_run()
        first = net.events
        stepper.aim(ends, by, spacing, responses)
        while net.segments < len(ends):
            self._take_step()
            if net.segments < len(ends):
                self._check_headway(by == "arrivals" or ends[net.segments] == math.inf)
        return stepper.outputs.record(net.events - first)

    def present(self) -> NDArray[np.void]:
        return visits_in_progress(self._stepper.net)

    def rest(self) -> None:
        self._stepper.outputs = Outputs(self._stepper.net, self._stepper.layout)

    def _all_scripted(self) -> bool:
        return all(isinstance(source.arrivals, ScriptedArrivals) for source in self._model.sources.values())

    def _take_step(self) -> None:
        stepper, net = self._stepper, self._stepper.net
        before, began = net.events, time.perf_counter()
        stepper.step(before + self._step)
        speed = (net.events - before) / max(time.perf_counter() - began, 1e-9)
        self._step = int(max(min(speed * _STEP_SECONDS, 8 * self._step, _LONGEST_STEP), _SHORTEST_STEP))
        if self._deadlocks:
            self._deadlocks.check(stepper)
        if stepper.jobs > contract.MOST_JOBS:
            raise contract.runaway_queue(*self._fullest(), net.now)

    def _check_headway(self, open_ended: bool) -> None:
        stepper, net = self._stepper, self._stepper.net
        if self._clock.unchanged_for(net.now, net.events) > contract.MOST_EVENTS_AT_AN_INSTANT:
            node = net.slots[net.calendar[1].leaf].node
            raise contract.stopped_clock(stepper.layout.nodes[node.index], net.now)
        # Failures and repairs alone can keep a run going for ever.
        idle = self._progress.unchanged_for((net.offered, net.tickets, stepper.jobs), net.events)
        if net.stuck or (open_ended and idle > contract.MOST_EVENTS_AT_AN_INSTANT and not self._arrivals_pending()):
            raise contract.standstill(net.now, net.offered, self._fullest()[0] if stepper.jobs else None)

    def _arrivals_pending(self) -> bool:
        net = self._stepper.net
        leaves = len(net.calendar) // 2
        return net.slot_servers > 0 or any(
            net.calendar[leaves + source.timer.slot].key != NEVER for source in net.sources
        )

    def _fullest(self) -> tuple[str, int]:
        jobs = [sum(station_class.jobs for station_class in node.classes) for node in self._stepper.net.nodes]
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
