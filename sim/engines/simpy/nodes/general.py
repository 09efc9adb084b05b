"""A node with any mix of features. It joins the waiting line, the servers, the sharing and the breakdowns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import simpy

from queuecheck.model import node as spec
from queuecheck.model.node import InterruptionPolicy
from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.jobs import ClassState, Job, RunningNode, Visit
from queuecheck.sim.engines.simpy.nodes.breakdowns import Breakdowns
from queuecheck.sim.engines.simpy.nodes.servers import Server, Servers, by_place
from queuecheck.sim.engines.simpy.nodes.sharing import Share, Sharing
from queuecheck.sim.engines.simpy.nodes.waiting import WaitingLine
from queuecheck.sim.engines.simpy.timing import Steps


class Blocked(NamedTuple):
    turn: int
    target: ClassState
    server: Server | None


class GeneralNode(RunningNode):
    """Events only change who is here and which servers work. The network then calls `allocate` and `start_services`."""

    def __init__(self, flow: Flow, station: Station, unsettled: "dict[int, GeneralNode]") -> None:
        super().__init__(station, flow.layout, flow.random)
        self._flow, self._env, self._unsettled = flow, flow.env, unsettled
        self.servers = Servers(flow.env, self)
        self.sharing = Sharing(flow.env, self, self.servers)
        self.waiting = WaitingLine(each for each in self.classes if each not in self.sharing.shares)
        self.breakdowns = Breakdowns(flow, self, self.servers, self._interrupt)
        self.blocked: dict[Visit, Blocked] = {}
        """The served jobs that wait here for room at another node."""
        self.followers: list[Callable[[], None]] = []
        """To be called once it has settled: the sources whose rate depends on it."""
        self._batch_sizes = flow.random.choices(station.service_batch, "service batch", self.name)
        self.touch(0)
        for own in station.servers or [spec.Server()]:
            self.add_server(own)
        for share in self.sharing.shares.values():
            self._env.process(self._serve_share(share))

    def add_server(self, own: spec.Server) -> Server:
        server = Server(self._env, len(self.servers.all), own.speed)
        self.servers.all.append(server)
        with self.servers.changing(server):
            server.on_duty = True
        self.breakdowns.add(server, own)
        self._env.process(self._serve(server))
        return server

    def _serve(self, server: Server) -> Steps:
        while True:
            with suppress(simpy.Interrupt):  # the job lost this server: by a failure, a preemption or a move
                yield from server.work.wait()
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

    def touch(self, now: int) -> None:
        """This comes before any change, and has the network settle the node afterwards."""
        if self.index not in self._unsettled:
            self._unsettled[self.index] = self
            for station_class in self.classes:
                station_class.integrate(now)

    def admit(self, job: Job, station_class: ClassState, now: int) -> None:
        self.touch(now)
        station_class.jobs += 1
        self.jobs += 1
        self.visits += 1
        visit = Visit(job, station_class, now)
        if share := self.sharing.shares.get(station_class):
            share.join(visit, now)
        else:
            self.waiting.add(visit)
        if self._flow.notify:
            self._flow.notify("arrival", self, (job, station_class, now))

    def discharge(self, visit: Visit, now: int) -> None:
        self.touch(now)
        visit.station_class.jobs -= 1
        self.jobs -= 1

    def _depart(self, first: Visit, server: Server | None, now: int) -> None:
        """Send on a served job and its companions. Those that are blocked keep the `server`."""
        visit: Visit | None = first
        size, earlier_visits = next(self._batch_sizes), self.visits
        while visit:
            if target := self._flow.send_on(visit, now):
                self.blocked[visit] = Blocked(next(self._flow.turns), target, server)
                target.awaited_by.append(visit)
                if server:
                    self.servers.hold(server, first.station_class, 1)
            size -= 1
            visit = self._take_companion(earlier_visits, now) if size else None

    def _take_companion(self, earlier_visits: int, now: int) -> Visit | None:
        heads = self.waiting.heads() + self.sharing.waiting_heads()
        earlier = (head for head in heads if head.place - head.station_class.first_place <= earlier_visits)
        visit = min((head for head in earlier if not head.station_class.lacks_room_ahead()), key=by_place, default=None)
        if visit and (share := self.sharing.shares.get(visit.station_class)):
            share.leave(visit, now)
        elif visit:
            self.waiting.remove(visit)
        return visit

    def release(self, visit: Visit, now: int) -> None:
        """Move a blocked job on."""
        self.touch(now)
        _, target, server = self.blocked.pop(visit)
        if server:
            self.servers.hold(server, visit.station_class, -1)
        self._flow.move(visit, target, now)

    def _interrupt(self, failing: Sequence[Server]) -> None:
        self.touch(now := self._env.tick)
        shares = self.sharing.struck_by(set(failing)) if self.sharing.used else []
        for visit in sorted((server.visit for server in failing if server.visit), key=by_place, reverse=True):
            self.stop(visit, self.station.interrupted, now)
        for share in shares:
            self._stop_share(share, self.station.interrupted, now)

    def stop(self, visit: Visit, policy: InterruptionPolicy, now: int) -> None:
        """Take a job's server away."""
        self.servers.vacate(visit, now)
        if policy == "lost":
            self._flow.abort(visit, now)
            return
        if policy != "resume":
            visit.start_over(policy == "resample")
        self.waiting.add(visit)

    def _stop_share(self, share: Share, policy: InterruptionPolicy, now: int) -> None:
        if policy == "lost":
            for visit in list(share.visits.values()):
                share.leave(visit, now)
                self._flow.abort(visit, now)
        elif policy != "resume":
            share.start_over(policy == "resample")

    def allocate(self, now: int) -> None:
        """Give the servers to the best jobs."""
        servers, sharing, policy = self.servers, self.sharing, self.station.preempted
        free, preemptive = servers.free, self.station.discipline == "preemptive"
        pool = sharing.best_pool() if sharing.shares else None
        while pool and preemptive and (worst := servers.displaceable(pool.station_class.rank)):
            self.stop(worst, policy, now)
        newcomers: list[Visit] = []
        while (len(newcomers) < len(free) or preemptive) and (visit := self.waiting.best()):
            rank = visit.station_class.rank
            if pool and rank > pool.station_class.rank:
                break
            if len(newcomers) == len(free):
                if not (worst := servers.displaceable(rank)):
                    break
                self.stop(worst, policy, now)
            self.waiting.remove(visit)
            newcomers.append(visit)
        servers.allocate(newcomers, now)
        earlier, sharing.pool = sharing.pool, pool if free else None
        if earlier and earlier is not sharing.pool:
            self._stop_share(earlier, policy, now)

    def set_stalled(self, station_class: ClassState, stalled: bool, now: int) -> None:
        self.touch(now)
        station_class.stalled = stalled
        for visit, server in list(self.servers.server_of.items()):
            self.servers.changed.append(server)
            if server.overtime and visit.station_class.stalled:
                self.stop(visit, "resume", now)

    def start_services(self, now: int) -> None:
        """Once the network has settled: start and stop services and up times, and set what the classes integrate."""
        servers = self.servers
        servers.start_services(now)
        for each in self.classes:
            allocated = servers.allocated[each]
            each.busy = each.in_service = 0 if each.stalled else allocated
            each.blocked = servers.held_up[each] + allocated - each.in_service
        if self.sharing.shares:
            self.sharing.start_services(now)
        if self.breakdowns.lives:
            self.breakdowns.run_clocks(self.sharing.serving())
        for follow in self.followers:
            follow()
        servers.changed.clear()

    def speeds(self) -> list[float]:
        shares = self.sharing.shares
        return [
            shares[each].countdown.rate * each.in_service if each in shares else self.servers.speed_for(each)
            for each in self.classes
        ]

    def present(self, now: int) -> Iterator[tuple[Visit, int]]:
        for visit in (*self.servers.in_service, *self.waiting, *self.blocked):
            yield visit, visit.served_by(now)
        for share in self.sharing.shares.values():
            yield from ((visit, visit.served_by(int(share.time_served.area(now)))) for visit in share.visits.values())
