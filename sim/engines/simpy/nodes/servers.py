"""The servers of a node: which are free, which job each has, and how far its work has come."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter

from queuecheck.sim.engines.simpy.jobs import ClassState, RunningNode, Visit
from queuecheck.sim.engines.simpy.timing import Countdown, Environment

by_place = attrgetter("place")


class Server:
    def __init__(self, env: Environment, index: int, speed: float) -> None:
        self.index, self.speed = index, speed
        self.on_duty = self.overtime = False
        """In overtime it stays on duty only while it serves its job, which is neither moved nor displaced."""
        self.down: set[object] = set()
        """What keeps it from working: its own failure, outages, a user's process."""
        self.visit: Visit | None = None
        """The job in service, which may be blocked before service."""
        self.work = Countdown(env)
        self.blocked_jobs = 0
        """The served jobs that hold it."""
        self.blocked_for: ClassState | None = None
        """The class whose service they came from."""

    @property
    def operative(self) -> bool:
        return self.on_duty and not self.down

    def is_down_by(self, cause: str) -> bool:
        return cause in self.down


def _preference(server: Server) -> tuple[float, int]:
    return -server.speed, server.index


class Servers:
    """Unlimited servers are one server here, which is never allocated."""

    def __init__(self, env: Environment, node: RunningNode) -> None:
        self._env, self._node = env, node
        self.all: list[Server] = []
        self.free: list[Server] = []
        """Operative and without a job; the fastest first, and among equals the first listed."""
        self.in_service: list[Visit] = []
        """The jobs that have a server of their own, best first."""
        self.server_of: dict[Visit, Server] = {}
        self.allocated: dict[ClassState | None, int] = defaultdict(int)
        self.held_up: dict[ClassState | None, int] = defaultdict(int)
        """By class, its jobs in `in_service`; and the operative servers that its served jobs hold."""
        self.changed: list[Server] = []
        """Since the network last settled."""
        self._speeds: dict[float, int] = defaultdict(int)

    @property
    def equally_fast(self) -> bool:
        return len(self._speeds) <= 1

    @contextmanager
    def changing(self, server: Server) -> Iterator[None]:
        """Keep the lists and counts true through a change of a server's speed, duty, failures or blocked jobs."""
        self._count(server, -1)
        yield
        self._count(server, 1)
        self.changed.append(server)

    def _count(self, server: Server, sign: int) -> None:
        for level, counts in ((self._node.on_duty, server.on_duty), (self._node.operative, server.operative)):
            level.set(level.value + sign * counts, self._env.tick)
        if not server.operative:
            return
        self._speeds[server.speed] += sign
        if not self._speeds[server.speed]:
            del self._speeds[server.speed]
        if server.blocked_jobs:
            self.held_up[server.blocked_for] += sign
        elif server.visit is None and sign > 0:
            insort(self.free, server, key=_preference)
        elif server.visit is None:
            del self.free[bisect_left(self.free, _preference(server), key=_preference)]

    def hold(self, server: Server, served: ClassState, jobs: int) -> None:
        """Change the number of blocked jobs on a server."""
        with self.changing(server):
            server.blocked_for = server.blocked_for if server.blocked_jobs else served
            server.blocked_jobs += jobs

    def allocate(self, newcomers: Sequence[Visit], now: int) -> None:
        """Give servers to new jobs, best first, and move every job in service to the speed that is its due."""
        if self.equally_fast:
            for visit in newcomers:
                self.give(self.free.pop(0), visit)
            return
        movable = {visit: server for visit, server in self.server_of.items() if not server.overtime}
        available = sorted([*self.free, *movable.values()], key=_preference)
        moving = []
        for visit, due in zip(sorted([*movable, *newcomers], key=by_place), available, strict=False):
            server = self.server_of.get(visit)
            if server is None or server.speed != due.speed:
                moving.append((visit, due.speed))
                if server:
                    self.vacate(visit, now)
        for visit, speed in moving:
            self.give(self.free.pop(bisect_left(self.free, (-speed, 0), key=_preference)), visit)

    def give(self, server: Server, visit: Visit) -> None:
        server.visit, self.server_of[visit] = visit, server
        insort(self.in_service, visit, key=by_place)
        self.allocated[visit.station_class] += 1
        server.work.load(visit.left, self._node.completion_priority + visit.place)
        self.changed.append(server)

    def vacate(self, visit: Visit, now: int) -> None:
        """Part a job from its server, whose process is interrupted. The job keeps the work done."""
        server = self.server_of.pop(visit)
        del self.in_service[bisect_left(self.in_service, visit.place, key=by_place)]
        self.allocated[visit.station_class] -= 1
        visit.left, server.visit = server.work.left, None
        visit.stop(now)
        server.work.cancel()
        insort(self.free, server, key=_preference)
        self.changed.append(server)
        if server.overtime:
            with self.changing(server):
                server.on_duty = server.overtime = False

    def displaceable(self, rank: int) -> Visit | None:
        """The worst job that has a server and may lose it, if its priority is worse than `rank`."""
        worst = next((visit for visit in reversed(self.in_service) if not self.server_of[visit].overtime), None)
        return worst if worst and worst.station_class.rank > rank else None

    def start_services(self, now: int) -> None:
        """Once the network has settled: serve the jobs that are not blocked before service."""
        for server in self.changed:
            if server.visit and server.visit.station_class.stalled:
                server.work.run_at(0)
                server.visit.stop(now)
            elif server.visit:
                server.work.run_at(server.speed)
                server.visit.start(now)

    def speed_for(self, station_class: ClassState) -> float:
        if self.equally_fast:
            return station_class.in_service * next(iter(self._speeds), 0)
        return sum(server.work.rate for visit, server in self.server_of.items() if visit.station_class is station_class)
