"""What can happen in a state of a network, and what the state itself counts for."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

from queuecheck.analytic.exact.markov_chain.rules.plan import NOWHERE
from queuecheck.analytic.exact.markov_chain.rules.seating import Share, share_of
from queuecheck.analytic.exact.markov_chain.rules.step import Step
from queuecheck.analytic.exact.markov_chain.rules.timers import Timer
from queuecheck.analytic.exact.totals import Tally
from queuecheck.model.spec.limits import SERVERS


class Event(NamedTuple):
    rate: float
    method: Callable[..., None]
    """Of `Step`."""
    arguments: tuple[Any, ...]


def events(state: Step) -> Iterator[Event]:
    plan, tagging = state.rules.plan, state.rules.tagging
    nodes, sources = range(len(plan.nodes)), list(range(len(plan.inlets)))
    if tagging and tagging.entering and (tagging.node is None or (tagging.node, tagging.job_class) not in plan.feeders):
        nodes, sources = range(0), [source for source in sources if plan.inlets[source].job_class == tagging.job_class]
    elif tagging and tagging.alone and not tagging.entering and tagging.node is not None:
        nodes, sources = range(tagging.node, tagging.node + 1), []
    for source in sources:
        yield from _arrivals(state, source)
    for node in nodes:
        yield from NodeView(state, node).events()


def _arrivals(state: Step, source: int) -> Iterator[Event]:
    inlet, phase = state.rules.plan.inlets[source], state.sources[source]
    stream = inlet.stream
    yield from (Event(rate, Step.switch_source, (source, to)) for to, rate in stream.steps[phase])
    jobs = operative = 0
    if stream.source.depends_on_node:
        desk = state.view(inlet.targets[0][0])
        jobs = desk.jobs_of(inlet.job_class)
        operative = len(desk.crew.operative) * (SERVERS if desk.plan.station.unlimited_servers else 1)
    factor = stream.factor(jobs, operative)
    for to, rate in stream.arrivals[phase] if factor else ():
        for node, share in inlet.targets:
            for size, weight in stream.source.batch_sizes(phase, operative).items():
                yield Event(factor * rate * share * weight, Step.arrive, (source, to, node, size))


def _advances(service: Timer, phase: int) -> Iterator[tuple[int | None, float]]:
    yield from service.steps[phase]
    if service.ends[phase]:
        yield None, service.ends[phase]


class NodeView:
    """Who is being served at one node."""

    def __init__(self, state: Step, node: int) -> None:
        self.node, self.desk, self.stalled = node, state.view(node), state.stalled(node)
        self.share = share_of(self.desk, self.stalled)
        self.served = {
            place: job
            for place, job in enumerate(self.desk.started)
            if job.server != NOWHERE and job.job_class not in self.stalled
        }

    def events(self) -> Iterator[Event]:
        yield from self._holders()
        if self.share:
            yield from self._sharers(self.share)
        if self.desk.plan.station.can_fail:
            serving, occupants = {job.server for job in self.served.values()}, self.desk.occupants()
            if self.share:
                serving.update(self.share.servers if self.share.served else ())
                for server in self.share.servers:
                    occupants[server] = "shared"
            for change in self.desk.crew.changes(serving, occupants):
                yield Event(change.rate, Step.change_crew, (self.node, change))

    def _holders(self) -> Iterator[Event]:
        plan = self.desk.plan
        twins: dict[Hashable, list[int]] = defaultdict(list)
        for place, likeness in enumerate(self.desk.likenesses()):
            if place in self.served:
                twins[likeness].append(place)
        for places in twins.values():
            job = self.served[places[-1]]
            speed = len(places) * plan.crew.speeds[job.server]
            for phase, rate in _advances(plan.service[job.job_class], job.phase):
                yield Event(speed * rate, Step.advance_holder, (self.node, places[-1], phase))

    def _sharers(self, share: Share) -> Iterator[Event]:
        desk = self.desk
        groups: list[tuple[int, int, int | None, int]] = [
            (job_class, phase, slot, desk.counts[slot]) for (job_class, phase), slot in share.line.slots.items()
        ]
        groups += [(desk.tag_class, phase, None, 1) for phase in desk.marks[share.line.rank]]
        for job_class, phase, slot, jobs in groups:
            if jobs and job_class in share.served:
                server = NOWHERE if desk.plan.station.unlimited_servers else share.servers[-1]
                for to, rate in _advances(desk.plan.service[job_class], phase):
                    yield Event(
                        jobs * share.speed * rate, Step.advance_sharer, (self.node, job_class, slot, server, to)
                    )

    def served_slots(self) -> list[int]:
        """The counts whose jobs are being served."""
        share = self.share
        return [slot for (owner, _), slot in share.line.slots.items() if owner in share.served] if share else []

    def amounts(self) -> Iterator[tuple[Tally, int, float]]:
        """(what, class, how many) of the servers, and of the jobs that are not in the counts."""
        desk = self.desk
        listed = [mark for line in desk.plan.lines if not line.slots for mark in desk.marks[line.rank]]
        for job_class in (*listed, *(job.job_class for job in desk.finished)):
            yield from ((Tally.JOBS, job_class, 1), (Tally.QUEUE, job_class, 1))
        for place, job in enumerate(desk.started):
            yield Tally.JOBS, job.job_class, 1
            yield Tally.BUSY if place in self.served else Tally.QUEUE, job.job_class, 1
            if job.server != NOWHERE and place not in self.served:
                yield Tally.BLOCKED, job.job_class, 1
        if desk.plan.station.unlimited_servers:
            return
        for server, job_class in {job.server: job.served_class for job in desk.finished}.items():
            yield Tally.BLOCKED, job_class, not desk.crew.servers[server].broken
        if self.share:
            yield from self._shared_servers(self.share)

    def _shared_servers(self, share: Share) -> Iterator[tuple[Tally, int, float]]:
        stalled = {c: jobs for c in share.line.classes if c in self.stalled and (jobs := self.desk.in_line_of(c))}
        held_up = min(share.spare, sum(stalled.values())) + (0 if share.served else len(share.servers))
        for tally, owners, servers in (
            (Tally.BUSY, share.served, len(share.servers)),
            (Tally.BLOCKED, stalled, held_up),
        ):
            yield from ((tally, job_class, servers * own / sum(owners.values())) for job_class, own in owners.items())
