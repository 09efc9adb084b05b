"""Find deadlocks between the steps of a path, so that the kernels need not look after every event."""

import copy
from collections import defaultdict

from queuecheck.model.errors import SimulationError
from queuecheck.model.network import Network
from queuecheck.sim.engines.compiled.inspecting import jobs_in
from queuecheck.sim.engines.compiled.path import Path
from queuecheck.sim.engines.compiled.state import Net
from queuecheck.sim.engines.deadlock import BlockedJob, NodeState, check_deadlock, deadlock_prone
from queuecheck.sim.engines.tallies import Layout

_LOOKS = 64
"""A deadlock can be out of sight while a server is down, so its start is sought in runs of this many events."""


class Deadlocks:
    def __init__(self, model: Network, seed: int, number: int) -> None:
        self._model, self._seed, self._number = model, seed, number
        self._prone = deadlock_prone(model)

    def check(self, path: Path) -> None:
        """A deadlock lasts, so the event that began it is found by running the path again and bisecting."""
        error = self._seen_in(path) if self._prone else None
        if not error:
            return
        replay, low, high = Path.start(self._model, self._seed, self._number), 0, path.net.events
        while low < high:
            middle, trial = (low + high) // 2, copy.deepcopy(replay)
            trial.skip_to(middle)
            if earlier := self._seen_soon(copy.deepcopy(trial)):
                error, high = earlier, middle
            else:
                replay, low = trial, middle + 1
        raise error

    def _seen_soon(self, path: Path) -> SimulationError | None:
        for _ in range(_LOOKS):
            if error := self._seen_in(path):
                return error
            path.skip_to(path.net.events + 1)
        return None

    def _seen_in(self, path: Path) -> SimulationError | None:
        congestion = _Congestion(path.net, path.layout, self._prone)
        try:
            check_deadlock(self._model, path.net.now, congestion.suspects, congestion.state_of)
        except SimulationError as error:
            return error
        return None


class _Congestion:
    """The state of the nodes, as the check for deadlock wants it."""

    def __init__(self, net: Net, layout: Layout, prone: set[str]) -> None:
        self._net, self._layout = net, layout
        self._blocked_at: dict[int, list[BlockedJob]] = defaultdict(list)
        awaited = set()
        for pair, (name, job_class) in zip(net.pairs, layout.pairs, strict=True):
            if pair.blocked.first or (pair.full and len(pair.feeders)):
                awaited.add(name)
            for job in jobs_in(pair.blocked):
                self._blocked_at[job.pair.node.index].append(BlockedJob(job_class, name, job.server.index))
        self.suspects = sorted(awaited & prone)

    def state_of(self, name: str) -> NodeState:
        node = self._net.nodes[self._layout.node_index[name]]
        pairs = {self._layout.pairs[pair.index][1]: pair for pair in node.pairs}
        seated = {job_class: pair for job_class, pair in pairs.items() if not (pair.shared or node.unlimited)}
        holders = [(pair.rank, pair.holding.last.ticket) for pair in seated.values() if pair.holding.last]
        waiting = [(pair.rank, pair.waiting.first.ticket) for pair in seated.values() if pair.waiting.first]
        return NodeState(
            jobs={job_class: pair.jobs for job_class, pair in pairs.items()},
            holders={job_class: pair.holding.length * (job_class in seated) for job_class, pair in pairs.items()},
            blocked=self._blocked_at[node.index],
            holders_first=not (holders and waiting) or max(holders) < min(waiting),
        )
