"""A job and a node, as a user's own processes and routing functions see them."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, get_args

import simpy

from queuecheck.model.errors import RequestError
from queuecheck.model.node import CutShort
from queuecheck.model.spec import limits
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.sim.engines.simpy.jobs import ClassState, Job, Visit
from queuecheck.sim.engines.simpy.nodes.breakdowns import BROKEN, Breakdowns
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.nodes.servers import Server
from queuecheck.sim.engines.simpy.nodes.shifts import change_shift
from queuecheck.sim.engines.simpy.timing import Environment, Kind, Timeout

_STOPPED = "stopped by a process"


@dataclass(frozen=True)
class JobView:
    """A job at a node: the value of a node's `arrival()`, `departure()` and `loss()`, and what a routing is given.

    >>> def time_stays(env, network):
    ...     while True:
    ...         job = yield network.nodes["desk"].departure()
    ...         network.record("stay", env.now - job.arrived)
    """

    number: int
    """From 0, in order of arrival from outside."""
    job_class: str
    node: str
    entered: float
    """When it came to the network."""
    arrived: float
    """When it came to this node."""
    data: dict[str, Any]
    """Yours to fill. It goes with the job from node to node."""


def view_job(env: Environment, job: Job, station_class: ClassState, arrived: int) -> JobView:
    job.data = {} if job.data is None else job.data
    entered, time = job.entered, env.clock.time
    return JobView(job.number, station_class.job_class, station_class.node.name, time(entered), time(arrived), job.data)


def whole_number(what: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        raise RequestError(f"{what} is {shown(value)}; give a whole number from {least} to {most:,}")
    return int(value)


class NodeView:
    """A running node, as `network.nodes[NAME]`: its state, events to wait for, and ways to change its servers.

    Servers are numbered from 1, as in a model's outages. A change takes effect before the call returns.

    >>> def service_after_every_job(env, network):
    ...     press = network.nodes["press"]
    ...     while True:
    ...         yield press.departure()
    ...         press.fail()
    ...         yield env.timeout(0.1)
    ...         press.repair()
    """

    def __init__(
        self, node: GeneralNode, breakdowns: Breakdowns, change: Callable[[GeneralNode], AbstractContextManager[None]]
    ) -> None:
        self._env, self._node, self._breakdowns, self._change = node.flow.env, node, breakdowns, change
        self._awaited: dict[str, simpy.Event | None] = {}
        self._all_stopped = False

    @property
    def name(self) -> str:
        return self._node.name

    @property
    def jobs(self) -> int:
        """The jobs present, those in service included."""
        return self._node.jobs

    @property
    def queue(self) -> int:
        """The jobs present that are not being served."""
        return self._node.jobs - sum(station_class.in_service for station_class in self._node.classes)

    def jobs_of(self, job_class: str) -> int:
        """The jobs of one class that are present."""
        jobs = {station_class.job_class: station_class.jobs for station_class in self._node.classes}
        if job_class not in jobs:
            raise RequestError(f"no class {shown(job_class)} comes to node {self.name!r}; {suggest(job_class, jobs)}")
        return jobs[job_class]

    @property
    def servers(self) -> int:
        """The servers on duty, without those that only finish a job. Unlimited servers count as one."""
        return sum(server.on_duty and not server.overtime for server in self._node.servers.all)

    @property
    def operative(self) -> int:
        """Those of the `servers` that are not down."""
        return sum(server.operative and not server.overtime for server in self._node.servers.all)

    @property
    def speeds(self) -> tuple[float, ...]:
        """The speed of each server, on duty or not."""
        return tuple(server.speed for server in self._node.servers.all)

    def fail(self, *servers: int) -> None:
        """Take servers down, all or those named, until a process repairs them. Their jobs meet `interrupted`."""
        with self._change(self._node):
            self._all_stopped |= not servers
            if working := [server for server in self._named(servers) if _STOPPED not in server.down | server.put_off]:
                self._breakdowns.take_down(working, _STOPPED)

    def repair(self, *servers: int) -> None:
        """Bring servers up, all or those named, whether `fail` or a random failure took them down.

        They are then as good as new: each draws a new up time, even if it was not down.
        """
        with self._change(self._node):
            self._all_stopped &= bool(servers)
            named = self._named(servers)
            self._breakdowns.bring_up(named, _STOPPED)
            self._breakdowns.bring_up(named, BROKEN)
            for life in filter(None, map(self._breakdowns.lives.get, named)):
                life.up.load(next(life.up.times))

    def set_servers(self, count: int, shift_end: CutShort = "finish") -> None:
        """Put the first `count` servers on duty. Any beyond the model's are like the last that it lists.

        A job whose server goes off duty moves to a free one, or else meets `shift_end`, as at the end of a shift.
        """
        node, choices = self._node, get_args(CutShort)
        count = whole_number("the count of servers", count, 0, limits.SERVERS)
        if shift_end not in choices:
            raise RequestError(f"shift_end is {shown(shift_end)}; give one of {', '.join(choices)}")
        if node.station.unlimited_servers:
            raise RequestError(f"node {self.name!r} has unlimited servers; give it a count in the model, or use fail()")
        with self._change(node):
            last = node.station.servers[-1]
            for _ in range(len(node.servers.all), count):
                self._breakdowns.add(server := node.add_server(last.speed), last)
                self._breakdowns.take_down([server] * self._all_stopped, _STOPPED, outages=0)
            change_shift(node, count, shift_end, self._env.tick)

    def set_speed(self, speed: float, *servers: int) -> None:
        """Set the work that servers do per unit time, all or those named. Jobs keep the work that is done."""
        if not isinstance(speed, Real) or not 0 < speed < math.inf:
            raise RequestError(f"the speed is {shown(speed)}; give a positive number, or stop servers with fail()")
        with self._change(self._node):
            for server in self._named(servers):
                with self._node.servers.changing(server):
                    server.speed = float(speed)

    def _named(self, numbers: Sequence[int]) -> list[Server]:
        listed = self._node.servers.all
        chosen = {whole_number(f"the server at node {self.name!r}", number, 1, len(listed)) for number in numbers}
        return [listed[number - 1] for number in sorted(chosen)] or list(listed)

    def arrival(self) -> simpy.Event:
        """The event that the next job is admitted. Its value is a `JobView`."""
        return self._next("arrival")

    def departure(self) -> simpy.Event:
        """The event that the next job leaves, served. Its value is a `JobView`."""
        return self._next("departure")

    def loss(self) -> simpy.Event:
        """The event that the next job is refused or lost here, or gives up. Its value is a `JobView`."""
        return self._next("loss")

    def failure(self) -> simpy.Event:
        """The event that servers next go down, for any reason. Its value is the tuple of their numbers."""
        return self._next("failure")

    def recovery(self) -> simpy.Event:
        """The event that a repair or an outage next ends. Its value is the tuple of the servers' numbers."""
        return self._next("repair")

    def _next(self, kind: str) -> simpy.Event:
        event = self._awaited[kind] = self._awaited.get(kind) or self._env.event()
        return event

    def _announce(self, kind: str, about: Any) -> None:
        """Each notice is an event of its own, so that a process that waits in a loop misses no job of a batch."""

        def deliver(notice: simpy.Event) -> None:
            event, self._awaited[kind] = self._awaited[kind], None
            if event:
                event.succeed(notice.value)

        if kind in self._awaited:
            if isinstance(about, Visit):
                value: object = view_job(self._env, about.job, about.station_class, about.arrived)
            else:
                value = tuple(sorted(server.index + 1 for server in about))
            Timeout(self._env).at(self._env.tick, Kind.NOTICE.priority(), value).callbacks.append(deliver)
