"""Runs a path in short steps, and between them ends the runs that can get nowhere."""

import math
import time

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.sim.engines import replication as streams
from queuecheck.sim.engines.compiled.deadlocks import Deadlocks
from queuecheck.sim.engines.compiled.inspecting import visits_in_progress
from queuecheck.sim.engines.compiled.kernels.calendar import NEVER
from queuecheck.sim.engines.compiled.outputs import Outputs
from queuecheck.sim.engines.compiled.path import Path
from queuecheck.sim.engines.simpy.stream import endless_run, standstill
from queuecheck.sim.engines.tallies import Floats, Record

_STEP_SECONDS = 0.05
"""Python sees Ctrl-C only between steps. Their length has no effect on the path."""
_SHORTEST_STEP, _FIRST_STEP, _LONGEST_STEP = 16, 4096, 2**20  # events


class CompiledStream:
    def __init__(self, model: Model, seed: int, number: int, trace: bool) -> None:
        self._model = model
        self._path = Path.start(model, seed, number)
        self._path.net.output.tracing = trace
        self._deadlocks = Deadlocks(model, seed, number) if isinstance(model, Network) else None
        self._step = _FIRST_STEP
        self._clock, self._progress = _Watch(), _Watch()

    def run(
        self, ends: Floats, by: streams.Measure, *, spacing: float | None = None, responses: bool = False
    ) -> Record:
        path, net = self._path, self._path.net
        if len(ends) and ends[-1] == math.inf and not (by == "time" and self._all_scripted()):
            raise endless_run()
        first = net.events
        path.aim(ends, by, spacing, responses)
        while net.batches < len(ends):
            self._take_step()
            if net.batches < len(ends):
                self._check_headway(by == "arrivals" or ends[net.batches] == math.inf)
        return path.outputs.record(net.events - first)

    def present(self) -> NDArray[np.void]:
        return visits_in_progress(self._path.net)

    def rest(self) -> None:
        self._path.outputs = Outputs(self._path.net, self._path.layout)

    def _all_scripted(self) -> bool:
        return all(isinstance(source.arrivals, ScriptedArrivals) for source in self._model.sources.values())

    def _take_step(self) -> None:
        path, net = self._path, self._path.net
        before, began = net.events, time.perf_counter()
        path.step(before + self._step)
        speed = (net.events - before) / max(time.perf_counter() - began, 1e-9)
        self._step = int(max(min(speed * _STEP_SECONDS, 8 * self._step, _LONGEST_STEP), _SHORTEST_STEP))
        if self._deadlocks:
            self._deadlocks.check(path)
        if path.jobs > streams.MOST_JOBS:
            raise streams.runaway_queue(*self._fullest(), net.now)

    def _check_headway(self, open_ended: bool) -> None:
        path, net = self._path, self._path.net
        if self._clock.unchanged_for(net.now, net.events) > streams.MOST_EVENTS_AT_AN_INSTANT:
            node = net.slots[net.calendar[1].leaf].node
            raise streams.stopped_clock(path.layout.nodes[node.index], net.now)
        # Failures and repairs alone can keep a run going for ever.
        idle = self._progress.unchanged_for((net.offered, net.tickets, path.jobs), net.events)
        if net.stuck or (open_ended and idle > streams.MOST_EVENTS_AT_AN_INSTANT and not self._arrivals_pending()):
            raise standstill(net.now, net.offered, self._fullest()[0] if path.jobs else None)

    def _arrivals_pending(self) -> bool:
        net = self._path.net
        leaves = len(net.calendar) // 2
        return net.slot_servers > 0 or any(
            net.calendar[leaves + source.timer.slot].key != NEVER for source in net.sources
        )

    def _fullest(self) -> tuple[str, int]:
        jobs = [sum(pair.jobs for pair in node.pairs) for node in self._path.net.nodes]
        return self._path.layout.nodes[jobs.index(max(jobs))], max(jobs)


class _Watch:
    """Counts the events since a reading was first seen."""

    def __init__(self) -> None:
        self._reading: object = None
        self._since = 0

    def unchanged_for(self, reading: object, events: int) -> int:
        if reading != self._reading:
            self._reading, self._since = reading, events
        return events - self._since
