"""Steps a network's calendar batch by batch, and ends runs that can get nowhere."""

import math
from heapq import heappop

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import SimulationError
from queuecheck.model.network import Network
from queuecheck.sim.engines import replication as streams
from queuecheck.sim.engines.earlier import widened
from queuecheck.sim.engines.simpy.network import RunningNetwork
from queuecheck.sim.engines.simpy.recorder import Recorder
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.sources import Scripted
from queuecheck.sim.engines.tallies import Outcome, Record

_EVENTS_BETWEEN_LOOKS = 50_000


class NetworkStream:
    def __init__(self, model: Network, random: Randomness, trace: bool) -> None:
        self._network, self._trace = RunningNetwork(model, random), trace
        self._events = 0
        self._instant_began = 0
        """How many events there had been when the clock last moved."""

    def run(
        self,
        ends: Floats,
        by: streams.Measure,
        *,
        spacing: float | None = None,
        responses: bool = False,
        waits: bool = False,
    ) -> Record:
        network, events = self._network, self._events
        recorder = network.recorder = Recorder(network.layout, network.now, spacing, responses, self._trace)
        for end in np.asarray(ends, dtype=float).tolist():
            if by == "arrivals":
                self._advance(arrivals=end)
            elif end < math.inf:
                self._advance(time=end)
                recorder.sample(max(end, network.now), network.state)
                network.now = max(end, network.now)
                network.calendar.move_to(network.now)
            elif all(isinstance(source, Scripted) for source in network.sources):
                self._advance(drain=True)
            else:
                raise streams.endless_run()
            now = network.now
            pairs = (lane.close_batch(now) for lane in network.lanes)
            recorder.close_batch(now, pairs, (node.close_batch(now) for node in network.nodes))
        network.blocking.check_deadlock(network.nodes, network.now)
        network.recorder = Recorder(network.layout, network.now)  # so that the records are not pickled
        return recorder.record(self._events - events)

    def _advance(self, *, arrivals: float = math.inf, time: float = math.inf, drain: bool = False) -> None:
        network, admission = self._network, self._network.admission
        progress, idle_since = None, self._events
        while not self._step(arrivals, time, drain):
            if time < math.inf or self._arrivals_pending():
                continue
            # Failures and repairs alone can keep a run going for ever.
            before, progress = (
                progress,
                (admission.offered, admission.jobs, sum(node.visits for node in network.nodes)),
            )
            if progress != before:
                idle_since = self._events
            elif self._events - idle_since > streams.MOST_EVENTS_AT_AN_INSTANT:
                raise self._standstill()

    def _step(self, arrivals: float, until: float, drain: bool) -> bool:
        """Take a limited number of events. Returns whether the batch is over."""
        network = self._network
        calendar, admission, recorder = network.calendar, network.admission, network.recorder
        entries, step, unsettled = calendar.entries, calendar.step, network.unsettled
        events, instant_began, now = self._events, self._instant_began, network.now
        last = events + _EVENTS_BETWEEN_LOOKS
        while admission.offered < arrivals and events < last:
            if drain and not admission.jobs and not self._arrivals_pending():
                break
            if not entries:
                if until == math.inf:
                    raise self._standstill()
                break
            time, _, number, timer = entries[0]
            if number != timer.number:
                heappop(entries)
                calendar.stale -= 1
                continue
            if time > now:
                if time > until:
                    break
                if time > recorder.next_sample:
                    recorder.sample(time, network.state)
                network.now = now = time
                instant_began = events
            elif events - instant_began > streams.MOST_EVENTS_AT_AN_INSTANT:
                raise streams.stopped_clock(timer.node, now)
            step()
            events += 1
            if unsettled:
                network.settle()
        self._events, self._instant_began = events, instant_began
        return events < last

    def _arrivals_pending(self) -> bool:
        return any(source.timer.pending for source in self._network.sources)

    def _standstill(self) -> SimulationError:
        network = self._network
        fullest = max(network.nodes, key=lambda node: node.jobs)
        return streams.standstill(
            network.now, network.admission.offered, fullest.station.name if fullest.jobs else None
        )

    def rest(self) -> None:
        """Nothing is kept between calls."""

    def present(self) -> NDArray[np.void]:
        network = self._network
        visits = [visit for node in network.nodes for visit in node.unfinished(network.now)]
        visits += [(job, job.started, job.served) for job in network.blocking.jobs()]
        rows = [
            (job.number, job.lane.index, job.entered, job.arrived, started, math.nan, served, Outcome.PRESENT)
            for job, started, served in sorted(visits, key=lambda visit: visit[0].number)
        ]
        return widened(rows)
