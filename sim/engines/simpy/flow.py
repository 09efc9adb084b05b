"""How jobs enter the network, pass from node to node, and leave."""

from collections.abc import Callable
from itertools import count
from typing import Any

from queuecheck.sim.engines import replication
from queuecheck.sim.engines.simpy.jobs import ClassState, Job, RunningNode, Visit
from queuecheck.sim.engines.simpy.recorder import Recorder
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.timing import Environment
from queuecheck.sim.engines.tallies import Layout, Outcome

# Looking a member up on its enum is slow enough to show in a run.
_MOVED, _EXITED = Outcome.MOVED, Outcome.EXITED


class Flow:
    """The jobs' side of one replication, with what all its parts share."""

    def __init__(self, env: Environment, layout: Layout, random: Randomness, recorder: Recorder) -> None:
        self.env, self.layout, self.random, self.recorder = env, layout, random, recorder
        self.nodes: dict[str, RunningNode] = {}
        self.classes: dict[tuple[str, str], ClassState] = {}
        self.offered = self.jobs = 0
        """The jobs from outside so far, and those in the network."""
        self.turns = count()
        """Numbers the jobs that are blocked, in the order in which they are."""
        self.notify: Callable[[str, RunningNode, Any], None] | None = None
        """Tells users' processes of an event at a node."""

    def offer(self, target: ClassState, size: int, now: int, data: dict[str, Any] | None = None) -> int:
        """A batch from outside. Returns how many of its jobs are admitted."""
        first, admitted, sums = self.offered, size, target.sums
        self.offered += size
        self.jobs += size
        sums.outside_jobs += size
        sums.outside_batches += 1
        if target.can_refuse:
            outcome = Outcome.DROPPED if target.drops_early() else Outcome.REFUSED
            admitted = 0 if outcome is Outcome.DROPPED else int(min(size, target.room()))
            if admitted < size:
                admitted *= target.node.station.admission != "whole"
                sums.outside_refused += size - admitted
                sums.outside_batches_cut += 1
                for number in range(first + admitted, first + size):
                    self._refuse(Job(number, now, target.class_index, data and dict(data)), target, now, outcome, False)
        for number in range(first, first + admitted):
            target.node.admit(Job(number, now, target.class_index, data and dict(data)), target, now)
        if self.jobs > replication.MOST_JOBS:
            raise replication.runaway_queue(self.fullest.name, self.fullest.jobs, self.env.now)
        return admitted

    @property
    def fullest(self) -> RunningNode:
        return max(self.nodes.values(), key=lambda node: node.jobs)

    def send_on(self, visit: Visit, now: int) -> ClassState | None:
        """Route a served job. If it is blocked, it stays, and the station class that it waits for is returned."""
        origin = visit.station_class
        target = origin.route(visit)
        if target is None:
            origin.sums.exited += 1
            self._end_visit(visit, now, _EXITED)
        elif not target.can_refuse or target is origin:
            self.move(visit, target, now)
        elif target.drops_early():
            self.move(visit, target, now, Outcome.DROPPED)
        elif target.room():
            self.move(visit, target, now)
        elif target.node.station.when_full == "lose":
            self.move(visit, target, now, Outcome.REFUSED)
        else:
            return target
        return None

    def move(self, visit: Visit, target: ClassState, now: int, refusal: Outcome | None = None) -> None:
        self._end_visit(visit, now, _MOVED)
        target.sums.routed += 1
        if refusal is None:
            target.node.admit(visit.job, target, now)
        else:
            target.sums.routed_refused += 1
            self._refuse(visit.job, target, now, refusal, True)

    def abort(self, visit: Visit, now: int) -> None:
        """Lose a job that was interrupted or preempted."""
        visit.station_class.sums.aborted += 1
        self._end_visit(visit, now, Outcome.ABORTED)

    def _refuse(self, job: Job, target: ClassState, now: int, outcome: Outcome, was_admitted: bool) -> None:
        self.jobs -= 1
        if self.recorder.watches_jobs:
            self.recorder.end_visit(job, target.index, now, None, now, 0, outcome, was_admitted)
        if self.notify:
            self.notify("loss", target.node, (job, target, now))

    def _end_visit(self, visit: Visit, now: int, outcome: Outcome) -> None:
        origin, served = visit.station_class, outcome is _MOVED or outcome is _EXITED
        if served:
            origin.sums.completed += 1
        if outcome is not _MOVED:
            self.jobs -= 1
        origin.node.discharge(visit, now)
        if self.recorder.watches_jobs:
            times = visit.arrived, visit.started, now, visit.served_by(now)
            self.recorder.end_visit(visit.job, origin.index, *times, outcome, outcome is not _MOVED)
        if self.notify:
            self.notify("departure" if served else "loss", origin.node, (visit.job, origin, visit.arrived))
