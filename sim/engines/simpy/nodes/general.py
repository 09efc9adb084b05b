"""A node with any mix of features. It joins the waiting line, the servers and the sharing."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import simpy

from queuecheck.model.node import CutShort
from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.flow import Flow, Routers
from queuecheck.sim.engines.simpy.jobs import Chooser, ClassState, Job, RunningNode, Visit, by_place
from queuecheck.sim.engines.simpy.nodes.servers import Server, Servers
from queuecheck.sim.engines.simpy.nodes.sharing import Deadlines, Share, Sharing
from queuecheck.sim.engines.simpy.nodes.waiting import WaitingLine
from queuecheck.sim.engines.simpy.timing import Kind, Steps
from queuecheck.sim.engines.tallies import Outcome


class Blocked(NamedTuple):
    turn: int
    routers: Routers
    target: ClassState
    server: Server | None


class GeneralNode(RunningNode):
    """Events only change who is here and which servers work. The network then calls `allocate` and `start_services`."""

    def __init__(self, flow: Flow, station: Station, unsettled: "dict[int, GeneralNode]") -> None:
        super().__init__(station, flow.layout, flow.random)
        self.flow, self._env, self._unsettled = flow, flow.env, unsettled
        self.servers = Servers(flow.env, self)
        self.sharing = Sharing(flow.env, self, self.servers)
        self.waiting = WaitingLine(station, self.classes, flow.random.uniforms("order", self.name))
        self.visits_of: dict[ClassState, OrderedDict[Visit, None]] = {each: OrderedDict() for each in self.classes}
        """All that are here, in order of arrival."""
        self.blocked: dict[Visit, Blocked] = {}
        """The served jobs that wait here for room at another node."""
        self.followers: list[Callable[[], None]] = []
        """To be called once it has settled, for the clocks that depend on it."""
        self._only_fills = not (self.sharing.pools or station.discipline == "preemptive")
        """Whether a job keeps its server, whoever comes."""
        self._lost: list[Visit] = []
        self._batch_sizes = flow.random.choices(station.service_batch, "service batch", self.name)
        self._patience = Deadlines(flow.env, Kind.PATIENCE.priority(self.index))
        for speed in [server.speed for server in station.servers] or [1.0]:
            self.add_server(speed)
        for share in self.sharing.shares.values():
            self._env.process(self._serve_share(share))
        if any(each.spec.patience for each in self.classes):
            self._env.process(self._lose_patience())
            self.followers.append(lambda: self._patience.run_at(1))

    def add_server(self, speed: float) -> Server:
        self.touch(self._env.tick)
        server = Server(self._env, len(self.servers.all), speed)
        self.servers.all.append(server)
        with self.servers.changing(server):
            server.on_duty = True
        self._env.process(self._serve(server))
        return server

    def _serve(self, server: Server) -> Steps:
        while True:
            try:
                yield from server.work.wait()
            except simpy.Interrupt:
                continue  # the job lost this server: by a failure, a preemption or a move
            visit, now = server.visit, self._env.tick
            assert visit, "only a job's work runs out"
            self.touch(now)
            self.servers.vacate(visit, now)
            self._depart(visit, server, now)

    def _serve_share(self, share: Share) -> Steps:
        while True:
            visit = yield from share.wait()
            self.touch(now := self._env.tick)
            share.leave(visit, now)
            self._depart(visit, self.sharing.used[-1] if self.station.servers else None, now)
            if not (share.visits and self.servers.free):
                self.sharing.pool = None  # it is done, or a blocked job took its last server: neither is a preemption

    def _lose_patience(self) -> Steps:
        while True:
            visit = yield from self._patience.wait()
            self._patience.discard(visit.turn)
            self._patience.run_at(1)
            if visit.started is None and visit not in self.blocked:
                self._remove(visit, self._env.tick)
                self.flow.lose(visit, self._env.tick, Outcome.ABANDONED)

    def touch(self, now: int) -> None:
        """This comes before any change, and has the network settle the node afterwards."""
        if self.index not in self._unsettled:
            self._unsettled[self.index] = self
            for station_class in self.classes:
                station_class.integrate(now)

    @property
    def takers(self) -> int:
        return (
            sum(each.operative and not each.overtime for each in self.servers.all)
            if self.station.shifts
            else super().takers
        )

    def admit(self, job: Job, station_class: ClassState, now: int) -> None:
        pushed_out = None
        if self.jobs >= self.capacity:
            newest = (next(reversed(visits)) for visits in self.visits_of.values() if visits)
            pushed_out = max(newest, key=lambda visit: (visit.station_class.spec.priority, visit.turn))
            self._remove(pushed_out, now)
        visit = self._begin_visit(job, station_class, now)
        if share := self.sharing.shares.get(station_class):
            share.join(visit, now)
        else:
            self.waiting.add(visit)
        if station_class.spec.patience:
            self._patience.add(visit.turn, visit, next(station_class.patience_times))
        if pushed_out:
            self.flow.lose(pushed_out, now, Outcome.ABORTED)

    def _begin_visit(self, job: Job, station_class: ClassState, now: int) -> Visit:
        self.touch(now)
        visit = station_class.begin_visit(job, now)
        self.visits_of[station_class][visit] = None
        if self.flow.notify:
            self.flow.notify("arrival", self, visit)
        return visit

    def discharge(self, visit: Visit, now: int) -> Visit | None:
        self.touch(now)
        station_class = visit.station_class
        station_class.jobs -= 1
        self.jobs -= 1
        del self.visits_of[station_class][visit]
        if station_class.spec.patience:
            self._patience.discard(visit.turn)
        return visit

    def _depart(self, served: Visit, server: Server | None, now: int) -> None:
        """Send on a served job or bulk, and any companions. Those that are blocked keep the `server`."""
        last_turn = self.visits
        for visit in served.members:
            if visit in self.visits_of[visit.station_class]:  # unless the move of another pushed it out
                self._send_on(visit, visit.station_class.route, server, served, now)
        for _ in range(1, next(self._batch_sizes)):
            candidates = self.waiting.companion(last_turn), *self.sharing.companions(last_turn)
            if not (companion := min(filter(None, candidates), key=by_place, default=None)):
                break
            self._withdraw(companion, now)
            self._send_on(companion, companion.station_class.route, server, served, now)

    def _send_on(self, visit: Visit, route: Chooser, server: Server | None, served: Visit, now: int) -> None:
        if way := self.flow.send_on(visit, route, now):
            blocked = self.blocked[visit] = Blocked(next(self.flow.turns), *way, server)
            blocked.target.awaited_by.append(visit)
            if server:
                self.servers.hold(server, served.station_class, 1)

    def release(self, visit: Visit, now: int) -> None:
        """Move a blocked job on."""
        _, routers, target, _ = self.blocked[visit]
        self._withdraw(visit, now)
        self.flow.move(visit, routers, target, now)

    def _withdraw(self, visit: Visit, now: int) -> None:
        """Take a job from wherever it waits, is served or is blocked."""
        self.touch(now)
        if blocked := self.blocked.pop(visit, None):
            blocked.target.awaited_by.remove(visit)
            if blocked.server:
                self.servers.hold(blocked.server, visit.station_class, -1)
            return
        if bulk := visit.bulk:
            bulk.let_go(visit, now)
            if bulk.members:
                self.servers.changed.update(filter(None, [self.servers.server_of.get(bulk)]))
                return
            visit = bulk
        if share := self.sharing.shares.get(visit.station_class):
            share.leave(visit, now)
        elif visit in self.servers.server_of:
            self.servers.vacate(visit, now)
        else:
            self.waiting.discard(visit)

    def _remove(self, visit: Visit, now: int) -> None:
        self._withdraw(visit, now)
        self.discharge(visit, now)

    def interrupt(self, failing: Sequence[Server], now: int) -> None:
        """Deal with the jobs on servers that are about to go down."""
        self.touch(now)
        policy = self.station.interrupted
        shares = self.sharing.struck_by(set(failing)) if self.sharing.used else []
        for visit, server in [(server.visit, server) for server in failing if server.visit]:
            if self.station.migrate or server.overtime or policy == "lost":
                self.stop(visit, policy, now)
            else:  # it waits at this server for the repair
                visit.left = server.work.cancel()
                visit.meet(policy)
                server.work.load(visit.left)
        for share in shares:
            self._stop_share(share, policy, now)

    def stop(self, visit: Visit, policy: CutShort, now: int) -> None:
        """Take a job's server away."""
        self.servers.vacate(visit, now)
        if policy == "lost":
            self._lost += visit.members
        else:
            visit.meet(policy)
            self.waiting.put_back(visit)

    def _stop_share(self, share: Share, policy: CutShort, now: int) -> None:
        if policy == "lost":
            for visit in list(share.visits.values()):
                share.leave(visit, now)
                self._lost.append(visit)
        elif policy != "resume":
            share.start_over(policy)

    def send_lost(self, now: int) -> None:
        """Jobs that a change has lost go, best first, once it is complete: their route may lead back here."""
        lost, self._lost = self._lost, []
        for visit in sorted(lost, key=by_place):
            if visit in self.visits_of[visit.station_class]:
                self.discharge(visit, now)
                self.flow.lose(visit, now, Outcome.ABORTED)

    def allocate(self, now: int) -> None:
        """Give the servers to the best jobs."""
        servers, sharing, station = self.servers, self.sharing, self.station
        free, preemptive, waiting = servers.free, station.discipline == "preemptive", self.waiting
        if self._only_fills and not (free and (waiting.new or waiting.returned)) and len(servers.speeds) <= 1:
            return
        pool = sharing.best_pool() if sharing.pools else None
        while pool and preemptive and (worst := servers.displaceable(pool.station_class.rank)):
            self.stop(worst, station.preempted, now)
        newcomers: list[Visit] = []
        while (len(newcomers) < len(free) or preemptive) and (visit := waiting.best()):
            rank = visit.station_class.rank
            if pool and rank > pool.station_class.rank:
                break
            if len(newcomers) == len(free):
                if not (worst := servers.displaceable(rank)):
                    break
                self.stop(worst, station.preempted, now)
            elif station.migrate:
                newcomers.append(waiting.take(visit))
            else:
                servers.give(waiting.take(visit))
        if station.migrate and len(servers.speeds) > 1:
            servers.match(newcomers, now)
        else:
            for visit in sorted(newcomers, key=by_place) if len(newcomers) > 1 else newcomers:
                servers.give(visit)
        earlier, sharing.pool = sharing.pool, pool if free else None
        if earlier and earlier is not sharing.pool:
            self._stop_share(earlier, station.preempted, now)
        if self._lost:
            self.send_lost(now)

    def set_stalled(self, station_class: ClassState, stalled: bool, now: int) -> None:
        self.touch(now)
        station_class.stalled = stalled
        for visit, server in list(self.servers.server_of.items()):
            self.servers.changed.add(server)
            if server.overtime and visit.stalled:
                self.stop(visit, "resume", now)
            elif server.put_off and visit.stalled:
                self.servers.take_effect(server)

    def start_services(self, now: int) -> None:
        """Once the network has settled: start and stop services, and the clocks that depend on them."""
        if self.servers.changed:
            self.servers.start_services(now)
        if self.sharing.shares:
            self.sharing.start_services(now)
        for follow in self.followers:
            follow()
        self.servers.changed.clear()

    def speeds(self) -> list[float]:
        shares = self.sharing.shares
        return [
            shares[each].countdown.rate * each.in_service if each in shares else self.servers.speed_for(each)
            for each in self.classes
        ]

    def present(self, now: int) -> Iterator[tuple[Visit, int]]:
        for station_class, visits in self.visits_of.items():
            share = self.sharing.shares.get(station_class)
            yield from ((visit, visit.served_by(share.time_served(now) if share else now)) for visit in visits)
