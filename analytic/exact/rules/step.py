"""One event in a network, carried through until the network has settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from queuecheck.analytic.exact.rules import allocation
from queuecheck.analytic.exact.rules.breakdowns import Change
from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.layout import AHEAD, NOWHERE, Queue, StateLayout
from queuecheck.analytic.exact.rules.node_state import Finished, Job, NodeConfiguration, NodeState, empty_node
from queuecheck.analytic.totals import Tally


class Configuration(NamedTuple):
    nodes: tuple[NodeConfiguration, ...]
    sources: tuple[int, ...]
    """The phase of each."""
    blocked: tuple[int, ...]
    """The node of every finished job, longest blocked first."""


def empty_configuration(layout: StateLayout) -> Configuration:
    return Configuration(tuple(map(empty_node, layout.nodes)), (0,) * len(layout.inlets), ())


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
    layout: StateLayout
    limits: Mapping[Queue, int] = field(default_factory=dict)
    """The lengths at which queues are truncated: jobs beyond them vanish."""
    tagging: Tagging | None = None


class Step:
    """A state of the network that can be changed, with a record of what the change counted."""

    def __init__(self, rules: Rules, configuration: Configuration, counts: tuple[int, ...], chance: Chance) -> None:
        self.rules, self.chance, self._configuration = rules, chance, configuration
        self.counts, self.sources, self._blocked = (
            list(counts),
            list(configuration.sources),
            list(configuration.blocked),
        )
        self.tallies: list[tuple[Tally, int, int, int]] = []
        """(what, node, class, how many)."""
        self.tag_class = rules.tagging.job_class if rules.tagging else NOWHERE
        self.tag_chosen = self.tag_left = False
        self.tag_joined = AHEAD
        """The count of the queue that the tagged job joined, if it did."""
        self._views: dict[int, NodeState] = {}
        self._changed: dict[int, NodeState] = {}

    def view(self, node: int) -> NodeState:
        """A node, to be read only."""
        if node not in self._views:
            self._views[node] = NodeState(
                self.rules.layout.nodes[node], self._configuration.nodes[node], self.counts, self.tag_class
            )
        return self._views[node]

    def _changing(self, node: int) -> NodeState:
        node_state = self._changed[node] = self.view(node)
        return node_state

    def blocked_before(self, node: int) -> frozenset[int]:
        layout = self.rules.layout.nodes[node]
        if not layout.blocks_before:
            return frozenset()
        return frozenset(c for c, others in layout.blocked_by.items() if any(not self.view(n).room(c) for n in others))

    def switch_source(self, source: int, phase: int) -> None:
        self.sources[source] = phase

    def arrive(self, source: int, phase: int, node: int, size: int) -> None:
        self.sources[source] = phase
        job_class, node_state = self.rules.layout.inlets[source].job_class, self.view(node)
        admitted = 0 if self._dropped(node_state, job_class) else node_state.room(job_class, size)
        if admitted < size and node_state.layout.station.admission == "whole":
            admitted = 0
        self.tallies += [
            (Tally.OUTSIDE, node, job_class, size),
            (Tally.ENTERED, node, job_class, admitted),
            (Tally.OUTSIDE_BATCHES, node, job_class, 1),
            (Tally.OUTSIDE_CUT, node, job_class, admitted < size),
        ]
        self._offer(node, job_class, size, admitted, outside=True)

    def change_servers(self, node: int, change: Change) -> None:
        node_state = self._changing(node)
        if change.is_failure:
            self._lose(node, allocation.interrupt(node_state, change.servers, self.blocked_before(node), self.chance))
        node_state.breakdowns.apply(change, self.chance)

    def advance_in_service(self, node: int, place: int, phase: int | None) -> None:
        """Move a job that has a server to another phase, or with None to its end."""
        node_state = self._changing(node)
        if phase is None:
            job = node_state.started.pop(place)
            self._complete(node_state, Finished(job.job_class, job.tagged, job.server, job.job_class))
        else:
            node_state.started[place] = node_state.started[place]._replace(phase=phase)

    def advance_sharer(self, node: int, job_class: int, slot: int | None, server: int, phase: int | None) -> None:
        """The same for a job that shares servers; with no `slot`, the tagged one. If blocked, it holds `server`."""
        node_state = self._changing(node)
        queue = node_state.layout.queue_of[job_class]
        if slot is None:
            node_state.marks[queue.rank] = () if phase is None else (phase,)
        else:
            self.counts[slot] -= 1
            if phase is not None:
                self.counts[queue.slots[job_class, phase]] += 1
        if phase is None:
            self._complete(node_state, Finished(job_class, slot is None, server, job_class))
            in_service = sum(job.server != NOWHERE for job in node_state.started)
            if not node_state.in_queue(queue) or len(allocation.available(node_state)) == in_service:
                node_state.pool = NOWHERE

    def settle(self) -> Configuration:
        while True:
            self._release_blocked()
            losses = {
                node: allocation.give_out_servers(node_state, self.chance) for node, node_state in self._changed.items()
            }
            for node, lost in losses.items():
                self._lose(node, lost)
            if not (self._blocked and any(losses.values())):
                break
        nodes = list(self._configuration.nodes)
        for node, node_state in self._changed.items():
            nodes[node] = node_state.freeze()
        return Configuration(tuple(nodes), tuple(self.sources), tuple(self._blocked))

    def _complete(self, node_state: NodeState, first: Finished) -> None:
        returning: list[Finished] = []
        self._route(node_state, first, returning)
        for _ in range(self.chance.pick(node_state.layout.departure_sizes) - 1):
            if (job := self._companion(node_state)) is None:
                break
            self._route(node_state, Finished(job.job_class, job.tagged, first.server, first.job_class), returning)
        # They join last, as they were not waiting before the completion and so cannot be companions.
        for again in returning:
            self._move(node_state.layout.index, again._replace(target=node_state.layout.index))

    def _companion(self, node_state: NodeState) -> Job | None:
        blocked_before = self.blocked_before(node_state.layout.index)
        for queue in node_state.layout.queues:
            for place, job in enumerate(node_state.started):
                if job.rank == queue.rank and job.server == NOWHERE and job.job_class not in blocked_before:
                    return node_state.started.pop(place)
            if queue.rank != node_state.pool and (taken := node_state.take(queue, self.chance, blocked_before)):
                return taken
        return None

    def _route(self, node_state: NodeState, job: Finished, returning: list[Finished]) -> None:
        node, tagging = node_state.layout.index, self.rules.tagging
        alone = tagging and tagging.alone and not tagging.entering
        target = NOWHERE if alone else self.chance.pick(node_state.layout.routes[job.job_class])
        if target == node:
            returning.append(job)
            return
        job = job._replace(target=target)
        if target == NOWHERE:
            self._move(node, job)
        elif self._dropped(other := self.view(target), job.job_class):
            self._move(node, job, admitted=False)
        elif (room := other.room(job.job_class)) or other.layout.station.when_full == "lose":
            self._move(node, job, admitted=bool(room))
        else:
            node_state.finished.append(job)
            self._blocked.append(node)

    def _release_blocked(self) -> None:
        turn, passed = 0, dict.fromkeys(self._blocked, 0)
        while turn < len(self._blocked):
            node = self._blocked[turn]
            job = self.view(node).finished[passed[node]]
            if self.view(job.target).room(job.job_class):
                del self._blocked[turn], self._changing(node).finished[passed[node]]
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

    def _dropped(self, node_state: NodeState, job_class: int) -> bool:
        drop = node_state.layout.classes[job_class].early_drop
        return drop is not None and node_state.jobs_of(job_class) > drop.above and self.chance.happens(drop.probability)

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
        node_state = self._changing(node)
        queue = node_state.layout.queue_of[job_class]
        if queue in self.rules.limits:
            admitted = max(0, min(admitted, self.rules.limits[queue] - node_state.jobs_in(queue)))
        if (ahead := self._choose_tag(queue, job_class, admitted, outside)) is not None:
            node_state.join(job_class, ahead, self.chance)
            self._join_tagged(node)
            admitted -= ahead + 1
        node_state.join(job_class, admitted, self.chance)

    def _choose_tag(self, queue: Queue, job_class: int, admitted: int, outside: bool) -> int | None:
        """How many jobs of a batch come before the one to be followed, if that is among them."""
        tagging = self.rules.tagging
        if not (tagging and tagging.entering and admitted) or self.tag_chosen or job_class != tagging.job_class:
            return None
        if not (outside if tagging.node is None else tagging.node == queue.node):
            return None
        options: list[tuple[int | None, float]] = [(0, admitted)] if queue.shared else [(n, 1) for n in range(admitted)]
        if tagging.node is not None and (queue.node, job_class) in self.rules.layout.feeders:
            options.append((None, 1))  # the same event may admit another
        ahead = self.chance.pick(options)
        self.tag_chosen = ahead is not None
        return ahead

    def _join_tagged(self, node: int) -> None:
        node_state = self._changing(node)
        node_state.join_tagged(self.chance)
        queue = node_state.layout.queue_of[self.tag_class]
        if queue.slots and not queue.shared:
            self.tag_joined = queue.slot

    def _lose(self, node: int, losses: list[allocation.Loss]) -> None:
        for job_class, jobs, tagged in losses:
            self.tallies.append((Tally.LOST, node, job_class, jobs))
            self.tag_left |= tagged
