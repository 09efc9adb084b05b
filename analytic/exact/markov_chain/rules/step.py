"""One event in a network, carried through until the network has settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from queuecheck.analytic.exact.markov_chain.rules import seating
from queuecheck.analytic.exact.markov_chain.rules.chance import Chance
from queuecheck.analytic.exact.markov_chain.rules.crew import Change
from queuecheck.analytic.exact.markov_chain.rules.desk import Desk, DeskState, Finished, Job, empty_desk
from queuecheck.analytic.exact.markov_chain.rules.plan import AHEAD, NOWHERE, Line, Plan
from queuecheck.analytic.exact.totals import Tally


class Shape(NamedTuple):
    desks: tuple[DeskState, ...]
    sources: tuple[int, ...]
    """The phase of each."""
    blocked: tuple[int, ...]
    """The node of every finished job, longest blocked first."""


def empty_shape(plan: Plan) -> Shape:
    return Shape(tuple(map(empty_desk, plan.nodes)), (0,) * len(plan.inlets), ())


@dataclass(frozen=True)
class Tagging:
    """The job that is followed: through one visit to a node, or through the whole network if `node` is None."""

    node: int | None
    job_class: int
    entering: bool = False
    """Whether the job is yet to be chosen. Every job admitted then gives an outcome in which it is the one."""
    alone: bool = False
    """Whether only the jobs now at its node can affect it, so that all else may stand still."""


@dataclass
class Rules:
    plan: Plan
    limits: Mapping[Line, int] = field(default_factory=dict)
    """The lengths at which lines are truncated: jobs beyond them vanish."""
    tagging: Tagging | None = None


class Step:
    """A state of the network that can be changed, with a record of what the change counted."""

    def __init__(self, rules: Rules, shape: Shape, counts: tuple[int, ...], chance: Chance) -> None:
        self.rules, self.chance, self._shape = rules, chance, shape
        self.counts, self.sources, self._blocked = list(counts), list(shape.sources), list(shape.blocked)
        self.tallies: list[tuple[Tally, int, int, int]] = []
        """(what, node, class, how many)."""
        self.tag_class = rules.tagging.job_class if rules.tagging else NOWHERE
        self.tag_chosen = self.tag_left = False
        self.tag_joined = AHEAD
        """The count of the line that the tagged job joined, if it did."""
        self._desks: dict[int, Desk] = {}
        self._changed: dict[int, Desk] = {}

    def view(self, node: int) -> Desk:
        """A node, to be read only."""
        if node not in self._desks:
            self._desks[node] = Desk(self.rules.plan.nodes[node], self._shape.desks[node], self.counts, self.tag_class)
        return self._desks[node]

    def _desk(self, node: int) -> Desk:
        desk = self._changed[node] = self.view(node)
        return desk

    def stalled(self, node: int) -> frozenset[int]:
        plan = self.rules.plan.nodes[node]
        if not plan.can_stall:
            return frozenset()
        return frozenset(c for c, others in plan.stalled_by.items() if any(not self.view(n).room(c) for n in others))

    def switch_source(self, source: int, phase: int) -> None:
        self.sources[source] = phase

    def arrive(self, source: int, phase: int, node: int, size: int) -> None:
        self.sources[source] = phase
        job_class, desk = self.rules.plan.inlets[source].job_class, self.view(node)
        admitted = 0 if self._dropped(desk, job_class) else desk.room(job_class, size)
        if admitted < size and desk.plan.station.admission == "whole":
            admitted = 0
        self.tallies += [
            (Tally.OUTSIDE, node, job_class, size),
            (Tally.ENTERED, node, job_class, admitted),
            (Tally.OUTSIDE_BATCHES, node, job_class, 1),
            (Tally.OUTSIDE_CUT, node, job_class, admitted < size),
        ]
        self._offer(node, job_class, size, admitted, outside=True)

    def change_crew(self, node: int, change: Change) -> None:
        desk = self._desk(node)
        if change.is_failure:
            self._lose(node, seating.interrupt(desk, change.servers, self.stalled(node), self.chance))
        desk.crew.apply(change, self.chance)

    def advance_holder(self, node: int, place: int, phase: int | None) -> None:
        """Move a job that has a server to another phase, or with None to its end."""
        desk = self._desk(node)
        if phase is None:
            job = desk.started.pop(place)
            self._complete(desk, Finished(job.job_class, job.tagged, job.server, job.job_class))
        else:
            desk.started[place] = desk.started[place]._replace(phase=phase)

    def advance_sharer(self, node: int, job_class: int, slot: int | None, server: int, phase: int | None) -> None:
        """The same for a job that shares servers; with no `slot`, the tagged one. If blocked, it holds `server`."""
        desk = self._desk(node)
        line = desk.plan.line_of[job_class]
        if slot is None:
            desk.marks[line.rank] = () if phase is None else (phase,)
        else:
            self.counts[slot] -= 1
            if phase is not None:
                self.counts[line.slots[job_class, phase]] += 1
        if phase is None:
            self._complete(desk, Finished(job_class, slot is None, server, job_class))
            holders = sum(job.server != NOWHERE for job in desk.started)
            if not desk.in_line(line) or len(seating.available(desk)) == holders:
                desk.pool = NOWHERE

    def settle(self) -> Shape:
        while True:
            self._release_blocked()
            losses = {node: seating.give_out_servers(desk, self.chance) for node, desk in self._changed.items()}
            for node, lost in losses.items():
                self._lose(node, lost)
            if not (self._blocked and any(losses.values())):
                break
        desks = list(self._shape.desks)
        for node, desk in self._changed.items():
            desks[node] = desk.freeze()
        return Shape(tuple(desks), tuple(self.sources), tuple(self._blocked))

    def _complete(self, desk: Desk, first: Finished) -> None:
        returning: list[Finished] = []
        self._route(desk, first, returning)
        for _ in range(self.chance.pick(desk.plan.departure_sizes) - 1):
            if (job := self._companion(desk)) is None:
                break
            self._route(desk, Finished(job.job_class, job.tagged, first.server, first.job_class), returning)
        # They join last, as they were not waiting before the completion and so cannot be companions.
        for again in returning:
            self._move(desk.plan.index, again._replace(target=desk.plan.index))

    def _companion(self, desk: Desk) -> Job | None:
        stalled = self.stalled(desk.plan.index)
        for line in desk.plan.lines:
            for place, job in enumerate(desk.started):
                if job.rank == line.rank and job.server == NOWHERE and job.job_class not in stalled:
                    return desk.started.pop(place)
            if line.rank != desk.pool and (taken := desk.take(line, self.chance, stalled)):
                return taken
        return None

    def _route(self, desk: Desk, job: Finished, returning: list[Finished]) -> None:
        node, tagging = desk.plan.index, self.rules.tagging
        alone = tagging and tagging.alone and not tagging.entering
        target = NOWHERE if alone else self.chance.pick(desk.plan.routes[job.job_class])
        if target == node:
            returning.append(job)
            return
        job = job._replace(target=target)
        if target == NOWHERE:
            self._move(node, job)
        elif self._dropped(other := self.view(target), job.job_class):
            self._move(node, job, admitted=False)
        elif (room := other.room(job.job_class)) or other.plan.station.when_full == "lose":
            self._move(node, job, admitted=bool(room))
        else:
            desk.finished.append(job)
            self._blocked.append(node)

    def _release_blocked(self) -> None:
        turn, passed = 0, dict.fromkeys(self._blocked, 0)
        while turn < len(self._blocked):
            node = self._blocked[turn]
            job = self.view(node).finished[passed[node]]
            if self.view(job.target).room(job.job_class):
                del self._blocked[turn], self._desk(node).finished[passed[node]]
                self._move(node, job)
                turn, passed = 0, dict.fromkeys(self._blocked, 0)
            else:
                turn, passed[node] = turn + 1, passed[node] + 1

    def _move(self, node: int, job: Finished, admitted: bool = True) -> None:
        self.tallies.append((Tally.COMPLETED, node, job.job_class, 1))
        tagging = self.rules.tagging
        followed = job.tagged and admitted and job.target != NOWHERE and tagging is not None and tagging.node is None
        self.tag_left |= job.tagged and not followed
        if job.target == NOWHERE:
            self.tallies.append((Tally.EXITED, node, job.job_class, 1))
        elif followed:
            self._join_tagged(job.target)
        else:
            self._offer(job.target, job.job_class, 1, int(admitted), outside=False)

    def _dropped(self, desk: Desk, job_class: int) -> bool:
        drop = desk.plan.classes[job_class].early_drop
        return drop is not None and desk.jobs_of(job_class) > drop.above and self.chance.happens(drop.probability)

    def _offer(self, node: int, job_class: int, size: int, admitted: int, outside: bool) -> None:
        self.tallies += [
            (Tally.OFFERED, node, job_class, size),
            (Tally.ADMITTED, node, job_class, admitted),
            (Tally.LOST, node, job_class, size - admitted),
            (Tally.BATCHES, node, job_class, 1),
            (Tally.CUT, node, job_class, admitted < size),
        ]
        if not admitted:
            return
        desk = self._desk(node)
        line = desk.plan.line_of[job_class]
        if line in self.rules.limits:
            admitted = max(0, min(admitted, self.rules.limits[line] - desk.jobs_in(line)))
        if (ahead := self._choose_tag(line, job_class, admitted, outside)) is not None:
            desk.join(job_class, ahead, self.chance)
            self._join_tagged(node)
            admitted -= ahead + 1
        desk.join(job_class, admitted, self.chance)

    def _choose_tag(self, line: Line, job_class: int, admitted: int, outside: bool) -> int | None:
        """How many jobs of a batch come before the one to be followed, if that is among them."""
        tagging = self.rules.tagging
        if not (tagging and tagging.entering and admitted) or self.tag_chosen or job_class != tagging.job_class:
            return None
        if not (outside if tagging.node is None else tagging.node == line.node):
            return None
        options: list[tuple[int | None, float]] = [(0, admitted)] if line.shared else [(n, 1) for n in range(admitted)]
        if tagging.node is not None and (line.node, job_class) in self.rules.plan.feeders:
            options.append((None, 1))  # the same event may admit another
        ahead = self.chance.pick(options)
        self.tag_chosen = ahead is not None
        return ahead

    def _join_tagged(self, node: int) -> None:
        desk = self._desk(node)
        desk.join_tagged(self.chance)
        line = desk.plan.line_of[self.tag_class]
        if line.slots and not line.shared:
            self.tag_joined = line.slot

    def _lose(self, node: int, losses: list[seating.Loss]) -> None:
        for job_class, jobs, tagged in losses:
            self.tallies.append((Tally.LOST, node, job_class, jobs))
            self.tag_left |= tagged
