"""The jobs at one node: who waits, who has started and who is blocked."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

from queuecheck.analytic.exact.markov_chain.rules.chance import Chance
from queuecheck.analytic.exact.markov_chain.rules.crew import Crew, CrewState
from queuecheck.analytic.exact.markov_chain.rules.plan import AHEAD, NOWHERE, Line, NodePlan
from queuecheck.analytic.exact.markov_chain.rules.timers import FRESH

TAG = -3
"""The tagged job in a line."""


class Job(NamedTuple):
    """A job that has left its line for a server of its own, and may since have been put aside."""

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


class DeskState(NamedTuple):
    crew: CrewState
    started: tuple[Job, ...]
    """Best first."""
    finished: tuple[Finished, ...]
    """Longest blocked first."""
    marks: tuple[tuple[int, ...], ...]
    """What the counts leave out of each line: the classes of a listed line, TAG, or the phase of a tagged sharer."""
    pool: int
    """The rank of the line that shares the servers without a holder."""


def empty_desk(plan: NodePlan) -> DeskState:
    return DeskState(plan.crew.start(), (), (), ((),) * len(plan.lines), NOWHERE)


class Desk:
    """A state of one node that can be changed. It changes the network's `counts` in place."""

    def __init__(self, plan: NodePlan, state: DeskState, counts: list[int], tag_class: int) -> None:
        self.plan, self.counts, self.tag_class = plan, counts, tag_class
        self.crew = Crew(plan.crew, state.crew)
        self.started, self.finished = list(state.started), list(state.finished)
        self.marks, self.pool = list(state.marks), state.pool

    def in_line(self, line: Line) -> int:
        """The jobs that wait in a line or share its servers."""
        return len(self.marks[line.rank]) + sum([self.counts[slot] for slot in line.slots.values()])

    def in_line_of(self, job_class: int) -> int:
        """The same for one class, without any UNSEEN jobs."""
        line = self.plan.line_of[job_class]
        marks = self.marks[line.rank]
        marked = (
            len(marks) * (job_class == self.tag_class)
            if line.slots
            else list(map(self.class_of, marks)).count(job_class)
        )
        return marked + sum([self.counts[slot] for (owner, _), slot in line.slots.items() if owner == job_class])

    def class_of(self, mark: int) -> int:
        return self.tag_class if mark == TAG else mark

    def jobs_of(self, job_class: int) -> int:
        return self.in_line_of(job_class) + [job.job_class for job in self.started + self.finished].count(job_class)

    def jobs_in(self, line: Line) -> int:
        return self.in_line(line) + sum([job.job_class in line.classes for job in self.started + self.finished])

    def room(self, job_class: int, wanted: int = 1) -> int:
        """For how many of the jobs `wanted` there is room."""
        if capacity := self.plan.station.capacity:
            present = sum(map(self.in_line, self.plan.lines)) + len(self.started) + len(self.finished)
            wanted = min(wanted, capacity - present)
        if capacity := self.plan.classes[job_class].capacity:
            wanted = min(wanted, capacity - self.jobs_of(job_class))
        return wanted

    def join(self, job_class: int, count: int, chance: Chance) -> None:
        line = self.plan.line_of[job_class]
        if line.shared:
            for phase, times in chance.counts(count, self.plan.service[job_class].starts):
                self.counts[line.slots[job_class, phase]] += times
        elif line.slots:
            self.counts[line.slot] += count
        else:
            self.marks[line.rank] += (job_class,) * count

    def join_tagged(self, chance: Chance) -> None:
        line = self.plan.line_of[self.tag_class]
        self.marks[line.rank] += (chance.pick(self.plan.service[self.tag_class].starts) if line.shared else TAG,)
        if line.slots and not line.shared:
            self.counts[AHEAD] = self.counts[line.slot]

    def take(self, line: Line, chance: Chance, stalled: frozenset[int] = frozenset()) -> Job | None:
        """Remove the first job of a line that is not of a stalled class."""
        marks = self.marks[line.rank]
        if not line.slots:
            for place, mark in enumerate(marks):
                if self.class_of(mark) not in stalled:
                    self.marks[line.rank] = marks[:place] + marks[place + 1 :]
                    return Job(line.rank, self.class_of(mark), FRESH, NOWHERE, mark == TAG)
            return None
        if line.classes[0] in stalled or not (marks or self.counts[line.slot]):
            return None
        if marks and not self.counts[AHEAD]:
            self.marks[line.rank] = ()
            return Job(line.rank, self.tag_class, FRESH, NOWHERE, True)
        self.counts[line.slot] -= 1
        self.counts[AHEAD] -= bool(marks)
        return Job(line.rank, chance.pick(line.mix) if line.mix else line.classes[0], FRESH, NOWHERE, False)

    def _put_back(self, job: Job) -> None:
        line = self.plan.lines[job.rank]
        if job.tagged or not line.slots:
            self.marks[job.rank] = (TAG if job.tagged else job.job_class, *self.marks[job.rank])
        else:
            self.counts[line.slot] += 1
            self.counts[AHEAD] += bool(self.marks[job.rank])

    def likenesses(self) -> Iterator[tuple[int, ...]]:
        """A key for each started job. Jobs with equal keys can be exchanged, and sorting by it loses nothing."""
        lines, kinds = self.plan.lines, self.plan.crew.kinds
        segment = 0
        for rank, job_class, phase, server, tagged in self.started:
            line = lines[rank]
            in_place = not line.unordered or (tagged and not line.undisturbed)
            segment += in_place
            yield rank, segment, server == NOWHERE, kinds[server], job_class, phase, tagged
            segment += in_place

    def occupants(self) -> list[Hashable]:
        """For each server, a key that is equal where the jobs held can be exchanged."""
        keys: list[Hashable] = [None] * (self.plan.servers + 1)  # the last takes the jobs that are NOWHERE
        for job, likeness in zip(self.started, self.likenesses(), strict=True):
            keys[job.server] = likeness
        for place, finished in enumerate(self.finished):
            keys[finished.server] = place
        return keys[:-1]

    def freeze(self) -> DeskState:
        """The one standard form of all states that differ only in what cannot matter."""
        if len(self.started) > 1:
            self.started = [job for _, job in sorted(zip(self.likenesses(), self.started, strict=True))]
        self._return_untouched()
        order = [0] if self.plan.servers == 1 else self._renumber_servers()
        return DeskState(
            self.crew.freeze(order), tuple(self.started), tuple(self.finished), tuple(self.marks), self.pool
        )

    def _return_untouched(self) -> None:
        """A job with no server, no work done and no started job behind it is like any other in its line."""
        kept_rank = NOWHERE
        for place in reversed(range(len(self.started))):
            job = self.started[place]
            if job.phase == FRESH and job.rank != kept_rank and not self.plan.lines[job.rank].mix:
                self._put_back(self.started.pop(place))
            else:
                kept_rank = job.rank

    def _renumber_servers(self) -> list[int]:
        held = [job.server for job in self.started] + [job.server for job in self.finished]
        places = [len(held)] * (self.plan.servers + 1)
        for place, server in enumerate(held):
            places[server] = place
        order = self.crew.standard_order(places[:-1])
        renamed = {old: new for new, old in enumerate(order) if old != new}
        if renamed:
            self.started = [
                Job(rank, job_class, phase, renamed.get(server, server), tagged)
                for rank, job_class, phase, server, tagged in self.started
            ]
            self.finished = [job._replace(server=renamed.get(job.server, job.server)) for job in self.finished]
        return order
