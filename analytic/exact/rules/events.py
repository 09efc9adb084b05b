"""What can happen in a state of a network, and what the state itself counts for."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

from queuecheck.analytic.exact.rules.allocation import Share, share_of
from queuecheck.analytic.exact.rules.layout import NOWHERE
from queuecheck.analytic.exact.rules.step import Step
from queuecheck.analytic.exact.rules.timers import Timer
from queuecheck.analytic.totals import Tally
from queuecheck.model.spec.limits import SERVERS


class Event(NamedTuple):
    rate: float
    method: Callable[..., None]
    """Of `Step`."""
    arguments: tuple[Any, ...]


def events(state: Step) -> Iterator[Event]:
    layout, tagging = state.rules.layout, state.rules.tagging
    nodes, sources = range(len(layout.nodes)), list(range(len(layout.inlets)))
    if (
        tagging
        and tagging.entering
        and (tagging.node is None or (tagging.node, tagging.job_class) not in layout.feeders)
    ):
        nodes, sources = (
            range(0),
            [source for source in sources if layout.inlets[source].job_class == tagging.job_class],
        )
    elif tagging and tagging.alone and not tagging.entering and tagging.node is not None:
        nodes, sources = range(tagging.node, tagging.node + 1), []
    for source in sources:
        yield from _arrivals(state, source)
    for node in nodes:
        yield from NodeView(state, node).events()


def _arrivals(state: Step, source: int) -> Iterator[Event]:
    inlet, phase = state.rules.layout.inlets[source], state.sources[source]
    process = inlet.process
    yield from (Event(rate, Step.switch_source, (source, to)) for to, rate in process.steps[phase])
    jobs = operative = 0
    if process.source.depends_on_node:
        node_state = state.view(inlet.targets[0][0])
        jobs = node_state.jobs_of(inlet.job_class)
        operative = len(node_state.breakdowns.operative) * (
            SERVERS if node_state.layout.station.unlimited_servers else 1
        )
    factor = process.factor(jobs, operative)
    for to, rate in process.arrivals[phase] if factor else ():
        for node, share in inlet.targets:
            for size, weight in process.source.batch_sizes(phase, operative).items():
                yield Event(factor * rate * share * weight, Step.arrive, (source, to, node, size))


def _advances(service: Timer, phase: int) -> Iterator[tuple[int | None, float]]:
    yield from service.steps[phase]
    if service.ends[phase]:
        yield None, service.ends[phase]


class NodeView:
    """Who is being served at one node."""

    def __init__(self, state: Step, node: int) -> None:
        self.node, self.node_state, self.blocked_before = node, state.view(node), state.blocked_before(node)
        self.share = share_of(self.node_state, self.blocked_before)
        self.served = {
            place: job
            for place, job in enumerate(self.node_state.started)
            if job.server != NOWHERE and job.job_class not in self.blocked_before
        }

    def events(self) -> Iterator[Event]:
        yield from self._services()
        if self.share:
            yield from self._sharers(self.share)
        if self.node_state.layout.station.can_fail:
            serving, occupants = {job.server for job in self.served.values()}, self.node_state.occupants()
            if self.share:
                serving.update(self.share.servers if self.share.served else ())
                for server in self.share.servers:
                    occupants[server] = "shared"
            for change in self.node_state.breakdowns.changes(serving, occupants):
                yield Event(change.rate, Step.change_servers, (self.node, change))

    def _services(self) -> Iterator[Event]:
        layout = self.node_state.layout
        twins: dict[Hashable, list[int]] = defaultdict(list)
        for place, likeness in enumerate(self.node_state.likenesses()):
            if place in self.served:
                twins[likeness].append(place)
        for places in twins.values():
            job = self.served[places[-1]]
            speed = len(places) * layout.breakdowns.speeds[job.server]
            for phase, rate in _advances(layout.service[job.job_class], job.phase):
                yield Event(speed * rate, Step.advance_in_service, (self.node, places[-1], phase))

    def _sharers(self, share: Share) -> Iterator[Event]:
        node_state = self.node_state
        groups: list[tuple[int, int, int | None, int]] = [
            (job_class, phase, slot, node_state.counts[slot]) for (job_class, phase), slot in share.queue.slots.items()
        ]
        groups += [(node_state.tag_class, phase, None, 1) for phase in node_state.marks[share.queue.rank]]
        for job_class, phase, slot, jobs in groups:
            if jobs and job_class in share.served:
                server = NOWHERE if node_state.layout.station.unlimited_servers else share.servers[-1]
                for to, rate in _advances(node_state.layout.service[job_class], phase):
                    yield Event(
                        jobs * share.speed * rate, Step.advance_sharer, (self.node, job_class, slot, server, to)
                    )

    def served_slots(self) -> list[int]:
        """The counts whose jobs are being served."""
        share = self.share
        return [slot for (owner, _), slot in share.queue.slots.items() if owner in share.served] if share else []

    def amounts(self) -> Iterator[tuple[Tally, int, float]]:
        """(what, class, how many) of the servers, and of the jobs that are not in the counts."""
        node_state = self.node_state
        listed = [
            mark for queue in node_state.layout.queues if not queue.slots for mark in node_state.marks[queue.rank]
        ]
        for job_class in (*listed, *(job.job_class for job in node_state.finished)):
            yield from ((Tally.JOBS, job_class, 1), (Tally.QUEUE, job_class, 1))
        for place, job in enumerate(node_state.started):
            yield Tally.JOBS, job.job_class, 1
            yield Tally.BUSY if place in self.served else Tally.QUEUE, job.job_class, 1
            if job.server != NOWHERE and place not in self.served:
                yield Tally.BLOCKED, job.job_class, 1
        if node_state.layout.station.unlimited_servers:
            return
        for server, job_class in {job.server: job.served_class for job in node_state.finished}.items():
            yield Tally.BLOCKED, job_class, not node_state.breakdowns.servers[server].broken
        if self.share:
            yield from self._shared_servers(self.share)

    def _shared_servers(self, share: Share) -> Iterator[tuple[Tally, int, float]]:
        blocked_before = {
            c: jobs
            for c in share.queue.classes
            if c in self.blocked_before and (jobs := self.node_state.in_queue_of(c))
        }
        held_up = min(share.spare, sum(blocked_before.values())) + (0 if share.served else len(share.servers))
        for tally, owners, servers in (
            (Tally.BUSY, share.served, len(share.servers)),
            (Tally.BLOCKED, blocked_before, held_up),
        ):
            yield from ((tally, job_class, servers * own / sum(owners.values())) for job_class, own in owners.items())
