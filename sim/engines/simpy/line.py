"""The jobs at a node that wait for a server of their own."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

from queuecheck.sim.engines.simpy.jobs import Job, Lane


class WaitingLine:
    """One deque for each class, so that no step depends on how many jobs wait."""

    def __init__(self, lanes: Iterable[Lane]) -> None:
        self._queues: dict[int, deque[Job]] = {lane.index: deque() for lane in lanes}

    def __iter__(self) -> Iterator[Job]:
        return chain.from_iterable(self._queues.values())

    def join(self, job: Job) -> None:
        self._queues[job.lane.index].append(job)

    def put_back(self, job: Job) -> None:
        """Return a job that lost its server. Only others that lost theirs can be ahead of it."""
        queue = self._queues[job.lane.index]
        ahead = next((count for count, other in enumerate(queue) if other.place > job.place), len(queue))
        queue.insert(ahead, job)

    def heads(self) -> list[Job]:
        """The best job of each class."""
        return [queue[0] for queue in self._queues.values() if queue]

    def best(self) -> Job | None:
        best = None
        for queue in self._queues.values():
            if queue and (best is None or queue[0].place < best.place):
                best = queue[0]
        return best

    def take(self, head: Job) -> None:
        self._queues[head.lane.index].popleft()
