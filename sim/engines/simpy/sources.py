"""The arrival processes."""

from collections.abc import Sequence
from typing import assert_never

import numpy as np

from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative, ScriptedArrivals
from queuecheck.model.batches import BatchByOperative, BatchByPhase
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.phase_type import Exponential
from queuecheck.model.source import Source
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.jobs import ClassState
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.timing import Countdown, Kind, Steps, Timeout


def _operative_entry(target: ClassState, entries: int) -> int:
    """Which entry of a list by operative servers applies."""
    operative = int(target.node.operative.value)
    return entries - 1 if operative and target.node.station.unlimited_servers else min(operative, entries - 1)


class RunningSource:
    def __init__(self, flow: Flow, name: str, source: Source, job_class: str) -> None:
        self._flow, self._env, self._random, self._name = flow, flow.env, flow.random, name
        self._priority = Kind.ARRIVAL.priority(flow.layout.sources.index(name))
        targets = {flow.classes[to, job_class]: chance for to, chance in source.to.items()}
        self._targets = flow.random.choices(targets, "destination", name)
        tables = enumerate(source.batch_tables)
        self._sizes = [flow.random.choices(sizes, "batch", name, index) for index, sizes in tables]
        self._by_phase, self._by_operative = (isinstance(source.batch, by) for by in (BatchByPhase, BatchByOperative))
        self.phase, self.paused = 0, False
        match arrivals := source.arrivals:
            case Distribution():
                steps = self._renewal(arrivals)
            case ScriptedArrivals():
                steps = self._scripted(arrivals.times)
            case Modulated():
                steps = self._markovian(arrivals)
            case RateByJobs() | RateByOperative():
                steps = self._state_dependent(arrivals)
            case _:
                assert_never(arrivals)
        self.process = self._env.process(steps)

    def _send(self, now: int) -> None:
        target = next(self._targets)
        table = self.phase if self._by_phase else self._by_operative and _operative_entry(target, len(self._sizes))
        self._flow.offer(target, next(self._sizes[table]), now)

    def _renewal(self, interarrival_time: Distribution) -> Steps:
        now = 0
        for ticks in self._random.times(interarrival_time, "arrival", self._name):
            yield Timeout(self._env).at(now := now + ticks, self._priority)
            self._send(now)

    def _scripted(self, times: Sequence[float]) -> Steps:
        for now in map(self._env.clock.ticks, times):
            yield Timeout(self._env).at(now, self._priority)
            self._send(now)

    def _markovian(self, arrivals: Modulated) -> Steps:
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

    def _state_dependent(self, arrivals: RateByJobs | RateByOperative) -> Steps:
        """The time to the next arrival at the highest rate is used up more slowly at the lower rates."""
        target, countdown = next(self._targets), Countdown(self._env, self._priority)
        by_jobs = isinstance(arrivals, RateByJobs)
        rates = arrivals.rate_by_jobs if isinstance(arrivals, RateByJobs) else arrivals.rate_by_operative
        highest = max(rates)

        def follow() -> None:
            rate = rates[min(target.jobs, len(rates) - 1) if by_jobs else _operative_entry(target, len(rates))]
            countdown.run_at(rate / highest)
            self.paused = not rate

        assert isinstance(target.node, GeneralNode), "a node that a source follows never takes the fast path"
        target.node.followers.append(follow)
        for ticks in self._random.times(Exponential(rate=highest), "arrival", self._name):
            follow()
            yield from countdown.wait(ticks)
            self._send(self._env.tick)
