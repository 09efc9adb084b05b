"""The fast path: equal, reliable servers that take jobs in order of arrival, with no blocking in or out."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

from queuecheck.model.features import Feature as F, Support
from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.calendar import Timer
from queuecheck.sim.engines.simpy.jobs import Job, Lane
from queuecheck.sim.engines.simpy.node import Node

RunningNetwork = Any  # it stands above this module

SUPPORT = Support(
    F.ROUTING, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.SEVERAL_SERVERS, F.SERVER_SPEEDS, F.CAPACITY,
    F.CLASS_CAPACITY, F.WHOLE_ADMISSION, F.EARLY_DROP, F.BLOCK_AFTER, F.BLOCK_BEFORE,
)  # fmt: skip


class FcfsNode(Node):
    """Nothing can undo the start of a service here, so it need not wait for the network to settle."""

    def __init__(self, network: RunningNetwork, station: Station) -> None:
        super().__init__(network, station)
        self._speed = station.servers[0].speed
        self._line: deque[Job] = deque()
        self._servers = [Timer(network.calendar, self._complete, 0, station.name) for _ in station.servers]
        self._idle = list(self._servers)
        self._batch_start = 0.0

    def admit(self, job: Job, lane: Lane, now: float) -> None:
        lane.integrate(now)
        lane.jobs += 1
        self.jobs += 1
        job.place = self.visits = self.visits + 1
        job.lane, job.arrived = lane, now
        if self._idle:
            self._start(job, self._idle.pop(), now)
        else:
            self._line.append(job)

    def discharge(self, lane: Lane, now: float) -> None:
        lane.jobs -= 1
        self.jobs -= 1

    def _start(self, job: Job, server: Timer, now: float) -> None:
        lane = job.lane
        lane.busy = lane.in_service = lane.in_service + 1
        job.started = now
        server.subject, server.order = job, self.completion_order + job.place
        server.ring_at(now + lane.service.draw() / self._speed)

    def _complete(self, server: Timer) -> None:
        job, now = server.subject, self.network.now
        lane = job.lane
        lane.integrate(now)
        lane.busy = lane.in_service = lane.in_service - 1
        job.served = now - job.started
        self.network.admission.send_on(job, now)
        if self._line:
            job = self._line.popleft()
            if job.lane is not lane:
                job.lane.integrate(now)
            self._start(job, server, now)
        else:
            server.subject = None
            self._idle.append(server)

    @property
    def operative(self) -> int:
        return len(self._servers)

    def speeds(self) -> list[float]:
        return [lane.in_service * self._speed for lane in self.lanes]

    def unfinished(self, now: float) -> Iterator[tuple[Job, float, float]]:
        yield from ((job, job.started, now - job.started) for server in self._servers if (job := server.subject))
        yield from ((job, math.nan, 0.0) for job in self._line)

    def close_batch(self, now: float) -> tuple[float, float]:
        start, self._batch_start = self._batch_start, now
        return (now - start) * self.operative, 0
