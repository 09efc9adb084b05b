"""How jobs enter the network, pass from node to node, are lost, and leave."""

from collections.abc import Callable
from itertools import count
from typing import Any

from queuecheck.model.components.routing import Target
from queuecheck.sim.engines import replication
from queuecheck.sim.engines.simpy.jobs import Chooser, ClassState, Job, RunningNode, Visit
from queuecheck.sim.engines.simpy.recorder import NetworkTotals, Recorder
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.timing import Environment
from queuecheck.sim.engines.tallies import Layout, Outcome

Routers = tuple[ClassState, ...]
"""Those that a job passes on its way."""

# Looking a member up on its enum is slow enough to show in a run.
_MOVED, _EXITED = Outcome.MOVED, Outcome.EXITED
_MOST_ROUTERS = 10_000


class Flow:
    """The jobs' side of one replication, with what all its parts share."""

    def __init__(self, env: Environment, layout: Layout, random: Randomness, recorder: Recorder) -> None:
        self.env, self.layout, self.random, self.recorder = env, layout, random, recorder
        self.nodes: dict[str, RunningNode] = {}
        self.classes: dict[tuple[str, str], ClassState] = {}
        self.totals = NetworkTotals(layout.followed_classes)
        self._follows_jobs = layout.follows_jobs
        self.arrivals = self.jobs = self.tasks = 0
        """The jobs from outside and the cycles of closed jobs so far; and the jobs and tasks in the network."""
        self._numbers, self.turns = count(), count()
        """For jobs as they arrive, and as they are blocked."""
        self.notify: Callable[[str, RunningNode, Any], None] | None = None
        """Tells users' processes of an event at a node."""

    def class_at(self, target: Target) -> ClassState:
        """A task of any class may come to a join, which then finds the class of its job."""
        return self.classes.get(target) or self.nodes[target.node].classes[0]

    @property
    def fullest(self) -> RunningNode:
        return max(self.nodes.values(), key=lambda node: node.jobs)

    def offer(
        self, route: Chooser, entry_class: int, size: int, now: int, data: Any = None, *, may_drop: bool = True
    ) -> int:
        """A batch from outside. Returns how many of its jobs the node admits."""
        jobs = [Job(next(self._numbers), now, entry_class, data and dict(data)) for _ in range(size)]
        self.arrivals += size
        self.jobs += size
        if self._follows_jobs:
            self.totals.enter(entry_class, size, now)
        routers, target = self._follow(route(jobs[0], None), jobs[0], None)
        sums = (target or routers[0]).sums
        sums.outside_jobs += size
        sums.outside_batches += 1
        for job in jobs if routers else ():
            self._pass(job, routers, now, exits=not target, leaves=not target)
        if not target:
            sums.routed -= size  # they came to the first router from outside
            return size
        dropped = target.can_refuse and may_drop and target.drops_early()
        shut = dropped or (size > 1 and target.node.station.admission == "whole" and target.room() < size)
        refused = []
        for job in jobs:
            if target.can_refuse and (shut or not target.room()):
                refused.append(job)
            else:
                target.node.admit(job, target, now)
        if refused:
            sums.outside_refused += len(refused)
            sums.outside_batches_cut += 1
            for job in refused:
                self._refuse(job, target, now, dropped)
            if self._follows_jobs:
                self.totals.cut_batch(refused)
        if self.jobs + self.tasks > replication.MOST_JOBS:
            raise replication.runaway_queue(self.fullest.name, self.fullest.jobs, self.env.now)
        return size - len(refused)

    def send_on(self, visit: Visit, route: Chooser, now: int) -> tuple[Routers, ClassState] | None:
        """Route a served job. If it is blocked, it stays, and the way that it waits to go is returned."""
        origin, dropped = visit.station_class, False
        routers: Routers = ()
        target = route(visit.job, visit)
        if target and target.role == "router":
            routers, target = self._follow(target, visit.job, visit)
        if target and target.can_refuse and target is not origin:
            dropped = target.drops_early()
            may_wait = target.node is not origin.node and target.node.station.when_full != "lose"
            if may_wait and not dropped and not target.room():
                return routers, target
        self.move(visit, routers, target, now, dropped)
        return None

    def move(self, visit: Visit, routers: Routers, target: ClassState | None, now: int, dropped: bool = False) -> None:
        origin, exits = visit.station_class, not (target or routers)
        if ended := origin.node.discharge(visit, now):
            origin.sums.completed += 1
            origin.sums.exited += exits
            self._log(ended, now, _EXITED if exits else _MOVED, exits)
        if routers:
            self._pass(visit.job, routers, now, exits=not target, leaves=not target)
        if target:
            self._arrive(visit.job, target, now, dropped)

    def lose(self, visit: Visit, now: int, outcome: Outcome) -> None:
        """Send a job that a node has refused or discharged along that node's `lost_routing`."""
        job, sums = visit.job, visit.station_class.sums
        sums.aborted += outcome is Outcome.ABORTED
        sums.abandoned += outcome is Outcome.ABANDONED
        routers, target = self._follow(visit.station_class.lost_route(job, None), job, None)
        self._log(visit, now, outcome, leaves=not target)
        self._pass(job, routers, now, exits=not target, leaves=False)
        if target:
            self._arrive(job, target, now, target.drops_early())

    def _follow(self, target: ClassState | None, job: Job, visit: Visit | None) -> tuple[Routers, ClassState | None]:
        """Through any routers, to a destination."""
        routers: Routers = ()
        while target and target.role == "router":
            if len(routers) > _MOST_ROUTERS:  # only a routing function can go round like this
                raise replication.stopped_clock(target.node.name, self.env.now)
            routers, target = (*routers, target), target.route(job, visit)
        return routers, target

    def _pass(self, job: Job, routers: Routers, now: int, exits: bool, leaves: bool) -> None:
        """Count the visits to routers. A lost job that one of them sends out has left the network already."""
        for place, router in enumerate(routers, 1):
            last = exits and place == len(routers)
            router.sums.routed += 1
            router.sums.completed += 1
            router.sums.exited += last
            visit = Visit(job, router, now)
            visit.started = now
            self._log(visit, now, _EXITED if last else _MOVED, last and leaves)

    def _arrive(self, job: Job, target: ClassState, now: int, dropped: bool) -> None:
        if target.role != "join":  # which counts a job once, however many tasks it has
            target.sums.routed += 1
        if target.can_refuse and (dropped or not target.room()):
            target.sums.routed_refused += 1
            self._refuse(job, target, now, dropped)
        else:
            target.node.admit(job, target, now)

    def _refuse(self, job: Job, target: ClassState, now: int, dropped: bool) -> None:
        if target.replays:
            next(target.service_times)  # the rows of a log stay together
        self.lose(Visit(job, target, now), now, Outcome.DROPPED if dropped else Outcome.REFUSED)

    def _log(self, visit: Visit, now: int, outcome: Outcome, leaves: bool) -> None:
        """A visit has ended or was refused, and with it the job `leaves` the network or not."""
        job, origin, served = visit.job, visit.station_class, outcome is _MOVED or outcome is _EXITED
        self.jobs -= leaves
        cycle_ends = served and job.entry_class in origin.ends_cycles_of
        if self._follows_jobs:
            self.totals.end_visit(visit, now, outcome, leaves, cycle_ends)
        if self.recorder.watches_jobs:
            last = cycle_ends or (leaves and (served or job.admitted))
            self.recorder.end_visit(job, origin.index, visit.arrived, visit.started, now, visit.served, outcome, last)
        if self.notify:
            self.notify("departure" if served else "loss", origin.node, visit)
        if cycle_ends:
            self.arrivals += 1
            job.entered = now
