"""When servers fail and when they are repaired: at random, all together, or by a script."""

from bisect import insort
from collections.abc import Iterator, Sequence
from contextlib import suppress
from heapq import merge
from itertools import filterfalse, groupby
from operator import itemgetter
from typing import NamedTuple

import simpy

from queuecheck.model.components import servers as spec
from queuecheck.model.distributions.base import Distribution
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.nodes.servers import Server
from queuecheck.sim.engines.simpy.timing import Countdown, Kind, Steps, Timeout

BROKEN, OUTAGE = "broken", "outage"
"""Causes in `Server.down`."""


class Period(Countdown):
    """An up time or a repair time: a server's, or for -1 the global one. Without a distribution it never ends."""

    def __init__(self, node: GeneralNode, time: Distribution | None, kind: Kind, server: int = -1) -> None:
        self.priority = kind.priority(node.index) + 3 + server  # after a change of shift, and the outages
        super().__init__(node.flow.env, self.priority)
        self.ends = time is not None
        self.times = node.flow.random.times(time, "global " * (server < 0) + kind.name.lower(), node.name, server)
        self.given: list[int] = []
        """A time to take in place of the next that is drawn."""

    def elapse(self) -> Steps:
        return self.wait(self.given.pop() if self.given else next(self.times))


class Crew:
    """The repairers of one node or of several, and which of the repairs they work on."""

    def __init__(self, repairers: int | None, order: spec.RepairOrder) -> None:
        self._repairers, self._order = repairers, order
        self._repairs: list[Period] = []
        """Those with a repairer first."""

    def add(self, repair: Period) -> None:
        if not self._repairers:
            repair.run_at(1)
        elif self._order in ("priority", "preemptive"):
            in_hand = min(self._repairers, len(self._repairs)) if self._order == "priority" else 0
            insort(self._repairs, repair, lo=in_hand, key=lambda each: each.priority)
        else:
            self._repairs.append(repair)

    def remove(self, repair: Period) -> None:
        repair.run_at(0)
        if repair in self._repairs:
            self._repairs.remove(repair)

    def assign(self) -> None:
        if self._repairers and self._repairs:
            working = len(self._repairs) if self._order == "shared" else self._repairers
            # Only the preemptive order can leave a repair running beyond the repairers' reach.
            for place, repair in enumerate(self._repairs[: None if self._order == "preemptive" else working]):
                repair.run_at(min(1, self._repairers / working) if place < working else 0)


class Life(NamedTuple):
    up: Period
    repair: Period
    process: simpy.Process


