"""The arrival processes."""

import math
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import assert_never, cast

import numpy as np

from queuecheck.model import arrivals as kinds
from queuecheck.model.batches import BatchByOperative, BatchByPhase
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.phase_type import Exponential
from queuecheck.model.network import Network
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.jobs import Chooser
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.timing import NEVER, Countdown, Kind, Steps, Timeout


class RunningSource:
    def __init__(self, flow: Flow, model: Network, name: str, route: Chooser) -> None:
        self._flow, self._env, self._random, self._name, self._route = flow, flow.env, flow.random, name, route
        self.spec = source = model.sources[name]
        self._class = flow.layout.classes.index(model.class_of(source))
        self._priority = Kind.ARRIVAL.priority(flow.layout.sources.index(name))
        self.target = flow.classes[next(iter(model.source_routes[name].shares))]
        self._node = cast("GeneralNode", self.target.node)
        """Its only node, if it depends on that. Such a node never takes the fast path."""
        tables = enumerate(source.batch_tables)
        self._sizes = [flow.random.choices(sizes, "batch", name, index) for index, sizes in tables]
        self._by_phase, self._by_operative = (isinstance(source.batch, by) for by in (BatchByPhase, BatchByOperative))
        self.phase, self._paused = 0, False
        self._process = self._env.process(steps) if not source.is_silent and (steps := self._steps()) else None

    def _steps(self) -> Steps | None:
        match arrivals := self.spec.arrivals:
            case Distribution():
                return self._renewal(arrivals)
            case kinds.ScriptedArrivals():
                return self._scripted(arrivals.times)
            case kinds.Modulated():
                return self._markovian(arrivals)
            case kinds.RateByJobs():
                return self._state_dependent(arrivals.rate_by_jobs, by_jobs=True)
            case kinds.RateByOperative():
                return self._state_dependent(arrivals.rate_by_operative, by_jobs=False)
            case RateTimetable():
                return self._timetabled(arrivals)
            case kinds.Saturated() | kinds.NoArrivals():
                return None
            case _:
                assert_never(arrivals)

    @property
    def pending(self) -> bool:
        """Whether a batch is on its way."""
        return self._process is not None and self._process.is_alive and not self._paused

    def _send(self, now: int) -> None:
        table = self.phase if self._by_phase else self._by_operative and self._operative_entry(len(self._sizes))
        if size := next(self._sizes[table]):
            self._flow.offer(self._route, self._class, size, now)

    def _operative_entry(self, entries: int) -> int:
        """Which entry of a list by operative servers applies."""
        operative = self._node.takers
        return entries - 1 if operative and self._node.station.unlimited_servers else min(operative, entries - 1)

    def _renewal(self, interarrival_time: Distribution) -> Steps:
        now = 0
        for ticks in self._random.times(interarrival_time, "arrival", self._name):
            yield Timeout(self._env).at(now := now + ticks, self._priority)
            self._send(now)

    def _scripted(self, times: Sequence[float]) -> Steps:
        for now in map(self._env.clock.ticks, times):
            yield Timeout(self._env).at(now, self._priority)
            self._send(now)

    def _markovian(self, arrivals: kinds.Modulated) -> Steps:
        random, name = self._random, self._name
        rates = np.hstack([arrivals.switching_rates(), arrivals.arriving_rates()])
        stays = [random.times(Exponential(rate=row.sum()), "arrival", name, phase) for phase, row in enumerate(rates)]
        moves = [random.choices(dict(enumerate(row)), "phase", name, phase) for phase, row in enumerate(rates)]
        self.phase = next(random.choices(dict(enumerate(arrivals.phase_shares())), "phase", name))
        while True:
            yield Timeout(self._env).at(self._env.tick + next(stays[self.phase]), self._priority)
            arrives, phase = divmod(next(moves[self.phase]), len(rates))
            if arrives:
                self._send(self._env.tick)
            self.phase = phase

    def _state_dependent(self, rates: Sequence[float], by_jobs: bool) -> Steps:
        """The time to the next arrival at the highest rate is used up more slowly at the lower rates."""
        countdown, highest = Countdown(self._env, self._priority), max(rates)

        def follow() -> None:
            rate = rates[min(self.target.jobs, len(rates) - 1) if by_jobs else self._operative_entry(len(rates))]
            countdown.run_at(rate / highest)
            self._paused = not rate

        self._node.followers.append(follow)
        for ticks in self._random.times(Exponential(rate=highest), "arrival", self._name):
            follow()
            yield from countdown.wait(ticks)
            self._send(self._env.tick)

    def _timetabled(self, timetable: RateTimetable) -> Steps:
        """Poisson arrivals have no memory, so a time that reaches beyond its step is discarded."""
        env, highest = self._env, max(timetable.rates)
        times = self._random.times(Exponential(rate=highest), "arrival", self._name)
        for (_, rate), (until, _) in pairwise(chain(timetable.steps(), [(math.inf, 0)])):
            end = env.clock.ticks(until) if until < math.inf else NEVER
            while rate and (due := env.tick + round(next(times) * highest / rate)) < end:
                yield Timeout(env).at(due, self._priority)
                self._send(due)
            if end != NEVER:
                yield Timeout(env).at(end, self._priority)

    def fill(self, now: int) -> None:
        """A saturated source sends a job, or a bulk, for each server that is left free."""
        node, bulk, pool = self._node, self._node.station.bulk, self._node.sharing.pool
        wanted: float = len(node.servers.free)
        if node.station.discipline == "processor-sharing":
            wanted -= node.jobs - len(node.blocked)
        elif pool and pool.station_class.rank < self.target.rank:
            return
        elif bulk and wanted:
            wanted = wanted * (bulk.limit or math.inf) - node.waiting.new
        for _ in range(int(min(wanted, self.target.room(pushing=False)))):
            self._flow.offer(self._route, self._class, 1, now, may_drop=False)
