"""The jobs at one node: who waits, who has started and who is blocked."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from queuecheck.analytic.exact.rules.breakdowns import Breakdowns, BreakdownState
from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.jobs import NOWHERE, UNSEEN, Finished, Job, Service
from queuecheck.analytic.exact.rules.node_layout import AHEAD, NodeLayout, Queue

_NEWEST = 2**30


class NodeConfiguration(NamedTuple):
    breakdowns: BreakdownState
    started: tuple[Service, ...]
    """Best first."""
    finished: tuple[Finished, ...]
    """Longest blocked first."""
    listed: tuple[tuple[Job, ...], ...]
    """For each queue, the jobs that the counts leave out: all of a queue without counts, or else the tagged one."""
    pool: int
    """The rank of the queue that shares the servers that no single job holds."""


class Group(NamedTuple):
    """Like jobs in a queue: one that is listed at `place`, or those in a count, which may be AHEAD."""

    job: Job
    number: int
    slot: int = NOWHERE
    place: int = NOWHERE


@cache
def _new_job(job_class: int, tagged: bool) -> Job:
    return Job(job_class, tagged=tagged, new=True)


def empty_node(layout: NodeLayout) -> NodeConfiguration:
    return NodeConfiguration(layout.breakdowns.unstarted, (), (), ((),) * len(layout.queues), NOWHERE)


class NodeState:
    """A state of one node that can be changed. It changes the network's `counts` in place.

    Jobs that join are listed until the event is over, and only then go into the counts.
    """

    def __init__(self, layout: NodeLayout, state: NodeConfiguration, counts: list[int]) -> None:
        self.layout, self.counts = layout, counts
        self.breakdowns = Breakdowns(layout.breakdowns, state.breakdowns)
        self.started, self.finished = list(state.started), list(state.finished)
        self.listed, self.pool = list(state.listed), state.pool
        self.departing: list[Job] = []
        """The jobs of a bulk that have yet to move on."""
        self.was_full = bool(layout.held_feeders) and not all(map(self.room, layout.classes))
        self._newest = _NEWEST

    def in_queue(self, queue: Queue) -> int:
        """The jobs that wait in a queue or share its servers."""
        return len(self.listed[queue.rank]) + sum([self.counts[slot] for slot in queue.slots.values()])

    def in_queue_of(self, job_class: int) -> int:
        """The same for one class, without any UNSEEN jobs."""
        queue = self.layout.queue_of[job_class]
        counted = sum([self.counts[slot] for job, slot in queue.slots.items() if job.job_class == job_class])
        return counted + [job.job_class for job in self.listed[queue.rank]].count(job_class)

    def out_of_queue(self) -> list[Job]:
        started = [job for service in self.started for job in service.jobs]
        return [each.job for each in self.finished] + started + self.departing

    def jobs_of(self, job_class: int) -> int:
        return self.in_queue_of(job_class) + [job.job_class for job in self.out_of_queue()].count(job_class)

    def jobs_in(self, queue: Queue) -> int:
        return self.in_queue(queue) + sum([job.job_class in queue.classes for job in self.out_of_queue()])

    def present(self) -> int:
        return sum(map(self.in_queue, self.layout.queues)) + len(self.out_of_queue())

    def room(self, job_class: int, wanted: int = 1, pushing: bool = True) -> int:
        """For how many of the jobs `wanted` there is room."""
        if capacity := self.layout.station.capacity:
            weaker = self.layout.pushes_out[job_class] if pushing else ()
            wanted = min(wanted, capacity - self.present() + sum(map(self.jobs_of, weaker)))
        if capacity := self.layout.classes[job_class].capacity:
            wanted = min(wanted, capacity - self.jobs_of(job_class))
        return max(0, wanted)

    def join(self, jobs: list[Job], job_class: int) -> None:
        joining = [_new_job(job_class, job.tagged) for job in jobs]
        if self.layout.keeps_ages:
            joining = [job._replace(age=age) for age, job in enumerate(joining, start=self._newest)]
            self._newest += len(jobs)
        self.listed[self.layout.queue_of[job_class].rank] += tuple(joining)

    def groups(self, queue: Queue) -> Iterator[Group]:
        """The jobs of a queue, oldest first if it has an order."""
        listed, first = self.listed[queue.rank], 0
        for job, slot in queue.slots.items():
            number = self.counts[slot]
            if listed and not (queue.shared or listed[0].new):
                if self.counts[AHEAD]:
                    yield Group(job, self.counts[AHEAD], AHEAD)
                yield Group(listed[0], 1, place=0)
                number, first = number - self.counts[AHEAD], 1
            if number:
                yield Group(job, number, slot)
        for place in range(first, len(listed)):
            yield Group(listed[place], 1, place=place)

    def remove(self, queue: Queue, group: Group, chance: Chance) -> Job:
        """Take one job of a group out of its queue."""
        job, _, slot, place = group
        if slot == NOWHERE:
            self.listed[queue.rank] = self.listed[queue.rank][:place] + self.listed[queue.rank][place + 1 :]
            if job.tagged and not job.new:
                self.counts[AHEAD] = 0
            return job
        self.counts[slot] -= 1
        if slot == AHEAD:
            self.counts[queue.slot] -= 1
        return job._replace(job_class=chance.pick(queue.mix)) if job.job_class == UNSEEN else job

    def alter(self, queue: Queue, group: Group, job: Job) -> None:
        """Move one job of a group to another phase."""
        if group.slot == NOWHERE:
            listed = self.listed[queue.rank]
            self.listed[queue.rank] = (*listed[: group.place], job, *listed[group.place + 1 :])
        else:
            self.counts[group.slot] -= 1
            self.counts[queue.slots[job]] += 1

    def extract(self, queue: Queue, wanted: Callable[[Job], bool]) -> list[Job]:
        """Take all such jobs out of a shared queue."""
        jobs = [job for job in self.listed[queue.rank] if wanted(job)]
        self.listed[queue.rank] = tuple([job for job in self.listed[queue.rank] if not wanted(job)])
        for job, slot in queue.slots.items():
            if wanted(job):
                jobs += [job] * self.counts[slot]
                self.counts[slot] = 0
        return jobs

    def share(self, queue: Queue, jobs: list[Job], chance: Chance, patient: bool = False) -> None:
        """Put jobs into a shared queue, each at the start of its service or, if `patient`, of its patience."""
        for (job_class, tagged), number in Counter([(job.job_class, job.tagged) for job in jobs]).items():
            patience = self.layout.patience[job_class] if patient else None
            for phase, times in chance.counts(number, (patience or self.layout.service[job_class]).starts):
                job = Job(job_class, patience=phase) if patience else Job(job_class, phase=phase)
                if tagged:
                    self.listed[queue.rank] += (job._replace(tagged=True),) * times
                else:
                    self.counts[queue.slots[job]] += times

    def remove_started(self, place: int, member: int, chance: Chance) -> Job:
        """Take one job out of a service. The rest of a bulk stays as it is."""
        service = self.started[place]
        if rest := service.jobs[:member] + service.jobs[member + 1 :]:
            self.started[place] = service._replace(jobs=rest)
        else:
            self.breakdowns.release(self.started.pop(place).server, chance)
        return service.jobs[member]

    def removals(self, chance: Chance) -> Iterator[tuple[Job, Callable[[], Job]]]:
        """The unfinished jobs, started ones first, each with the function that takes it out."""
        for place, service in enumerate(self.started):
            yield from ((job, partial(self.remove_started, place, n, chance)) for n, job in enumerate(service.jobs))
        for queue in self.layout.queues:
            yield from ((group.job, partial(self.remove, queue, group, chance)) for group in self.groups(queue))

    def likenesses(self) -> Iterator[tuple[Any, ...]]:
        """A key for each service. Those with equal keys can be exchanged, and sorting by it loses nothing."""
        queues, kinds, statuses = self.layout.queues, self.layout.breakdowns.kinds, self.breakdowns.servers
        segment = 0
        for rank, job_class, phase, server, jobs in self.started:
            queue, (broken, _, _, absent, put_off) = queues[rank], statuses[server]
            in_place = not queue.unordered or (not queue.undisturbed and any(job.tagged for job in jobs))
            segment += in_place
            place = (1,) if server == NOWHERE else (0, absent, broken, put_off, kinds[server])
            yield rank, segment, place, job_class, phase, jobs
            segment += in_place

    def occupants(self) -> list[Hashable]:
        """For each server, a key that is equal where the jobs held can be exchanged."""
        keys: list[Hashable] = [None] * (self.layout.servers + 1)  # the last takes the jobs that are NOWHERE
        for service, likeness in zip(self.started, self.likenesses(), strict=True):
            keys[service.server] = likeness
        for place, finished in enumerate(self.finished):
            keys[finished.server] = place
        return keys[:-1]
