"""When servers fail and when they are repaired: at random, all together, or by a script."""

from bisect import insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

import simpy

from queuecheck.model import node as spec
from queuecheck.model.distributions.base import Distribution
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.jobs import RunningNode
from queuecheck.sim.engines.simpy.nodes.servers import Server, Servers
from queuecheck.sim.engines.simpy.timing import Countdown, Kind, Steps, Timeout

BROKEN = "broken"
"""In `Server.down`: it failed at random, and waits for a repair."""


class Period(Countdown):
    """An up time or a repair time. Without a distribution it never ends."""

    def __init__(self, flow: Flow, node: RunningNode, time: Distribution | None, kind: Kind, server: int = -1) -> None:
        self.priority, self.ends = kind.priority(node.index) + 1 + server, time is not None
        super().__init__(flow.env, self.priority)
        self.times = flow.random.times(time, "global " * (server < 0) + kind.name.lower(), node.name, server)
        self.given: list[int] = []
        """A time to take in place of the next that is drawn."""

    def elapse(self) -> Steps:
        return self.wait(self.given.pop() if self.given else next(self.times))


class Crew:
    """The repairers, and which of the repairs they work on."""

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
    """`interrupt` deals with the jobs on servers that are about to go down, and comes before any change."""

    def __init__(
        self, flow: Flow, node: RunningNode, servers: Servers, interrupt: Callable[[Sequence[Server]], None]
    ) -> None:
        self._flow, self._env, self._node, self._servers, self._interrupt = flow, flow.env, node, servers, interrupt
        station = node.station
        self._crew = Crew(station.repairers, station.repair_order)
        self.lives: dict[Server, Life] = {}
        self._broken = 0
        self.wears = station.fails == "busy"
        self._shared: set[Server] = set()
        self.global_up = Period(flow, node, station.global_failure, Kind.FAILURE)
        self.global_repair = Period(flow, node, station.global_repair, Kind.REPAIR)
        if station.global_failure:
            self._env.process(self._fail_together())
        if station.global_repair:
            self._env.process(self._repair_together())
        if station.outages:
            self._env.process(self._follow_outages())

    def add(self, server: Server, own: spec.Server) -> None:
        if own.failure or self.global_up.ends:
            up = Period(self._flow, self._node, own.failure, Kind.FAILURE, server.index)
            repair = Period(self._flow, self._node, own.repair, Kind.REPAIR, server.index)
            self.lives[server] = Life(up, repair, self._env.process(self._break_down(server, up, repair)))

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
                self.take_down([server for server in self.lives if BROKEN not in server.down], BROKEN)

    def _repair_together(self) -> Steps:
        while True:
            with suppress(simpy.Interrupt):  # no server is left to repair
                yield from self.global_repair.elapse()
                self.bring_up([server for server in self.lives if BROKEN in server.down], BROKEN)

    def _follow_outages(self) -> Steps:
        events: dict[tuple[int, Kind], list[spec.Outage]] = defaultdict(list)
        for outage in self._node.station.outages:
            events[self._env.clock.ticks(outage.start), Kind.FAILURE].append(outage)
            events[self._env.clock.ticks(outage.end), Kind.REPAIR].append(outage)
        for (tick, kind), outages in sorted(events.items()):
            yield Timeout(self._env).at(tick, kind.priority(self._node.index))
            listed = self._servers.all
            servers = [
                listed[n - 1] for each in outages for n in sorted(set(each.servers)) or range(1, len(listed) + 1)
            ]
            if kind is Kind.FAILURE:
                self.take_down(servers, "outage", len(outages))
            else:
                self.bring_up(servers, "outage")

    def take_down(self, servers: Sequence[Server], cause: str, outages: int = 1) -> None:
        self._node.outages += outages
        self._interrupt(servers)
        self._change(servers, cause, down=True)

    def bring_up(self, servers: Sequence[Server], cause: str) -> None:
        self._interrupt([])
        self._change(servers, cause, down=False)

    def renew(self, servers: Iterable[Server]) -> None:
        for life in filter(None, map(self.lives.get, servers)):
            life.up.load(next(life.up.times))

    def _change(self, servers: Sequence[Server], cause: str, down: bool) -> None:
        for server in servers:
            with self._servers.changing(server):
                server.down = server.down | {cause} if down else server.down - {cause}
            if cause == BROKEN:
                _, repair, process = self.lives[server]
                self._broken += 1 if down else -1
                if repair.ends:
                    (self._crew.add if down else self._crew.remove)(repair)
                if process is not self._env.active_process:
                    process.interrupt()
        self._crew.assign()
        if self._flow.notify:
            self._flow.notify("failure" if down else "repair", self._node, servers)

    def run_clocks(self, shared: Iterable[Server]) -> None:
        """Once the network has settled: run just the up times and the global clocks that should run."""
        before, self._shared = self._shared, set(shared) if self.wears else self._shared
        for server in (*self._servers.changed, *(before ^ self._shared)):
            if life := self.lives.get(server):
                serving = server.work.rate > 0 or server in self._shared
                life.up.run_at(serving if self.wears else not server.down)
        for clock, servers in ((self.global_up, len(self.lives) - self._broken), (self.global_repair, self._broken)):
            if servers and clock.ends:
                clock.run_at(1)
            elif clock.rate:
                clock.cancel()
