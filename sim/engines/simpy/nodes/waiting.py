"""The jobs at a node that wait for a server of their own."""

from bisect import bisect_left, insort
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain

from queuecheck.sim.engines.simpy.jobs import ClassState, Visit
from queuecheck.sim.engines.simpy.nodes.servers import by_place


class WaitingLine:
    """One deque for each class, best job first, so that a long line costs no more than a short one."""

    def __init__(self, classes: Iterable[ClassState]) -> None:
        self._queues: dict[ClassState, deque[Visit]] = {station_class: deque() for station_class in classes}

    def __iter__(self) -> Iterator[Visit]:
        return chain.from_iterable(self._queues.values())

    def add(self, visit: Visit) -> None:
        queue = self._queues[visit.station_class]
        if not queue or queue[-1].place < visit.place:
            queue.append(visit)
        else:
            insort(queue, visit, key=by_place)

    def remove(self, visit: Visit) -> None:
        queue = self._queues[visit.station_class]
        del queue[0 if queue[0] is visit else bisect_left(queue, visit.place, key=by_place)]

    def heads(self) -> list[Visit]:
        """The best job of each class."""
        return [queue[0] for queue in self._queues.values() if queue]

    def best(self) -> Visit | None:
        best = None
        for queue in self._queues.values():
            if queue and (best is None or queue[0].place < best.place):
                best = queue[0]
        return best
