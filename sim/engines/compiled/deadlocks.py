"""Find deadlocks between the steps of a replication, so that the kernels need not look after every event."""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterable

from queuecheck.model.components.routing import Target
from queuecheck.model.errors import SimulationError
from queuecheck.model.network import Network
from queuecheck.sim.engines.compiled.jobs_present import chain_from
from queuecheck.sim.engines.compiled.records.codes import Path
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, Server, StationClass, Timer
from queuecheck.sim.engines.compiled.stepper import Stepper
from queuecheck.sim.engines.deadlock import BlockedJob, NodeState, check_deadlock, deadlock_prone
from queuecheck.sim.engines.tallies import Layout

_LOOKS = 64
"""A deadlock can be out of sight while a server is down, so its start is sought in runs of this many events."""


class Deadlocks:
    def __init__(self, model: Network, seed: int, number: int) -> None:
        self._model, self._seed, self._number = model, seed, number
        self._prone = deadlock_prone(model)

    def check(self, stepper: Stepper) -> None:
        """A deadlock lasts, so the event that began it is found by running the replication again and bisecting."""
        error = self._seen_in(stepper) if self._prone else None
        if not error:
            return
        replay, low, high = Stepper.start(self._model, self._seed, self._number), 0, stepper.net.events
        while low < high:
            middle, trial = (low + high) // 2, copy.deepcopy(replay)
            trial.skip_to(middle)
            if earlier := self._seen_soon(copy.deepcopy(trial)):
                error, high = earlier, middle
            else:
                replay, low = trial, middle + 1
        raise error

    def _seen_soon(self, stepper: Stepper) -> SimulationError | None:
        for _ in range(_LOOKS):
            if error := self._seen_in(stepper):
                return error
            stepper.skip_to(stepper.net.events + 1)
        return None

    def _seen_in(self, stepper: Stepper) -> SimulationError | None:
        net, congestion = stepper.net, _Congestion(stepper.net, stepper.layout, self._prone)
        try:
            check_deadlock(self._model, (net.origin + net.now) / net.per_unit, congestion.suspects, congestion.state_of)
        except SimulationError as error:
            return error
        return None


class _Congestion:
    """The state of the nodes, as the check for deadlock wants it."""

    def __init__(self, net: Net, layout: Layout, prone: set[str]) -> None:
        self._net, self._layout = net, layout
        self._blocked_at: dict[int, list[BlockedJob]] = defaultdict(list)
        awaited = set()
        for station_class, key in zip(net.station_classes, layout.station_classes, strict=True):
            if station_class.blocked.first or (station_class.full and len(station_class.feeders)):
                awaited.add(key[0])
            for job in chain_from(station_class.blocked.first):
                home = job.station_class
                if not len(home.tasks):
                    server = job.server.index if job.server else job.timer.slot - home.node.timers[0].slot
                    self._blocked_at[home.node.index].append(BlockedJob(self._name(home), Target(*key), server))
        self.suspects = sorted(awaited & prone)

    def _name(self, station_class: StationClass) -> str:
        return self._layout.station_classes[station_class.index][1]

    def state_of(self, name: str) -> NodeState:
        node = self._net.nodes[self._layout.node_index[name]]
        classes, served = list(node.classes), [] if node.unlimited else _with_servers(node)
        in_service = Counter(self._name((job.members or job).station_class) for job in served)
        lines = (line for each in classes if not each.shared for line in (each.interrupted, each.waiting))
        waiting = [_turn(line.first) for line in lines if line.first and node.path == Path.GENERAL]
        return NodeState(
            {self._name(each): each.jobs for each in classes},
            {self._name(each): in_service[self._name(each)] for each in classes},
            self._blocked_at[node.index],
            not (served and waiting) or max(map(_turn, served)) < min(waiting),
            Counter(self._name(job.station_class) for job in _heap(node.impatient)),
        )


def _turn(job: Job) -> tuple[int, int]:
    return job.station_class.rank, job.ticket


def _with_servers(node: Node) -> list[Job]:
    """The unfinished jobs and bulks that have a server of their own."""
    holders: Iterable[Server | Timer] = node.servers if node.path == Path.GENERAL else node.timers
    return [holder.job for holder in holders if holder.job]


def _heap(top: Job) -> list[Job]:
    jobs = [top] if top else []
    for job in jobs:
        child = job.child
        while child:
            jobs.append(child)
            child = child.sibling
    return jobs
