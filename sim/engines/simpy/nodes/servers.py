"""The servers of a node: which are free, which job each has, and how far its work has come."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter

from queuecheck.sim.engines.simpy.jobs import ClassState, RunningNode, Visit, by_place
from queuecheck.sim.engines.simpy.timing import Countdown, Environment

_by_preference = attrgetter("preference")


class Server:
    def __init__(self, env: Environment, index: int, speed: float) -> None:
        self.index, self.speed, self.preference = index, speed, (-speed, index)
        self.on_duty = self.overtime = False
        """In overtime it stays on duty only while it serves its job, which is neither moved nor displaced."""
        self.down: set[str] = set()
        self.put_off: set[str] = set()
        """What keeps it from working, such as a failure or an outage; and what will, once it stops serving its job."""
        self.visit: Visit | None = None
        """Its job or bulk, which may be stalled or wait for its repair."""
        self.work = Countdown(env)
        self.blocked_jobs = 0
        self.blocked_for: ClassState | None = None
        """The served jobs that hold it, and the class whose service they came from."""
        self.use: tuple[ClassState | None, Sequence[Visit]] = None, ()
        """As the network last settled: the class that it counts for, and the jobs that it serves."""

    @property
    def operative(self) -> bool:
        return self.on_duty and not self.down


class Servers:
    """Unlimited servers are one server here, which is never allocated."""

    take_effect: Callable[[Server], None]
    """Takes a server down for what was put off."""

    def __init__(self, env: Environment, node: RunningNode) -> None:
        self._env, self._node = env, node
        self.all: list[Server] = []
        self.free: list[Server] = []
        """Operative and without a job; the fastest first, and among equals the first listed."""
        self.in_service: list[Visit] = []
        """The jobs that have a server of their own, best first."""
        self.server_of: dict[Visit, Server] = {}
        self.changed: set[Server] = set()
        """Since the network last settled."""
        self.speeds: dict[float, int] = defaultdict(int)
        """How many of the operative ones have each speed."""

    @contextmanager
    def changing(self, server: Server) -> Iterator[None]:
        """Keep the lists and counts true through a change of a server's speed, duty or failures."""
        self._count(server, -1)
        yield
        server.preference = -server.speed, server.index
        self._count(server, 1)

    def _count(self, server: Server, sign: int) -> None:
        self._node.on_duty.add(sign * server.on_duty, self._env.tick)
        if server.operative:
            self._node.operative.add(sign, self._env.tick)
            self.speeds[server.speed] += sign
            if not self.speeds[server.speed]:
                del self.speeds[server.speed]
        self._list(server, sign > 0)

    def _list(self, server: Server, listed: bool) -> None:
        """Enter a server among the free ones, or strike it off, if it is free."""
        self.changed.add(server)
        if server.visit or server.blocked_jobs or server.down or not server.on_duty:
            return
        if listed:
            insort(self.free, server, key=_by_preference)
        else:
            del self.free[bisect_left(self.free, server.preference, key=_by_preference)]

    def hold(self, server: Server, served: ClassState, jobs: int) -> None:
        """Change the number of blocked jobs on a server."""
        self._list(server, False)
        server.blocked_for = server.blocked_for if server.blocked_jobs else served
        server.blocked_jobs += jobs
        self._list(server, True)

    def give(self, visit: Visit, place: int = 0) -> None:
        """Give a job the first of the free servers, or that at another place in their list."""
        server = self.server_of[visit] = self.free.pop(place)
        server.visit = visit
        insort(self.in_service, visit, key=by_place)
        server.work.load(visit.left, self._node.completion_priority + visit.place)
        self.changed.add(server)

    def match(self, newcomers: Sequence[Visit], now: int) -> None:
        """Give servers to new jobs, and move every job in service to the speed that is its due."""
        movable = {visit: each for visit, each in self.server_of.items() if not (each.overtime or each.put_off)}
        available = sorted([*self.free, *movable.values()], key=_by_preference)
        moving = []
        for visit, due in zip(sorted([*movable, *newcomers], key=by_place), available, strict=False):
            server = movable.get(visit)
            if server is None or server.speed != due.speed:
                moving.append((visit, due.speed))
                if server:
                    self.vacate(visit, now)
        for visit, speed in moving:
            self.give(visit, bisect_left(self.free, (-speed, 0), key=_by_preference))

    def vacate(self, visit: Visit, now: int) -> None:
        """Part a job from its server, whose process is interrupted. The job keeps the work done."""
        server = self.server_of.pop(visit)
        del self.in_service[bisect_left(self.in_service, visit.place, key=by_place)]
        visit.left, server.visit = server.work.cancel(), None
        visit.stop(now)
        self._list(server, True)
        if server.overtime:
            with self.changing(server):
                server.on_duty = server.overtime = False
        if server.put_off:
            self.take_effect(server)

    def displaceable(self, rank: int) -> Visit | None:
        """The worst job that has a server and may lose it, if its priority is worse than `rank`."""
        for visit in reversed(self.in_service):
            if not ((server := self.server_of[visit]).overtime or server.down):
                return visit if visit.station_class.rank > rank else None
        return None

    def start_services(self, now: int) -> None:
        """Once the network has settled: serve the jobs that can be served, and count the servers' use by class."""
        for server in self.changed:
            if server.use[0]:
                _count_use(server, -1)
            visit = server.visit
            if visit and not (server.down or visit.stalled):
                server.work.run_at(server.speed)
                visit.start(now)
                server.use = visit.station_class, visit.members
            elif visit:
                server.work.run_at(0)
                visit.stop(now)
                server.use = None if server.down else visit.station_class, ()
            else:
                server.use = server.blocked_for if server.blocked_jobs and server.operative else None, ()
            _count_use(server, 1)

    def speed_for(self, station_class: ClassState) -> float:
        if len(self.speeds) <= 1:
            return station_class.busy * next(iter(self.speeds), 0)
        return sum(each.work.rate for visit, each in self.server_of.items() if visit.station_class is station_class)


def _count_use(server: Server, sign: int) -> None:
    station_class, served = server.use
    if station_class and served:
        station_class.busy += sign
        for visit in served:
            visit.station_class.in_service += sign
    elif station_class:
        station_class.blocked += sign
