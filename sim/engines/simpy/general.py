"""A node with any mix of features. It joins the waiting line, the servers, the sharing and the crew."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from queuecheck.model.node import InterruptionPolicy
from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.calendar import Timer
from queuecheck.sim.engines.simpy.crew import Crew
from queuecheck.sim.engines.simpy.jobs import Job, Lane
from queuecheck.sim.engines.simpy.line import WaitingLine
from queuecheck.sim.engines.simpy.node import Node
from queuecheck.sim.engines.simpy.servers import Server, Servers
from queuecheck.sim.engines.simpy.sharing import Share, Sharing

RunningNetwork = Any  # it stands above this module


class GeneralNode(Node):
    """Events only change who is here and who has which server. Service starts and stops in `work_on`."""

    def __init__(self, network: RunningNetwork, station: Station) -> None:
        super().__init__(network, station)
        calendar, order = network.calendar, self.completion_order
        self.servers = Servers(station, calendar, self._complete_holder, order)
        self.sharing = Sharing(station, self.lanes, self.servers, calendar, self._complete_sharer, order)
        self.line = WaitingLine(lane for lane in self.lanes if lane.index not in self.sharing.shares)
        self.crew = Crew(self)
        self._preemptive = station.discipline == "preemptive"
        sizes = station.service_batch
        self._batch_sizes = network.random.choices(sizes, "service batch", station.name) if max(sizes) > 1 else None
        self.holds_up_others = False
        self.stalls_changed = False
        self.followers: list[int] = []
        """The throttled sources whose rate depends on this node."""
        self._touched = False

    def touch(self, now: float) -> None:
        """This comes before any change, and has the network settle the node afterwards."""
        if not self._touched:
            self._touched = True
            self.network.unsettled.append(self)
            for lane in self.lanes:
                lane.integrate(now)

    def admit(self, job: Job, lane: Lane, now: float) -> None:
        self.touch(now)
        lane.jobs += 1
        self.jobs += 1
        self.visits += 1
        job.lane, job.place, job.arrived = lane, lane.first_place + self.visits, now
        job.started = job.since = math.nan
        job.work = job.left = lane.service.draw()
        job.served = 0.0
        if share := self.sharing.shares.get(lane.index):
            share.add(job, now)
        else:
            self.line.join(job)
        if self.holds_up_others:
            self.network.blocking.room_changed(self, now)

    def discharge(self, lane: Lane, now: float) -> None:
        lane.jobs -= 1
        self.jobs -= 1
        if self.holds_up_others:
            self.network.blocking.room_changed(self, now)

    def _complete_holder(self, timer: Timer) -> None:
        server, now = timer.subject, self.network.now
        job = server.job
        self.touch(now)
        self.servers.vacate(job, now)
        self._depart(job, server, now)

    def _complete_sharer(self, timer: Timer) -> None:
        share, now = timer.subject, self.network.now
        self.touch(now)
        self._depart(share.take_finished(now), self.sharing.slowest_in_use(), now)
        if not (share.jobs and self.servers.free):
            self.sharing.pool = None  # it is done, or a blocked job took its last server: neither is a preemption

    def _depart(self, first: Job, server: Server | None, now: float) -> None:
        """Send on a finished job and its companions. Those that are blocked keep the `server`."""
        served, earlier_visits = first.lane, self.visits
        job: Job | None = first
        size = self._batch_sizes.draw() if self._batch_sizes else 1
        while job:
            if target := self.network.admission.send_on(job, now):
                if server:
                    self.servers.hold(server, served)
                self.network.blocking.block(job, server, target)
            size -= 1
            job = self._take_companion(earlier_visits, now) if size else None

    def _take_companion(self, earlier_visits: int, now: float) -> Job | None:
        heads = self.line.heads() + self.sharing.waiting_heads()
        eligible = (job for job in heads if not job.lane.stalls and job.place - job.lane.first_place <= earlier_visits)
        job = min(eligible, key=lambda job: job.place, default=None)
        if job and (share := self.sharing.shares.get(job.lane.index)):
            share.remove(job, now)
        elif job:
            self.line.take(job)
        return job

    def interrupt(self, failing: Sequence[Server], now: float) -> None:
        """Deal with the jobs on servers that are about to fail."""
        self.touch(now)
        shares = self.sharing.struck_by(set(failing))
        holders = sorted((server.job for server in failing if server.job), key=lambda job: -job.place)
        for job in holders:
            self._put_aside(job, self.station.interrupted, now)
        for share in shares:
            self._stop_share(share, self.station.interrupted, now)

    def _put_aside(self, holder: Job, fate: InterruptionPolicy, now: float) -> None:
        self.servers.vacate(holder, now)
        if fate == "lost":
            self.network.admission.abort(holder, now)
            return
        if fate != "resume":
            holder.start_over(fate == "resample")
        self.line.put_back(holder)

    def _stop_share(self, share: Share, fate: InterruptionPolicy, now: float) -> None:
        if fate == "lost":
            for job in list(share.jobs.values()):
                share.remove(job, now)
                self.network.admission.abort(job, now)
        elif fate != "resume":
            share.start_over(fate == "resample", now)

    def give_out_servers(self, now: float) -> None:
        servers, sharing, fate = self.servers, self.sharing, self.station.preempted
        holders, free = servers.holders, servers.free
        pool = sharing.best_pool() if sharing.shares else None
        if pool and self._preemptive:
            while holders and holders[-1].lane.rank > pool.lane.rank:
                self._put_aside(holders[-1], fate, now)
        newcomers: list[Job] = []
        while (len(newcomers) < len(free) or self._preemptive) and (job := self.line.best()):
            if pool and job.lane.rank > pool.lane.rank:
                break
            if len(newcomers) == len(free):
                if not holders or holders[-1].lane.rank <= job.lane.rank:
                    break
                self._put_aside(holders[-1], fate, now)
            self.line.take(job)
            newcomers.append(job)
        if newcomers or not servers.equally_fast:
            servers.seat(newcomers, now)
        earlier, sharing.pool = sharing.pool, pool if free else None
        if earlier and earlier is not sharing.pool:
            self._stop_share(earlier, fate, now)

    def work_on(self, now: float) -> None:
        """Once the network has settled: start and stop services, and set what the lanes integrate."""
        servers = self.servers
        servers.work_on(now, self.stalls_changed)
        for lane in self.lanes:
            holding = servers.holding[lane.index]
            lane.busy = lane.in_service = 0 if lane.stalls else holding
            lane.blocked = servers.held_up[lane.index] + holding - lane.in_service
        if self.sharing.shares:
            self.sharing.work_on(now)
        if self.crew.wears:
            self.crew.wear(servers.changed, self.sharing.serving(), now)
        for source in self.followers:
            self.network.throttled[source].follow(now)
        servers.changed.clear()
        self._touched = self.stalls_changed = False

    @property
    def operative(self) -> int:
        return self.crew.operative

    def speeds(self) -> list[float]:
        shares = self.sharing.shares
        return [
            shares[lane.index].speed * lane.in_service if lane.index in shares else self.servers.speed_for(lane)
            for lane in self.lanes
        ]

    def unfinished(self, now: float) -> Iterator[tuple[Job, float, float]]:
        for job in chain(self.servers.holders, self.line):
            yield job, job.started, job.served + (0.0 if math.isnan(job.since) else now - job.since)
        for share in self.sharing.shares.values():
            yield from share.unfinished(now)

    def close_batch(self, now: float) -> tuple[float, float]:
        return self.crew.close_batch(now)