class Breakdowns:
    """All that takes the servers of one node down."""

    def __init__(self, node: GeneralNode, crew: Crew) -> None:
        self._node, self._crew, self._env, self._servers = node, crew, node.flow.env, node.servers
        self.lives: dict[Server, Life] = {}
        self._broken, self._clocks_are_set = 0, False
        self._outages: list[spec.Outage] = []
        """Those in progress."""
        self._shared: set[Server] = set()
        station = node.station
        self.global_up = Period(node, station.global_failure, Kind.FAILURE)
        self.global_repair = Period(node, station.global_repair, Kind.REPAIR)
        for server, own in zip(node.servers.all, station.servers or [spec.Server()], strict=True):
            self.add(server, own)
        if station.global_failure:
            self._env.process(self._fail_together())
        if station.global_repair:
            self._env.process(self._repair_together())
        if station.outages:
            self._env.process(self._follow_outages())
        node.servers.take_effect = self._take_effect
        if self.lives:
            node.followers.append(self._run_clocks)

    def add(self, server: Server, own: spec.Server) -> None:
        if own.failure or self.global_up.ends or server.index < self._node.station.initially_down:
            self._clocks_are_set = False
            up = Period(self._node, own.failure, Kind.FAILURE, server.index)
            repair = Period(self._node, own.repair, Kind.REPAIR, server.index)
            self.lives[server] = Life(up, repair, self._env.process(self._break_down(server, up, repair)))
        if self._is_covered(server):  # a process has added it during an outage
            self.take_down([server], OUTAGE, outages=0)

    def _break_down(self, server: Server, up: Period, repair: Period) -> Steps:
        while True:
            with suppress(simpy.Interrupt):  # by a global failure
                yield from up.elapse()
                self.take_down([server], BROKEN)
            with suppress(simpy.Interrupt):  # by a global repair
                yield from repair.elapse()
                self.bring_up([server], BROKEN)

    def _fail_together(self) -> Steps:
        while True:
            with suppress(simpy.Interrupt):  # no server is left to fail
                yield from self.global_up.elapse()
                self.take_down(self._servers.all, BROKEN)

    def _repair_together(self) -> Steps:
        while True:
            with suppress(simpy.Interrupt):  # no server is left to repair
                yield from self.global_repair.elapse()
                self.bring_up(self._servers.all, BROKEN)

    def _follow_outages(self) -> Steps:
        def edges(outage: spec.Outage) -> Iterator[tuple[int, Kind, spec.Outage]]:
            for start, end in outage.spans():
                yield self._env.clock.ticks(start), Kind.FAILURE, outage
                yield self._env.clock.ticks(end), Kind.REPAIR, outage

        when = itemgetter(0, 1)
        for (tick, kind), group in groupby(merge(*map(edges, self._node.station.outages), key=when), key=when):
            outages = [outage for *_, outage in group]
            yield Timeout(self._env).at(tick, kind.priority(self._node.index) + 1)
            if kind is Kind.FAILURE:
                self._outages += outages
                self.take_down(list(filter(self._is_covered, self._servers.all)), OUTAGE, len(outages))
            else:
                for outage in outages:
                    self._outages.remove(outage)
                self.bring_up(list(filterfalse(self._is_covered, self._servers.all)), OUTAGE)

    def _is_covered(self, server: Server) -> bool:
        return any(not outage.servers or server.index + 1 in outage.servers for outage in self._outages)

    def take_down(self, servers: Sequence[Server], cause: str, outages: int = 1) -> None:
        self._node.outages += outages
        servers = [server for server in servers if cause not in server.down and cause not in server.put_off]
        self._turn_over(servers, cause)
        if self._node.station.interrupted == "finish":
            for server in servers:
                server.put_off.update([cause] if server.work.rate else [])
            servers = [server for server in servers if not server.put_off]
        self._go_down(servers, cause)
        self._node.send_lost(self._env.tick)

    def _take_effect(self, server: Server) -> None:
        causes, server.put_off = server.put_off, set()
        for cause in sorted(causes):
            self._go_down([server], cause)

    def _go_down(self, servers: Sequence[Server], cause: str) -> None:
        self._node.interrupt([server for server in servers if not server.down], self._env.tick)
        self._change(servers, cause, down=True)

    def bring_up(self, servers: Sequence[Server], cause: str) -> None:
        self._node.touch(self._env.tick)
        for server in servers if cause != BROKEN else ():
            server.put_off.discard(cause)  # it was missed
        servers = [server for server in servers if cause in server.down]
        self._turn_over(servers, cause)
        self._change(servers, cause, down=False)

    def _turn_over(self, servers: Sequence[Server], cause: str) -> None:
        """Have each server's process go on from its up time to its repair, or back."""
        for server in servers if cause == BROKEN else ():
            if (process := self.lives[server].process) is not self._env.active_process:
                process.interrupt()

    def _change(self, servers: Sequence[Server], cause: str, down: bool) -> None:
        for server in servers:
            with self._servers.changing(server):
                server.down ^= {cause}
            if cause == BROKEN:
                self._broken += 1 if down else -1
                if (repair := self.lives[server].repair).ends:
                    (self._crew.add if down else self._crew.remove)(repair)
        self._crew.assign()
        self._clocks_are_set = False
        if servers and (notify := self._node.flow.notify):
            notify("failure" if down else "repair", self._node, servers)

    def _run_clocks(self) -> None:
        """Once the network has settled: run just the up times and the global clocks that should run."""
        if self._clocks_are_set:
            return
        changed, wears = self._servers.changed, self._node.station.fails == "busy"
        self._clocks_are_set = not wears  # then they depend only on failures and repairs
        if wears and self._node.sharing.shares:
            before, self._shared = self._shared, set(self._node.sharing.serving())
            changed = changed | (before ^ self._shared)
        for server in changed:
            if life := self.lives.get(server):
                life.up.run_at(server.work.rate > 0 or server in self._shared if wears else not server.down)
        for clock, servers in ((self.global_up, len(self.lives) - self._broken), (self.global_repair, self._broken)):
            if servers and clock.ends:
                clock.run_at(1)
            elif clock.rate:
                clock.cancel()

    def fail_now(self, index: int | None, repair: int | None) -> bool:
        """End an up time that is running, the global one for None, and fix the time of the repair after it."""
        up, down = self.global_up, self.global_repair
        if index is not None:
            up, down, _ = self.lives[server := self._servers.all[index]]
            if BROKEN in server.put_off:
                return False
        if up.rate:
            up.load(0)
            if repair is not None and index is None:
                down.load(repair)  # its process has drawn already
            elif repair is not None:
                down.given = [repair]
        return bool(up.rate)
