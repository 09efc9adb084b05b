"""What can happen in a state of a network, and what the state itself counts for."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

from queuecheck.analytic.exact.rules import allocation, clock, movement, settling
from queuecheck.analytic.exact.rules.jobs import NOWHERE, Tagging
from queuecheck.analytic.exact.rules.layout import Inlet, StateLayout
from queuecheck.analytic.exact.rules.node_layout import Queue
from queuecheck.analytic.exact.rules.node_state import Group
from queuecheck.analytic.exact.rules.step import Extra, Step
from queuecheck.analytic.exact.rules.timers import FRESH, Timer
from queuecheck.analytic.totals import Tally
from queuecheck.model.spec.limits import SERVERS


class Event(NamedTuple):
    rate: float
    method: Callable[..., None]
    """Of a `Step` and the arguments."""
    arguments: tuple[Any, ...]


class Actor(NamedTuple):
    """What events come from: a node, a source, a switch of the clock, or the start of a run."""

    part: int
    inlet: Inlet | None = None
    switch: clock.Switch | None = None
    opens: bool = False

    @property
    def is_instant(self) -> bool:
        """Whether its event comes at a given time, and has the weight 1 in place of a rate."""
        return bool(self.switch or self.opens)


def actors(layout: StateLayout, tagging: Tagging | None) -> list[Actor]:
    """Those that can affect the tagged job, or bring it."""
    sources = [Actor(inlet.part, inlet) for inlet in layout.inlets]
    others = [Actor(node.index) for node in layout.nodes if node.station.role == "queue"]
    others += [Actor(switch.node, switch=switch) for node in layout.nodes for switch in clock.switches(node)]
    if tagging and tagging.entering and layout.comes_singly(*tagging.place):
        node, job_class = tagging.place
        own = (
            [each for each in layout.inlets if each.job_class == job_class]
            if node is None
            else layout.inlets_to(node, job_class)
        )
        return [Actor(inlet.part, inlet) for inlet in own]
    return (
        [actor for actor in others if actor.part == tagging.node] if tagging and tagging.isolated else sources + others
    )


def events(state: Step, actor: Actor) -> Iterator[Event]:
    """A node's come from its `NodeView`."""
    if actor.inlet:
        yield from _arrivals(state, actor.inlet)
    elif actor.opens:
        yield Event(1.0, settling.start, ())
    elif actor.switch and actor.switch.applies(state.view(actor.part)):
        yield Event(1.0, clock.carry_out, (actor.switch,))


def _arrivals(state: Step, inlet: Inlet) -> Iterator[Event]:
    process, phase = inlet.process, state.read(inlet.part)
    yield from (Event(rate, _arrive, (inlet, to, 0)) for to, rate in process.steps[phase])
    jobs = operative = 0
    if len(inlet.route.shares) == 1:  # to look at the node now spares a question for each event
        node = state.view(inlet.route.shares[0][0].node)
        jobs = node.jobs_of(inlet.job_class)
        operative = len(node.breakdowns.operative) * (SERVERS if node.layout.station.unlimited_servers else 1)
    factor = process.factor(jobs, operative)
    for to, rate in process.arrivals[phase] if factor else ():
        for size, weight in process.source.batch_sizes(phase, operative).items():
            yield Event(factor * rate * weight, _arrive, (inlet, to, size))


def _arrive(step: Step, inlet: Inlet, phase: int, size: int) -> None:
    step.written[inlet.part] = phase
    if size:
        movement.enter(step, inlet.job_class, size, movement.path_by(step, inlet.route))


def _advances(time: Timer, phase: int) -> Iterator[tuple[int | None, float]]:
    """(next phase, rate), where None is the end."""
    yield from time.steps[phase]
    if time.ends[phase]:
        yield None, time.ends[phase]


def _advance_service(step: Step, index: int, place: int, phase: int | None) -> None:
    if phase is None:
        settling.complete(step, index, place)
    else:
        started = step.changing(index).started
        started[place] = started[place]._replace(phase=phase)


def _advance_sharer(step: Step, queue: Queue, group: Group, server: int, phase: int | None) -> None:
    if phase is None:
        settling.complete_sharer(step, queue.node, group, server)
    else:
        step.changing(queue.node).alter(queue, group, group.job._replace(phase=phase))


def _advance_patience(step: Step, queue: Queue, group: Group, phase: int | None) -> None:
    node = step.changing(queue.node)
    if phase is None:
        movement.lose(step, queue.node, [node.remove(queue, group, step.chance)], Tally.ABANDONED)
    else:
        node.alter(queue, group, group.job._replace(patience=phase))


def _advance_started_patience(step: Step, index: int, place: int, member: int, phase: int | None) -> None:
    node = step.changing(index)
    if phase is None:
        movement.lose(step, index, [node.remove_started(place, member, step.chance)], Tally.ABANDONED)
    else:
        jobs = list(node.started[place].jobs)
        jobs[member] = jobs[member]._replace(patience=phase)
        node.started[place] = node.started[place]._replace(jobs=tuple(jobs))


