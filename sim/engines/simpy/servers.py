"""The servers of a node: which are free, which job holds which, and how far its work has come."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter

from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.calendar import Action, Calendar, Countdown
from queuecheck.sim.engines.simpy.jobs import Job, Lane

_by_preference, _by_place = attrgetter("preference"), attrgetter("place")


class Server:
    def __init__(self, index: int, speed: float, calendar: Calendar, complete: Action, node: str) -> None:
        self.index, self.speed = index, speed
        self.preference = (-speed, index)
        self.operative = True
        self.job: Job | None = None
        """Its unfinished holder."""
        self.work = Countdown(calendar, complete, 0, node, self)
        self.finished = 0
        """How many finished jobs hold it."""
        self.finished_for: Lane | None = None
        """The class whose service they came from."""


class Servers:
    """Unlimited servers are one server here, which no job ever holds."""

    def __init__(self, station: Station, calendar: Calendar, complete: Action, completion_order: int) -> None:
        speeds = [server.speed for server in station.servers] or [1.0]
        self.all = [Server(index, speed, calendar, complete, station.name) for index, speed in enumerate(speeds)]
        self.equally_fast = len(set(speeds)) == 1
        self.free = sorted(self.all, key=_by_preference)
        """Available and without a holder; the fastest first, and among equals the first listed."""
        self.holders: list[Job] = []
        """Best first."""
        self.holding: dict[int, int] = defaultdict(int)
        """By lane, its holders."""
        self.held_up: dict[int, int] = defaultdict(int)
        """By lane, the operative servers that finished jobs hold."""
        self.changed: list[Server] = []
        """Those whose holder came or went since the network last settled."""
        self._server_of: dict[int, Server] = {}
        self._completion_order = completion_order

    def seat(self, newcomers: Sequence[Job], now: float) -> None:
        """Give servers to new holders, best first, and move every holder to the speed that is its due."""
        if self.equally_fast:
            for job in newcomers:
                self._give(self.free.pop(0), job)
            return
        available = sorted([*self.free, *self._server_of.values()], key=_by_preference)
        moving = []
        for job, due in zip(sorted([*self.holders, *newcomers], key=_by_place), available, strict=False):
            server = self._server_of.get(job.place)
            if server is None or server.speed != due.speed:
                moving.append((job, due.speed))
                if server:
                    self.vacate(job, now)
        for job, speed in moving:
            self._give(self.free.pop(bisect_left(self.free, (-speed, 0), key=_by_preference)), job)

    def _give(self, server: Server, job: Job) -> None:
        server.job, self._server_of[job.place] = job, server
        insort(self.holders, job, key=_by_place)
        self.holding[job.lane.index] += 1
        server.work.order = self._completion_order + job.place
        server.work.load(job.left)
        self.changed.append(server)

    def vacate(self, job: Job, now: float) -> None:
        """Part a holder from its server, which is then free. The job keeps the work done."""
        server = self._server_of.pop(job.place)
        del self.holders[bisect_left(self.holders, job.place, key=_by_place)]
        self.holding[job.lane.index] -= 1
        job.left, server.job = server.work.pause(now), None
        job.stop(now)
        insort(self.free, server, key=_by_preference)
        self.changed.append(server)

    def work_on(self, now: float, stalls_changed: bool) -> None:
        """Once the network has settled: serve the holders that are not stalled."""
        if stalls_changed:
            self.changed += self._server_of.values()
        for server in self.changed:
            if (job := server.job) is None:
                continue
            if job.lane.stalls:
                server.work.pause(now)
                job.stop(now)
            elif not server.work.rate:
                server.work.run_at(server.speed, now)
                job.start(now)

    def speed_for(self, lane: Lane) -> float:
        if self.equally_fast:
            return lane.in_service * self.all[0].speed
        return sum(server.work.rate for server in self._server_of.values() if server.job and server.job.lane is lane)

    def hold(self, server: Server, served: Lane) -> None:
        """Let one more finished job keep a server."""
        if not server.finished:
            self._withdraw(server)
            server.finished_for = served
            self.held_up[served.index] += 1
        server.finished += 1

    def let_go(self, server: Server) -> None:
        server.finished -= 1
        if not server.finished:
            assert server.finished_for
            if server.operative:
                self.held_up[server.finished_for.index] -= 1
                insort(self.free, server, key=_by_preference)
            server.finished_for = None

    def set_operative(self, server: Server, operative: bool) -> None:
        """For a server without an unfinished holder."""
        server.operative = operative
        if server.finished_for:
            self.held_up[server.finished_for.index] += 1 if operative else -1
        elif operative:
            insort(self.free, server, key=_by_preference)
        else:
            self._withdraw(server)

    def _withdraw(self, server: Server) -> None:
        del self.free[bisect_left(self.free, server.preference, key=_by_preference)]
