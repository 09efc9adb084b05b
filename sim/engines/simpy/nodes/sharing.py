"""Jobs that share servers: under processor sharing, in a pooled class, or at unlimited servers."""

import math
from collections import OrderedDict
from collections.abc import Collection, Generator
from heapq import heapify, heappop, heappush
from typing import Any

import simpy

from queuecheck.model.node import CutShort
from queuecheck.sim.engines.simpy.jobs import ClassState, RunningNode, Visit
from queuecheck.sim.engines.simpy.nodes.servers import Server, Servers
from queuecheck.sim.engines.simpy.timing import Countdown, Environment, Level


class Deadlines:
    """Jobs that each use up an amount, all at one rate.

    One gauge counts what each has received, so that a change of rate touches no job. A job is due when the gauge
    reaches its mark, and the countdown runs to the first mark.
    """

    def __init__(self, env: Environment, priority: int) -> None:
        self.countdown, self._priority = Countdown(env), priority
        self.visits: OrderedDict[int, Visit] = OrderedDict()
        """By a key that breaks their ties, in the order in which they were added."""
        self._marks: list[tuple[int, int]] = []
        """A heap of (mark, key), which may still list jobs that were removed."""
        self._awaited = (0, 0)
        self._env, self._reading = env, (-1, 0)

    def _gauge(self) -> int:
        """Read once at each tick, as a change of rate rounds it, which could part jobs that start together."""
        if self._reading[0] != self._env.tick:
            self._reading = self._env.tick, self._awaited[0] - self.countdown.left
        return self._reading[1]

    def add(self, key: int, visit: Visit, amount: int) -> None:
        self.visits[key] = visit
        heappush(self._marks, (self._gauge() + amount, key))

    def discard(self, key: int) -> None:
        self.visits.pop(key, None)
        if len(self._marks) > 2 * len(self.visits):
            self._marks = [entry for entry in self._marks if entry[1] in self.visits]
            heapify(self._marks)

    def run_at(self, rate: float) -> None:
        while self._marks and self._marks[0][1] not in self.visits:
            heappop(self._marks)
        if self._marks and self._marks[0] != self._awaited:
            (mark, key), gauge = self._marks[0], self._gauge()
            self._awaited = mark, key
            self.countdown.load(max(0, mark - gauge), self._priority + key)
        self.countdown.run_at(rate if self._marks else 0)

    def wait(self) -> Generator[simpy.Event, Any, Visit]:
        """For the next job that is due."""
        yield from self.countdown.wait()
        return self.visits[self._awaited[1]]


class Share(Deadlines):
    """The jobs of one class, which all advance at one speed. They count their time served on a clock of its own."""

    def __init__(self, env: Environment, station_class: ClassState) -> None:
        super().__init__(env, station_class.node.completion_priority)
        self.station_class, self._running = station_class, Level()
        self._unstarted: set[Visit] = set()

    def time_served(self, now: int) -> int:
        return int(self._running.area(now))

    def join(self, visit: Visit, now: int) -> None:
        self.add(visit.place, visit, visit.left)
        self._unstarted.add(visit)
        visit.since = self.time_served(now)

    def leave(self, visit: Visit, now: int) -> None:
        self.discard(visit.place)
        self._unstarted.discard(visit)
        visit.stop(self.time_served(now))

    def start_over(self, policy: CutShort) -> None:
        self._marks.clear()
        for visit in list(self.visits.values()):
            visit.meet(policy)
            self.add(visit.place, visit, visit.left)

    def serve_at(self, speed: float, now: int) -> None:
        self.run_at(speed)
        self._running.set(speed > 0, now)
        while speed and self._unstarted:
            self._unstarted.pop().started = now


class Sharing:
    """Divides the servers without a job of their own among the classes that share."""

    def __init__(self, env: Environment, node: RunningNode, servers: Servers) -> None:
        self._servers, self._unlimited = servers, node.station.unlimited_servers
        everyone = self._unlimited or node.station.discipline == "processor-sharing"
        ranked = sorted(node.classes, key=lambda station_class: station_class.rank)
        self.shares = {each: Share(env, each) for each in ranked if everyone or each.spec.pooled}
        self.pools = [share for each, share in self.shares.items() if each.spec.pooled]
        self.pool: Share | None = None
        """The pooled class that has the servers."""
        self.used: list[Server] = []
        """The servers that were shared when the network last settled, fastest first. The pool may be blocked."""

    def best_pool(self) -> Share | None:
        return next((pool for pool in self.pools if pool.visits), None)

    def serving(self) -> list[Server]:
        return [] if self.pool and self.pool.station_class.stalled else self.used

    def struck_by(self, failing: Collection[Server]) -> list[Share]:
        """The classes that a failure interrupts."""
        survivors = sum(server not in failing for server in self.used)
        if survivors == len(self.used):
            return []
        if pool := self.pool:
            self.pool = pool if survivors else None
            return [pool]
        return [share for share in self.shares.values() if self._unlimited or share.countdown.rate]

    def companions(self, last_turn: int) -> list[Visit]:
        """The best job of each pooled class that has no servers, if it had come by `last_turn` and is not stalled."""
        heads = (next(iter(pool.visits.values())) for pool in self.pools if pool.visits and pool is not self.pool)
        return [head for head in heads if head.turn <= last_turn and not head.station_class.lacks_room_ahead()]

    def start_services(self, now: int) -> None:
        """Once the network has settled: set each class's speed, and its counts."""
        free = self._servers.free
        members = ([self.pool] if self.pool else []) if self.pools else self.shares.values()
        stalled = sum(len(share.visits) for share in members if share.station_class.stalled)
        served = sum(len(share.visits) for share in members) - stalled
        self.used = free[: len(free) if self.pool or self._unlimited else served]
        used, speed = len(self.used), math.fsum([server.speed for server in self.used])
        held_up = 0 if self._unlimited else used if self.pool else min(len(free) - used, stalled)
        for station_class, share in self.shares.items():
            jobs = len(share.visits) if share in members else 0
            station_class.in_service = station_class.busy = station_class.stalled_share = 0
            if jobs and station_class.stalled:
                station_class.stalled_share = held_up * jobs / stalled
            elif jobs and used:
                station_class.in_service, station_class.busy = jobs, used * jobs / served
            share.serve_at(speed / (1 if self._unlimited else served) if station_class.in_service else 0, now)