class NodeView:
    """Who is being served at one node."""

    def __init__(self, state: Step, index: int) -> None:
        self.index, self.node, self.blocked = index, state.view(index), state.blocked_before(index)
        self.share = allocation.share_of(self.node, self.blocked)
        self.served = allocation.served(self.node, self.blocked)

    def events(self) -> Iterator[Event]:
        yield from self._services()
        if self.share:
            yield from self._sharers(self.share)
        if any(self.node.layout.patience.values()):
            yield from self._patience()
        if self.node.layout.station.can_fail:
            serving, occupants = {service.server for service in self.served.values()}, self.node.occupants()
            if self.share:
                serving.update(self.share.servers if self.share.served else ())
                for server in self.share.servers:
                    occupants[server] = "shared"
            for change in self.node.breakdowns.changes(serving, occupants):
                yield Event(change.rate, clock.change_servers, (self.index, change))

    def _services(self) -> Iterator[Event]:
        layout = self.node.layout
        twins: dict[Hashable, list[int]] = defaultdict(list)
        for place, likeness in enumerate(self.node.likenesses()):
            if place in self.served:
                twins[likeness].append(place)
        for places in twins.values():
            service = self.served[places[-1]]
            speed = len(places) * layout.breakdowns.speeds[service.server]
            for phase, rate in _advances(layout.service[service.job_class], service.phase):
                yield Event(speed * rate, _advance_service, (self.index, places[-1], phase))

    def _sharers(self, share: allocation.Share) -> Iterator[Event]:
        for group in self.node.groups(share.queue):
            if (job := group.job).job_class in share.served:
                for phase, rate in _advances(self.node.layout.service[job.job_class], job.phase):
                    arguments = share.queue, group, share.servers[-1], phase
                    yield Event(group.number * share.speed * rate, _advance_sharer, arguments)

    def _patience(self) -> Iterator[Event]:
        patience = self.node.layout.patience
        for queue in self.node.layout.queues:
            for group in self.node.groups(queue):
                if group.job.patience != FRESH and (
                    time := patience[queue.classes[0] if queue.mix else group.job.job_class]
                ):
                    for phase, rate in _advances(time, group.job.patience):
                        yield Event(group.number * rate, _advance_patience, (queue, group, phase))
        for place, service in enumerate(self.node.started):
            for member, job in enumerate(service.jobs):
                if job.patience != FRESH and (time := patience[job.job_class]):
                    for phase, rate in _advances(time, job.patience):
                        yield Event(rate, _advance_started_patience, (self.index, place, member, phase))

    def served_slots(self) -> list[int]:
        """The counts whose jobs are being served."""
        share = self.share
        return [slot for job, slot in share.queue.slots.items() if job.job_class in share.served] if share else []

    def amounts(self, of_tagged: bool) -> Iterator[tuple[int, int, float]]:
        """(what, class, how many) of the servers and of the jobs that are not in the counts, or of the tagged job."""
        node, shared = self.node, self.share.served if self.share else ()
        jobs = [(job, job.job_class in shared) for listed in node.listed for job in listed]
        jobs += [(each.job, False) for each in node.finished]
        jobs += [(job, place in self.served) for place, service in enumerate(node.started) for job in service.jobs]
        for job, is_served in jobs:
            if job.tagged == of_tagged:
                yield from ((Tally.JOBS, job.job_class, 1), (Tally.QUEUE, job.job_class, not is_served))
        if not (of_tagged or node.layout.station.unlimited_servers):
            yield from self._servers()

    def _servers(self) -> Iterator[tuple[int, int, float]]:
        node, share = self.node, self.share
        yield Extra.ON_DUTY, 0, sum([status.on_duty for status in node.breakdowns.servers])
        yield Extra.OPERATIVE, 0, sum([status.working for status in node.breakdowns.servers])
        for place, service in enumerate(node.started):
            if service.server != NOWHERE and node.breakdowns.servers[service.server].working:
                yield Tally.BUSY if place in self.served else Tally.BLOCKED, service.job_class, 1
        for server, job_class in {each.server: each.served_class for each in node.finished}.items():
            yield Tally.BLOCKED, job_class, node.breakdowns.servers[server].working
        if share:
            blocked = {c: jobs for c in share.queue.classes if c in self.blocked and (jobs := node.in_queue_of(c))}
            held_up = min(share.spare, sum(blocked.values())) + (0 if share.served else len(share.servers))
            for tally, owners, servers in (
                (Tally.BUSY, share.served, len(share.servers)),
                (Tally.BLOCKED, blocked, held_up),
            ):
                yield from (
                    (tally, job_class, servers * own / sum(owners.values())) for job_class, own in owners.items()
                )
