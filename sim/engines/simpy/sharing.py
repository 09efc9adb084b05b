"""Jobs that share servers: under processor sharing, in a pooled class, or at unlimited servers."""

import math
from collections import OrderedDict
from collections.abc import Collection, Iterator
from heapq import heapify, heappop, heappush

from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.calendar import Action, Calendar, Timer
from queuecheck.sim.engines.simpy.jobs import Job, Lane
from queuecheck.sim.engines.simpy.servers import Server, Servers


class Share:
    """The jobs of one class, which all advance at one speed.

    One gauge counts the work that each has received and another the time served, so that a change of speed touches
    no job. A job finishes when the first gauge reaches its mark; its `since` is a reading of the second.
    """

    def __init__(self, lane: Lane, timer: Timer) -> None:
        self.lane, self._timer, self._completion_order = lane, timer, timer.order
        self.jobs: OrderedDict[int, Job] = OrderedDict()
        """By place, best first."""
        self.speed = 0.0
        self._marks: list[tuple[float, int]] = []
        """A heap of (mark, place), which may still list jobs that left as companions."""
        self._unstarted: dict[int, Job] = {}
        self._read_at = self._work = self._time = 0.0
        self._awaited: tuple[float, int] | None = None
        """The mark and place that the timer is set for."""
        self._due = math.inf

    def _work_by(self, now: float) -> float:
        if self._awaited and now >= self._due:
            return self._awaited[0]  # free of rounding, so that jobs that are due together finish together
        return self._work + (now - self._read_at) * self.speed

    def _time_by(self, now: float) -> float:
        return self._time + (now - self._read_at) if self.speed else self._time

    def add(self, job: Job, now: float) -> None:
        self.jobs[job.place] = self._unstarted[job.place] = job
        job.since = self._time_by(now)
        heappush(self._marks, (self._work_by(now) + job.left, job.place))

    def remove(self, job: Job, now: float) -> None:
        del self.jobs[job.place]
        self._unstarted.pop(job.place, None)
        job.stop(self._time_by(now))
        if len(self._marks) > 2 * len(self.jobs):
            self._marks = [entry for entry in self._marks if entry[1] in self.jobs]
            heapify(self._marks)

    def take_finished(self, now: float) -> Job:
        mark, place = heappop(self._marks)
        self._read_at, self._work, self._time = now, mark, self._time_by(now)
        job = self.jobs[place]
        self.remove(job, now)
        return job

    def start_over(self, resample: bool, now: float) -> None:
        work = self._work_by(now)
        for job in self.jobs.values():
            job.start_over(resample)
        self._marks = [(work + job.left, place) for place, job in self.jobs.items()]
        heapify(self._marks)

    def run_at(self, speed: float, now: float) -> None:
        if speed != self.speed:
            self._read_at, self._work, self._time = now, self._work_by(now), self._time_by(now)
            self.speed, self._awaited = speed, None
        if not self.jobs:
            self._read_at, self._work, self._time = now, 0.0, 0.0  # small readings keep their digits
        if not speed:
            self._timer.call_off()
            return
        for job in self._unstarted.values():
            job.started = now
        self._unstarted.clear()
        while self._marks[0][1] not in self.jobs:
            heappop(self._marks)
        if self._marks[0] != self._awaited:
            mark, place = self._awaited = self._marks[0]
            self._timer.call_off()
            self._timer.order = self._completion_order + place
            self._due = max(now, self._read_at + (mark - self._work) / speed)
            self._timer.ring_at(self._due)

    def unfinished(self, now: float) -> Iterator[tuple[Job, float, float]]:
        return ((job, job.started, self._time_by(now) - job.since) for job in self.jobs.values())


class Sharing:
    """Divides the servers without a holder among the classes that share."""

    def __init__(
        self, station: Station, lanes: list[Lane], servers: Servers, calendar: Calendar, complete: Action, order: int
    ) -> None:
        self._servers, self._unlimited = servers, station.unlimited_servers
        everyone = self._unlimited or station.discipline == "processor-sharing"
        self.shares: dict[int, Share] = {}
        """By lane."""
        self._pools: list[Share] = []
        for lane in sorted(lanes, key=lambda lane: lane.rank):
            pooled = station.classes[lane.job_class].pooled
            if pooled or everyone:
                timer = Timer(calendar, complete, order, station.name)
                timer.subject = self.shares[lane.index] = Share(lane, timer)
                if pooled:
                    self._pools.append(timer.subject)
        self.pool: Share | None = None
        """The pooled class that has the servers."""
        self._used = 0
        """How many of the free servers were shared when the network last settled, by a stalled pool or by anyone."""

    def best_pool(self) -> Share | None:
        return next((pool for pool in self._pools if pool.jobs), None)

    def slowest_in_use(self) -> Server | None:
        return None if self._unlimited else self._servers.free[self._used - 1]

    def serving(self) -> list[Server]:
        return [] if self.pool and self.pool.lane.stalls else self._servers.free[: self._used]

    def struck_by(self, failing: Collection[Server]) -> list[Share]:
        """The classes that a failure interrupts. This must come first, while the servers are as they settled."""
        survivors = sum(server not in failing for server in self._servers.free[: self._used])
        if survivors == self._used:
            return []
        if pool := self.pool:
            self.pool = pool if survivors else None
            return [pool]
        return [share for share in self.shares.values() if self._unlimited or share.speed]

    def waiting_heads(self) -> list[Job]:
        """The best job of each pooled class that has no servers."""
        return [next(iter(pool.jobs.values())) for pool in self._pools if pool.jobs and pool is not self.pool]

    def work_on(self, now: float) -> None:
        """Once the network has settled: set each class's speed and add to its lane's counts."""
        free = self._servers.free
        members = ([self.pool] if self.pool else []) if self._pools else list(self.shares.values())
        served = stalled = 0
        for share in members:
            if share.lane.stalls:
                stalled += len(share.jobs)
            else:
                served += len(share.jobs)
        used = self._used = len(free) if self.pool or self._unlimited else min(served, len(free))
        if self._unlimited:
            speed, held_up = float(used), 0
        else:
            alike = self._servers.equally_fast
            total = used * self._servers.all[0].speed if alike else math.fsum(server.speed for server in free[:used])
            speed, held_up = total / max(served, 1), used if self.pool else min(len(free) - used, stalled)
        for share in self.shares.values():
            lane, jobs = share.lane, len(share.jobs) if share is self.pool or not self._pools else 0
            if jobs and lane.stalls:
                lane.blocked += held_up * jobs / stalled
            elif jobs and used:
                lane.in_service, lane.busy = jobs, used * jobs / served
            share.run_at(speed if lane.in_service else 0.0, now)
