"""Steps a network's environment segment by segment, and ends runs that can get nowhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.errors import SimulationError
from queuecheck.model.features import Feature
from queuecheck.model.network import Network
from queuecheck.sim.engines import replication as rules
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.network import RunningNetwork
from queuecheck.sim.engines.simpy.recorder import Recorder
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.timing import NEVER, Environment, Kind, Timeout
from queuecheck.sim.engines.simpy.users.code import UserCode, UserProcess
from queuecheck.sim.engines.tallies import VISIT, Layout, Outcome, Record

_EVENTS_BETWEEN_LOOKS = 50_000


class NetworkReplication:
    def __init__(self, model: Network, seed: int, number: int, trace: bool, processes: Sequence[UserProcess]) -> None:
        layout, clock = Layout.of(model), Clock.of(model)
        self._env, self._recorder = Environment(clock), Recorder(layout, clock, trace)
        self._flow = Flow(self._env, layout, Randomness(seed, number, clock), self._recorder)
        steered = bool(processes) or model.features.has(Feature.PYTHON_ROUTING)
        self._network = RunningNetwork(self._flow, model, steered)
        self._user = UserCode(self._network, processes)
        ending = (each.is_silent or isinstance(each.arrivals, ScriptedArrivals) for each in model.sources.values())
        self._ends_by_itself = all(ending) and not model.populations
        self._started = False
        self._events = 0
        self._unchanged: dict[str, tuple[object, int]] = {}

    def run(
        self,
        ends: Floats,
        by: rules.Measure,
        *,
        spacing: float | None = None,
        responses: bool = False,
        waits: bool = False,
    ) -> Record:
        env, flow, events = self._env, self._flow, self._events
        self._recorder.begin(env.tick, spacing, responses, waits)
        with self._user.blamed():
            self._start()
            for end in np.asarray(ends, dtype=float).tolist():
                timed = by == "time" and end < math.inf
                is_over = self._goal(end, by)
                while not is_over():
                    self._advance(is_over, timed)
                    self._wake_processes()  # a user's must see the last job too, and may send another
                classes = (station_class.take_sums(env.tick) for station_class in flow.classes.values())
                nodes = (node.take_sums(env.tick) for node in flow.nodes.values())
                time = end if timed and env.clock.ticks(end) == env.tick else env.now
                self._recorder.end_segment(time, classes, nodes, flow.totals.take_sums(env.tick))
                self._user.quantities.end_segment()
        if self._network.blocking:
            self._network.blocking.check_deadlock(self._network.general.values())
        return replace(self._recorder.record(self._events - events), recorded=self._user.quantities.take())

    def _start(self) -> None:
        if not self._started:
            self._started = True
            self._network.start()
            self._wake_processes()

    def _wake_processes(self) -> None:
        """Let the processes that have just been started, interrupted or notified reach their next wait."""
        woken = Timeout(self._env).at(self._env.tick, Kind.NOTICE.priority() + 1)
        self._advance(lambda: woken.processed, timed=True)

    def _goal(self, end: float, by: rules.Measure) -> Callable[[], bool]:
        """The test of whether a segment is over."""
        env, flow = self._env, self._flow
        if by == "arrivals":
            return lambda: flow.arrivals >= end
        if end < math.inf:
            timeout = Timeout(env).at(max(env.tick, env.clock.ticks(end)), Kind.END_OF_SEGMENT.priority())
            return lambda: timeout.callbacks is None
        if not self._ends_by_itself:
            raise rules.endless_run()
        return lambda: not (flow.jobs or self._arrivals_pending())

    def _advance(self, is_over: Callable[[], bool], timed: bool) -> None:
        network, recorder, next_tick, step = self._network, self._recorder, self._env.next_tick, self._env.step
        events = self._events
        while not is_over():
            if (tick := next_tick()) == NEVER:
                raise self._standstill()
            if tick > recorder.next_sample:
                recorder.sample(tick, network.state())
            step()
            if network.unsettled:
                network.settle()
            events += 1
            if not events % _EVENTS_BETWEEN_LOOKS:
                self._check_progress(events, timed)
        self._events = events

    def _check_progress(self, events: int, timed: bool) -> None:
        flow = self._flow

        def is_stuck(name: str, value: object) -> bool:
            if name not in self._unchanged or self._unchanged[name][0] != value:
                self._unchanged[name] = value, events
            return events - self._unchanged[name][1] > rules.MOST_EVENTS_AT_AN_INSTANT

        if is_stuck("clock", self._env.now):
            raise self._stopped_clock()
        # Failures and repairs alone can keep a run going for ever.
        traffic = flow.arrivals, flow.jobs, sum(node.visits for node in flow.nodes.values())
        if is_stuck("traffic", traffic) and not timed and not self._arrivals_pending():
            raise self._standstill()

    def _arrivals_pending(self) -> bool:
        return any(source.pending for source in self._network.sources)

    def _stopped_clock(self) -> SimulationError:
        """It names the node at which most has happened in this segment."""
        counts = {
            name: node.outages + sum(each.sums.outside_jobs + each.sums.routed for each in node.classes)
            for name, node in self._flow.nodes.items()
        }
        error = rules.stopped_clock(max(counts, key=counts.__getitem__), self._env.now)
        return SimulationError(f"{error}, or see that every process lets time pass") if self._flow.notify else error

    def _standstill(self) -> SimulationError:
        fullest = self._flow.fullest
        return rules.standstill(self._env.now, self._flow.arrivals, fullest.name if fullest.jobs else None)

    def fail(self, node: str, server: int | None, repair: float | None = None) -> bool:
        self._start()
        ticks = None if repair is None else self._env.clock.ticks(repair)
        return self._network.breakdowns[node].fail_now(server, ticks)

    def rest(self) -> None:
        """Nothing is kept between calls."""

    def present(self) -> NDArray[np.void]:
        now = self._env.tick
        rows = [
            self._recorder.row(
                each.job, each.station_class.index, each.arrived, each.started, now, served, Outcome.PRESENT, False
            )
            for node in self._flow.nodes.values()
            for each, served in node.present(now)
        ]
        return np.array(sorted(rows, key=lambda row: row[:2]), dtype=VISIT)
