"""The jobs at one node: who waits, who has started and who is blocked."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from queuecheck.analytic.exact.rules.breakdowns import Breakdowns, BreakdownState
from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.layout import AHEAD, NOWHERE, NodeLayout, Queue
from queuecheck.analytic.exact.rules.timers import FRESH

TAG = -3
"""The tagged job in a queue."""


class Job(NamedTuple):
    """A job that has left its queue for a server of its own, and may since have been put aside."""

    rank: int
    job_class: int
    phase: int
    server: int
    tagged: bool


class Finished(NamedTuple):
    """A job that waits for room at its target. Its server counts as blocked for `served_class`."""

    job_class: int
    tagged: bool
    server: int
    served_class: int
    target: int = NOWHERE


class NodeConfiguration(NamedTuple):
    breakdowns: BreakdownState
    started: tuple[Job, ...]
    """Best first."""
    finished: tuple[Finished, ...]
    """Longest blocked first."""
    marks: tuple[tuple[int, ...], ...]
    """What the counts leave out of each queue: the classes of a listed queue, TAG, or the phase of a tagged sharer."""
    pool: int
    """The rank of the queue that shares the servers that no single job holds."""


def empty_node(layout: NodeLayout) -> NodeConfiguration:
    return NodeConfiguration(layout.breakdowns.start(), (), (), ((),) * len(layout.queues), NOWHERE)


class NodeState:
    """A state of one node that can be changed. It changes the network's `counts` in place."""

    def __init__(self, layout: NodeLayout, state: NodeConfiguration, counts: list[int], tag_class: int) -> None:
        self.layout, self.counts, self.tag_class = layout, counts, tag_class
        self.breakdowns = Breakdowns(layout.breakdowns, state.breakdowns)
        self.started, self.finished = list(state.started), list(state.finished)
        self.marks, self.pool = list(state.marks), state.pool

    def in_queue(self, queue: Queue) -> int:
        """The jobs that wait in a queue or share its servers."""
        return len(self.marks[queue.rank]) + sum([self.counts[slot] for slot in queue.slots.values()])

    def in_queue_of(self, job_class: int) -> int:
        """The same for one class, without any UNSEEN jobs."""
        queue = self.layout.queue_of[job_class]
        marks = self.marks[queue.rank]
        marked = (
            len(marks) * (job_class == self.tag_class)
            if queue.slots
            else list(map(self.class_of, marks)).count(job_class)
        )
        return marked + sum([self.counts[slot] for (owner, _), slot in queue.slots.items() if owner == job_class])

    def class_of(self, mark: int) -> int:
        return self.tag_class if mark == TAG else mark

    def jobs_of(self, job_class: int) -> int:
        return self.in_queue_of(job_class) + [job.job_class for job in self.started + self.finished].count(job_class)

    def jobs_in(self, queue: Queue) -> int:
        return self.in_queue(queue) + sum([job.job_class in queue.classes for job in self.started + self.finished])

    def room(self, job_class: int, wanted: int = 1) -> int:
        """For how many of the jobs `wanted` there is room."""
        if capacity := self.layout.station.capacity:
            present = sum(map(self.in_queue, self.layout.queues)) + len(self.started) + len(self.finished)
            wanted = min(wanted, capacity - present)
        if capacity := self.layout.classes[job_class].capacity:
            wanted = min(wanted, capacity - self.jobs_of(job_class))
        return wanted

    def join(self, job_class: int, count: int, chance: Chance) -> None:
        queue = self.layout.queue_of[job_class]
        if queue.shared:
            for phase, times in chance.counts(count, self.layout.service[job_class].starts):
                self.counts[queue.slots[job_class, phase]] += times
        elif queue.slots:
            self.counts[queue.slot] += count
        else:
            self.marks[queue.rank] += (job_class,) * count

    def join_tagged(self, chance: Chance) -> None:
        queue = self.layout.queue_of[self.tag_class]
        self.marks[queue.rank] += (chance.pick(self.layout.service[self.tag_class].starts) if queue.shared else TAG,)
        if queue.slots and not queue.shared:
            self.counts[AHEAD] = self.counts[queue.slot]

    def take(self, queue: Queue, chance: Chance, blocked_before: frozenset[int] = frozenset()) -> Job | None:
        """Remove the first job of a queue whose class is not blocked before service."""
        marks = self.marks[queue.rank]
        if not queue.slots:
            for place, mark in enumerate(marks):
                if self.class_of(mark) not in blocked_before:
                    self.marks[queue.rank] = marks[:place] + marks[place + 1 :]
                    return Job(queue.rank, self.class_of(mark), FRESH, NOWHERE, mark == TAG)
            return None
        if queue.classes[0] in blocked_before or not (marks or self.counts[queue.slot]):
            return None
        if marks and not self.counts[AHEAD]:
            self.marks[queue.rank] = ()
            return Job(queue.rank, self.tag_class, FRESH, NOWHERE, True)
        self.counts[queue.slot] -= 1
        self.counts[AHEAD] -= bool(marks)
        return Job(queue.rank, chance.pick(queue.mix) if queue.mix else queue.classes[0], FRESH, NOWHERE, False)

    def _put_back(self, job: Job) -> None:
        queue = self.layout.queues[job.rank]
        if job.tagged or not queue.slots:
            self.marks[job.rank] = (TAG if job.tagged else job.job_class, *self.marks[job.rank])
        else:
            self.counts[queue.slot] += 1
            self.counts[AHEAD] += bool(self.marks[job.rank])

    def likenesses(self) -> Iterator[tuple[int, ...]]:
        """A key for each started job. Jobs with equal keys can be exchanged, and sorting by it loses nothing."""
        queues, kinds = self.layout.queues, self.layout.breakdowns.kinds
        segment = 0
        for rank, job_class, phase, server, tagged in self.started:
            queue = queues[rank]
            in_place = not queue.unordered or (tagged and not queue.undisturbed)
            segment += in_place
            yield rank, segment, server == NOWHERE, kinds[server], job_class, phase, tagged
            segment += in_place

    def occupants(self) -> list[Hashable]:
        """For each server, a key that is equal where the jobs held can be exchanged."""
        keys: list[Hashable] = [None] * (self.layout.servers + 1)  # the last takes the jobs that are NOWHERE
        for job, likeness in zip(self.started, self.likenesses(), strict=True):
            keys[job.server] = likeness
        for place, finished in enumerate(self.finished):
            keys[finished.server] = place
        return keys[:-1]

    def freeze(self) -> NodeConfiguration:
        """The one standard form of all states that differ only in what cannot matter."""
        if len(self.started) > 1:
            self.started = [job for _, job in sorted(zip(self.likenesses(), self.started, strict=True))]
        self._return_untouched()
        order = [0] if self.layout.servers == 1 else self._renumber_servers()
        return NodeConfiguration(
            self.breakdowns.freeze(order), tuple(self.started), tuple(self.finished), tuple(self.marks), self.pool
        )

    def _return_untouched(self) -> None:
        """A job with no server, no work done and no started job behind it is like any other in its queue."""
        kept_rank = NOWHERE
        for place in reversed(range(len(self.started))):
            job = self.started[place]
            if job.phase == FRESH and job.rank != kept_rank and not self.layout.queues[job.rank].mix:
                self._put_back(self.started.pop(place))
            else:
                kept_rank = job.rank

    def _renumber_servers(self) -> list[int]:
        held = [job.server for job in self.started] + [job.server for job in self.finished]
        places = [len(held)] * (self.layout.servers + 1)
        for place, server in enumerate(held):
            places[server] = place
        order = self.breakdowns.standard_order(places[:-1])
        renamed = {old: new for new, old in enumerate(order) if old != new}
        if renamed:
            self.started = [
                Job(rank, job_class, phase, renamed.get(server, server), tagged)
                for rank, job_class, phase, server, tagged in self.started
            ]
            self.finished = [job._replace(server=renamed.get(job.server, job.server)) for job in self.finished]
        return order
