"""When servers fail and when they are repaired: at random, all together, or by a script."""

from __future__ import annotations

from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from queuecheck.model.distributions.general import Distribution
from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.calendar import Action, Countdown, Kind, Timer, order_of
from queuecheck.sim.engines.simpy.sampling import Draws
from queuecheck.sim.engines.simpy.servers import Server

GeneralNode = Any  # it stands above this module


class Spell:
    """An up time or a repair time, drawn anew each time that it begins."""

    def __init__(self, countdown: Countdown, times: Draws[float]) -> None:
        self.countdown, self._times = countdown, times

    def begin(self, rate: float, now: float) -> None:
        self.countdown.load(self._times.draw())
        self.countdown.run_at(rate, now)


class Repairers:
    """Decides which of the broken servers are worked on. Servers are named by their place in the list."""

    def __init__(self, station: Station, repairs: dict[int, Spell]) -> None:
        self._count, self._order, self._repairs = station.repairers, station.repair_order, repairs
        self._queue: list[int] = []
        """Those with a repairer first."""

    def add(self, server: int, now: float) -> None:
        self._repairs[server].begin(0.0 if self._count else 1.0, now)
        if not self._count:
            return
        if self._order == "preemptive":
            insort(self._queue, server)
        elif self._order == "priority" and len(self._queue) > self._count:
            insort(self._queue, server, lo=self._count)
        else:
            self._queue.append(server)

    def remove(self, server: int, now: float) -> None:
        self._repairs[server].countdown.pause(now)
        if self._count:
            self._queue.remove(server)

    def assign(self, now: float) -> None:
        if not (self._count and self._queue):
            return
        working = len(self._queue) if self._order == "shared" else self._count
        rate = min(1.0, self._count / working)
        # Only the preemptive order can leave a repair running beyond the repairers' reach.
        reach = len(self._queue) if self._order == "preemptive" else working
        for place, server in enumerate(self._queue[:reach]):
            self._repairs[server].countdown.run_at(rate if place < working else 0.0, now)


class Crew:
    def __init__(self, node: GeneralNode) -> None:
        self._node, self._servers = node, node.servers.all
        station = node.station
        self.operative = len(self._servers)
        self._operative_time = self._counted_until = 0.0
        self._outages = 0
        self._up_times: dict[int, Spell] = {}
        self._repairs: dict[int, Spell] = {}
        for index, server in enumerate(station.servers):
            if server.failure:
                self._up_times[index] = self._spell(server.failure, Kind.FAILURE, self._fail_one, index)
            if server.repair and (server.failure or station.global_failure):
                self._repairs[index] = self._spell(server.repair, Kind.REPAIR, self._repair_one, index)
        self._repairers = Repairers(station, self._repairs)
        failure, repair = station.global_failure, station.global_repair
        self._global_failure = self._spell(failure, Kind.FAILURE, self._fail_all) if failure else None
        self._global_repair = self._spell(repair, Kind.REPAIR, self._repair_all) if repair else None
        self.wears = station.fails == "busy" and bool(self._up_times)
        """Whether up times run only during service."""
        self._shared: set[int] = set()
        for spell in self._up_times.values():
            spell.begin(0.0 if self.wears else 1.0, 0.0)
        self._set_global_clocks(0.0)
        self._schedule_outages()

    def _spell(self, time: Distribution, kind: Kind, action: Action, server: int = -1) -> Spell:
        network, name = self._node.network, self._node.station.name
        countdown = Countdown(network.calendar, action, order_of(kind, self._node.index) + 1 + server, name, server)
        purpose = ("global " if server < 0 else "") + kind.name.lower()
        return Spell(countdown, network.random.times(time, purpose, name, server))

    def _schedule_outages(self) -> None:
        node = self._node
        events: dict[tuple[float, Kind], list[list[Server]]] = defaultdict(list)
        for outage in node.station.outages:
            servers = [self._servers[number - 1] for number in sorted(set(outage.servers))] or self._servers
            events[outage.start, Kind.FAILURE].append(servers)
            events[outage.end, Kind.REPAIR].append(servers)
        for (time, kind), outages in events.items():
            action = self._start_outages if kind is Kind.FAILURE else self._end_outages
            Timer(node.network.calendar, action, order_of(kind, node.index), node.station.name, outages).ring_at(time)

    def _start_outages(self, timer: Timer) -> None:
        self._fail([server for outage in timer.subject for server in outage], len(timer.subject))

    def _end_outages(self, timer: Timer) -> None:
        self._repair([server for outage in timer.subject for server in outage])

    def _fail_one(self, timer: Timer) -> None:
        self._fail([self._servers[timer.subject]])

    def _repair_one(self, timer: Timer) -> None:
        self._repair([self._servers[timer.subject]])

    def _fail_all(self, _: Timer) -> None:
        self._fail([server for server in self._servers if server.operative])

    def _repair_all(self, _: Timer) -> None:
        self._repair([server for server in self._servers if not server.operative])

    def _fail(self, servers: Sequence[Server], outages: int = 1) -> None:
        now = self._node.network.now
        self._outages += outages
        self._node.interrupt(servers, now)
        for server in servers:
            self._node.servers.set_operative(server, False)
            if up_time := self._up_times.get(server.index):
                up_time.countdown.pause(now)
            if server.index in self._repairs:
                self._repairers.add(server.index, now)
        self._recount(-len(servers), now)

    def _repair(self, servers: Sequence[Server]) -> None:
        now = self._node.network.now
        self._node.touch(now)
        for server in servers:
            self._node.servers.set_operative(server, True)
            if up_time := self._up_times.get(server.index):
                up_time.begin(0.0 if self.wears else 1.0, now)
            if server.index in self._repairs:
                self._repairers.remove(server.index, now)
        self._recount(len(servers), now)

    def _recount(self, change: int, now: float) -> None:
        self._integrate(now)
        self.operative += change
        self._repairers.assign(now)
        self._set_global_clocks(now)

    def _set_global_clocks(self, now: float) -> None:
        broken = len(self._servers) - self.operative
        for spell, servers in ((self._global_failure, self.operative), (self._global_repair, broken)):
            if spell and not servers:
                spell.countdown.pause(now)
            elif spell and not spell.countdown.pending:
                spell.begin(1.0, now)

    def wear(self, changed: Iterable[Server], shared: Iterable[Server], now: float) -> None:
        """Run the up times of just the servers that serve: for a holder, or as one of the `shared`."""
        before, self._shared = self._shared, {server.index for server in shared}
        for index in (*(server.index for server in changed), *(before ^ self._shared)):
            if up_time := self._up_times.get(index):
                serving = self._servers[index].work.rate or index in self._shared
                up_time.countdown.run_at(1.0 if serving else 0.0, now)

    def _integrate(self, now: float) -> None:
        self._operative_time += self.operative * (now - self._counted_until)
        self._counted_until = now

    def close_batch(self, now: float) -> tuple[float, float]:
        self._integrate(now)
        sums, self._operative_time, self._outages = (self._operative_time, self._outages), 0.0, 0
        return sums
