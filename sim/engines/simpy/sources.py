"""The arrival processes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from bisect import bisect
from typing import Any

import numpy as np

from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative, ScriptedArrivals
from queuecheck.model.batches import BatchByOperative, BatchByPhase
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.distributions.phase_type import Exponential
from queuecheck.model.source import Source
from queuecheck.sim.engines.simpy.calendar import Countdown, Kind, Timer, order_of
from queuecheck.sim.engines.simpy.jobs import Lane
from queuecheck.sim.engines.simpy.sampling import bounds_list

RunningNetwork = Any  # it stands above this module

_UNIT_EXPONENTIAL = Exponential(rate=1)


class Inlet:
    """Where the batches of a source go, and how large they are."""

    def __init__(self, network: RunningNetwork, name: str, source: Source, job_class: str, order: int) -> None:
        self.network, self.name, self.order = network, name, order
        lanes = {
            network.layout.station_class_index[to, job_class]: chance for to, chance in source.to.items() if chance > 0
        }
        self.first_lane = next(iter(lanes))
        self._lanes = network.random.choices(lanes, "destination", name)
        tables = enumerate(source.batch_tables)
        self._sizes = [network.random.choices(sizes, "batch", name, index) for index, sizes in tables]
        self._by_phase = isinstance(source.batch, BatchByPhase)
        self._by_operative = isinstance(source.batch, BatchByOperative)

    def send_batch(self, now: float, phase: int = 0) -> None:
        lane = self.network.lanes[self._lanes.draw()]
        table = phase if self._by_phase else _by_operative(lane, len(self._sizes)) if self._by_operative else 0
        self.network.admission.offer(lane, self._sizes[table].draw(), now)


def _by_operative(lane: Lane, entries: int) -> int:
    """Which entry of a list by operative servers applies."""
    operative = lane.node.operative
    return entries - 1 if operative and lane.node.station.unlimited_servers else min(operative, entries - 1)


class Process(ABC):
    phase = 0

    def __init__(self, inlet: Inlet) -> None:
        self._inlet, self._network = inlet, inlet.network
        node, _ = inlet.network.layout.station_classes[inlet.first_lane]
        self.timer = Countdown(inlet.network.calendar, self._ring, inlet.order, node)

    @abstractmethod
    def _ring(self, timer: Timer) -> None: ...


class Renewal(Process):
    def __init__(self, inlet: Inlet, gap: Distribution) -> None:
        super().__init__(inlet)
        self._gaps = inlet.network.random.times(gap, "arrival", inlet.name)
        self.timer.ring_at(self._gaps.draw())

    def _ring(self, timer: Timer) -> None:
        now = self._network.now
        self._inlet.send_batch(now)
        timer.ring_at(now + self._gaps.draw())


class Scripted(Process):
    def __init__(self, inlet: Inlet, script: ScriptedArrivals) -> None:
        super().__init__(inlet)
        self._to_come = list(reversed(script.times))
        self.timer.ring_at(self._to_come.pop())

    def _ring(self, timer: Timer) -> None:
        self._inlet.send_batch(self._network.now)
        if self._to_come:
            timer.ring_at(self._to_come.pop())


class Markovian(Process):
    def __init__(self, inlet: Inlet, arrivals: Modulated) -> None:
        super().__init__(inlet)
        self._gaps = inlet.network.random.times(_UNIT_EXPONENTIAL, "arrival", inlet.name)
        self._uniforms = inlet.network.random.uniforms("phase", inlet.name)
        rates = np.hstack([arrivals.switching_rates(), arrivals.arriving_rates()])
        self._leaving: list[float] = rates.sum(axis=1).tolist()
        self._moves = [[divmod(int(move), len(rates)) for move in np.flatnonzero(row)] for row in rates]
        """From each phase: whether a batch comes, and the next phase."""
        self._bounds = [bounds_list(row[row > 0]) for row in rates]
        self.phase = bisect(bounds_list(arrivals.phase_shares()), self._uniforms.draw())
        self.timer.ring_at(self._gaps.draw() / self._leaving[self.phase])

    def _ring(self, timer: Timer) -> None:
        now, before = self._network.now, self.phase
        arrives, self.phase = self._moves[before][bisect(self._bounds[before], self._uniforms.draw())]
        if arrives:
            self._inlet.send_batch(now, before)
        timer.ring_at(now + self._gaps.draw() / self._leaving[self.phase])


class Throttled(Process):
    """Poisson arrivals at a rate that follows a node: a unit exponential is used up at that rate."""

    def __init__(self, inlet: Inlet, arrivals: RateByJobs | RateByOperative) -> None:
        super().__init__(inlet)
        self._by_jobs = isinstance(arrivals, RateByJobs)
        self._rates = arrivals.rate_by_jobs if isinstance(arrivals, RateByJobs) else arrivals.rate_by_operative
        self._gaps = inlet.network.random.times(_UNIT_EXPONENTIAL, "arrival", inlet.name)
        self.timer.load(self._gaps.draw())
        self.follow(0.0)

    def follow(self, now: float) -> None:
        lane, entries = self._network.lanes[self._inlet.first_lane], len(self._rates)
        entry = min(lane.jobs, entries - 1) if self._by_jobs else _by_operative(lane, entries)
        self.timer.run_at(self._rates[entry], now)

    def _ring(self, timer: Timer) -> None:
        now = self._network.now
        self._inlet.send_batch(now)
        self.timer.load(self._gaps.draw())
        self.follow(now)


def open_source(network: RunningNetwork, index: int, name: str, source: Source, job_class: str) -> Process:
    inlet, arrivals = Inlet(network, name, source, job_class, order_of(Kind.ARRIVAL, index)), source.arrivals
    if isinstance(arrivals, Distribution):
        return Renewal(inlet, arrivals)
    if isinstance(arrivals, Modulated):
        return Markovian(inlet, arrivals)
    return Scripted(inlet, arrivals) if isinstance(arrivals, ScriptedArrivals) else Throttled(inlet, arrivals)
