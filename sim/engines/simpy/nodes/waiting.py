"""The jobs at a node that wait for a server of their own."""

from bisect import bisect, bisect_left, insort
from collections import deque
from collections.abc import Iterable, Iterator

from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.jobs import Bulk, ClassState, Visit, by_place


class WaitingLine:
    """One deque for each class, in order of arrival, so that a long line costs no more than a short one."""

    def __init__(self, station: Station, classes: Iterable[ClassState], uniforms: Iterator[float]) -> None:
        self._queues: dict[ClassState, deque[Visit]] = {station_class: deque() for station_class in classes}
        self.new = 0
        """How many jobs they hold."""
        self.returned: deque[Visit] = deque()
        """The jobs and bulks that lost a server, best first."""
        self._discipline, self._bulk, self._uniforms = station.discipline, station.bulk, uniforms
        self._least = station.bulk.least if station.bulk else 1
        self._in_order = station.discipline not in ("lcfs", "random")

    def add(self, visit: Visit) -> None:
        self._queues[visit.station_class].append(visit)
        self.new += 1

    def put_back(self, visit: Visit) -> None:
        insort(self.returned, visit, key=by_place)

    def discard(self, visit: Visit) -> None:
        queue = self._queues[visit.station_class]
        place = 0 if queue and queue[0] is visit else bisect_left(queue, visit.place, key=by_place)
        if place < len(queue) and queue[place] is visit:
            del queue[place]
            self.new -= 1
        elif visit in self.returned:
            self.returned.remove(visit)

    def heads(self) -> list[Visit]:
        """The earliest of each class, and the best of those that lost a server."""
        return [queue[0] for queue in (*self._queues.values(), self.returned) if queue]

    def best(self) -> Visit | None:
        """The job or bulk that the next free server would take."""
        best = self.returned[0] if self.returned else None
        if self.new < self._least:
            return best
        if not self._in_order:
            return best or self._choose_new()
        for queue in self._queues.values():
            if queue and (best is None or queue[0].place < best.place):
                best = queue[0]
        return best

    def take(self, best: Visit) -> Visit:
        """Take it out of the line. Under bulk service a job brings those after it."""
        self.discard(best)
        if not self._bulk or isinstance(best, Bulk):
            return best
        members = [best]
        while len(members) != self._bulk.limit and (visit := self._choose_new()):
            self.discard(visit)
            members.append(visit)
        return Bulk(members)

    def companion(self, last_turn: int) -> Visit | None:
        """The best job that had come by `last_turn` and is not stalled now."""
        lines = [
            (queue, bisect(queue, each.first_place + last_turn, key=by_place))
            for each, queue in self._queues.items()
            if not each.lacks_room_ahead()
        ]
        returned = next((visit for visit in self.returned if not visit.station_class.lacks_room_ahead()), None)
        if returned and not self._in_order:
            return returned
        return min(filter(None, (returned, self._choose(lines))), key=by_place, default=None)

    def _choose_new(self) -> Visit | None:
        return self._choose([(queue, len(queue)) for queue in self._queues.values()])

    def _choose(self, lines: list[tuple[deque[Visit], int]]) -> Visit | None:
        """By the discipline, among the first so many of each queue."""
        if self._discipline == "lcfs":
            return max((queue[length - 1] for queue, length in lines if length), key=by_place, default=None)
        if self._discipline == "random":
            place = int(next(self._uniforms) * sum(length for _, length in lines))
            for queue, length in lines:
                if place < length:
                    return queue[place]
                place -= length
        return min((queue[0] for queue, length in lines if length), key=by_place, default=None)
