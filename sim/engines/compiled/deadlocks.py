"""Find deadlocks between the steps of a replication, so that the kernels need not look after every event."""

import copy
from collections import defaultdict

from queuecheck.model.errors import SimulationError
from queuecheck.model.network import Network
from queuecheck.sim.engines.compiled.jobs_present import jobs_in
from queuecheck.sim.engines.compiled.records.state import Net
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
        congestion = _Congestion(stepper.net, stepper.layout, self._prone)
        try:
            check_deadlock(self._model, stepper.net.now, congestion.suspects, congestion.state_of)
        except SimulationError as error:
            return error
        return None


class _Congestion:
    """The state of the nodes, as the check for deadlock wants it."""

    def __init__(self, net: Net, layout: Layout, prone: set[str]) -> None:
        self._net, self._layout = net, layout
        self._blocked_at: dict[int, list[BlockedJob]] = defaultdict(list)
        awaited = set()
        for station_class, (name, job_class) in zip(net.station_classes, layout.station_classes, strict=True):
            if station_class.blocked.first or (station_class.full and len(station_class.feeders)):
                awaited.add(name)
            for job in jobs_in(station_class.blocked):
                self._blocked_at[job.station_class.node.index].append(BlockedJob(job_class, name, job.server.index))
        self.suspects = sorted(awaited & prone)

    def state_of(self, name: str) -> NodeState:
        node = self._net.nodes[self._layout.node_index[name]]
        named = {self._layout.station_classes[each.index][1]: each for each in node.classes}
        unshared = [each for each in node.classes if not (each.shared or node.unlimited)]
        in_service = [(each.rank, each.in_service.last.ticket) for each in unshared if each.in_service.last]
        waiting = [(each.rank, each.waiting.first.ticket) for each in unshared if each.waiting.first]
        return NodeState(
            {name: each.jobs for name, each in named.items()},
            {name: each.in_service.length * (not (each.shared or node.unlimited)) for name, each in named.items()},
            self._blocked_at[node.index],
            not (in_service and waiting) or max(in_service) < min(waiting),
        )
