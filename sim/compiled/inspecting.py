"""Read the jobs out of a network that is at rest between two calls of the kernels."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from queuecheck.sim.compiled.state import Job, Line, Net
from queuecheck.sim.simpy_engine.deadlock import BlockedJob, NodeState
from queuecheck.sim.tallies import VISIT, Layout, Outcome


def _jobs_in(line: Line) -> Iterator[Job]:
    job = line.first
    while job:
        yield job
        job = job.next


def _served_so_far(net: Net) -> Iterator[tuple[Job, float]]:
    now = net.now
    for pair in net.pairs:
        if pair.shared:
            reading = pair.shared_time + (now - pair.paced if pair.pace > 0 else 0.0)
        else:
            reading = 0.0 if pair.halted else now
        yield from ((job, job.served + reading) for job in _jobs_in(pair.holding))
        yield from ((job, job.served) for job in _jobs_in(pair.blocked))
        reading = now if pair.server_speed > 0 else 0.0
        for job in _jobs_in(pair.waiting):
            yield job, job.served + reading
            reading = 0.0


def visits_in_progress(net: Net) -> NDArray[np.void]:
    rows = [
        (job.number, job.pair.index, job.entered, job.arrived, job.started, math.nan, served, Outcome.PRESENT)
        for job, served in _served_so_far(net)
    ]
    return np.array(sorted(rows), dtype=VISIT)


class Congestion:
    """The state of the nodes, as the check for deadlock wants it."""

    def __init__(self, net: Net, layout: Layout, prone: set[str]) -> None:
        self._net, self._layout = net, layout
        self._blocked_at: dict[int, list[BlockedJob]] = defaultdict(list)
        awaited = set()
        for pair, (name, job_class) in zip(net.pairs, layout.pairs, strict=True):
            if pair.blocked.first or (pair.full and len(pair.feeders)):
                awaited.add(name)
            for job in _jobs_in(pair.blocked):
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
