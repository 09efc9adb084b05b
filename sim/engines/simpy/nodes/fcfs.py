"""The fast path: equal, reliable servers that take jobs in order of arrival, with no blocking in or out."""

import math
from collections import deque
from collections.abc import Iterator

from queuecheck.model.features import Feature as F, Support
from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.jobs import ClassState, Job, RunningNode, Visit
from queuecheck.sim.engines.simpy.timing import Level, Steps, Timeout

SUPPORT = Support(
    F.ROUTING, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.SEVERAL_SERVERS, F.SERVER_SPEEDS, F.CAPACITY,
    F.CLASS_CAPACITY, F.WHOLE_ADMISSION, F.EARLY_DROP, F.BLOCK_AFTER, F.BLOCK_BEFORE,
    F.CLASS_SWITCHING, F.ROUND_ROBIN, F.SHORTEST_QUEUE, F.SKIP_DOWN, F.LOST_ROUTING, F.ZERO_TIMES, F.INITIAL_JOBS,
    F.REPLAYED_SERVICE, F.UNLIMITED_SERVERS,
)  # fmt: skip


class FcfsNode(RunningNode):
    """Nothing can undo the start of a service here, so it need not wait for the network to settle."""

    def __init__(self, flow: Flow, station: Station) -> None:
        super().__init__(station, flow.layout, flow.random)
        self._flow, self._speed = flow, station.servers[0].speed if station.servers else 1
        self._waiting: deque[Visit] = deque()
        self._in_service: set[Visit] = set()
        self._idle: list[Timeout] = []
        self._unused = len(station.servers) or math.inf
        self.operative, self.on_duty = Level(len(station.servers) or 1), Level(len(station.servers) or 1)

    def _serve(self, service: Timeout) -> Steps:
        """One server, from when it is first needed."""
        env = self._flow.env
        while True:
            visit = yield service
            now = env.tick
            visit.served = now - visit.started
            self._flow.send_on(visit, visit.station_class.route, now)
            service = Timeout(env)
            if self._waiting:
                self._waiting[0].station_class.integrate(now)
                self._start(self._waiting.popleft(), service, now)
            else:
                self._idle.append(service)  # the next arrival starts it

    def _start(self, visit: Visit, service: Timeout, now: int) -> None:
        station_class = visit.station_class
        station_class.busy = station_class.in_service = station_class.in_service + 1
        visit.started = visit.since = now
        self._in_service.add(visit)
        duration = visit.work if self._speed == 1 else round(visit.work / self._speed)
        service.at(now + duration, self.completion_priority + visit.place, visit)

    def admit(self, job: Job, station_class: ClassState, now: int) -> None:
        station_class.integrate(now)
        visit = station_class.begin_visit(job, now)
        if self._idle:
            self._start(visit, self._idle.pop(), now)
        elif self._unused:
            self._unused -= 1
            self._start(visit, service := Timeout(self._flow.env), now)
            self._flow.env.process(self._serve(service))
        else:
            self._waiting.append(visit)

    def discharge(self, visit: Visit, now: int) -> Visit:
        station_class = visit.station_class
        station_class.integrate(now)
        station_class.busy = station_class.in_service = station_class.in_service - 1
        station_class.jobs -= 1
        self.jobs -= 1
        self._in_service.remove(visit)
        return visit

    def speeds(self) -> list[float]:
        return [station_class.in_service * self._speed for station_class in self.classes]

    def present(self, now: int) -> Iterator[tuple[Visit, int]]:
        return ((visit, visit.served_by(now)) for visit in (*self._in_service, *self._waiting))
