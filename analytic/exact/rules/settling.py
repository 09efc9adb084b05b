"""A completion, and all that follows at the instant of an event until the network has settled."""

from typing import Any

from queuecheck.analytic.exact.rules import allocation, movement
from queuecheck.analytic.exact.rules.jobs import NOWHERE, Job, Stop
from queuecheck.analytic.exact.rules.node_state import Group, NodeState
from queuecheck.analytic.exact.rules.standard_form import begin_waiting, standard_form
from queuecheck.analytic.exact.rules.step import Extra, Step
from queuecheck.analytic.exact.rules.timers import FRESH
from queuecheck.analytic.totals import Tally


def start(step: Step) -> None:
    """The event with which a run begins."""
    layout, step.opens = step.layout, True
    for inlet in layout.inlets:
        step.written[inlet.part] = step.chance.pick(inlet.process.starts)
    for node in layout.nodes:
        step.changing(node.index).breakdowns.begin_times(step.chance)
    for stop, origin, jobs in layout.initial_jobs:
        if (node := layout.nodes[stop.node]).station.role == "router":
            for _ in range(jobs):
                movement.enter(step, origin, 1, (stop, *movement.path_by(step, node.routes[stop.job_class])), True)
        else:
            movement.enter(step, origin, jobs, (stop,), forced=True)


def settle(step: Step) -> dict[int, Any]:
    """Returns the new configuration of each part that may have changed."""
    while _give_out_servers(step) or _saturate(step) or _serve(step) or _give_up_at_once(step):
        pass
    for index, node in step.changed.items():
        waiting = begin_waiting(node, step.chance)
        step.tallies += [(Extra.WAITED, index, job.job_class, 1) for job in waiting]
        for queue in (node.layout.queue_of[job.job_class] for job in waiting if job.tagged):
            if queue.slots and not queue.shared and node.listed[queue.rank]:
                step.tag_joined = queue.slot
    return step.written | {index: standard_form(node) for index, node in step.changed.items()}


def _give_out_servers(step: Step) -> bool:
    """Returns whether a job was lost, after which settling begins again."""
    if step.layout.can_stick:
        movement.release_blocked(step)
    losses = [(index, allocation.give_out_servers(node, step.chance)) for index, node in sorted(step.changed.items())]
    for index, jobs in losses:
        if jobs:
            movement.lose(step, index, jobs)
    return any(jobs for _, jobs in losses)


def _saturate(step: Step) -> bool:
    """Returns whether a saturated source sent a job."""
    before = step.moved
    for index, node in list(step.changed.items()):
        if (job_class := node.layout.saturated_class) is None:
            continue
        free, waiting = len(allocation.unheld(node)), sum(map(node.in_queue, node.layout.queues))
        if node.layout.station.discipline == "processor-sharing" or node.layout.most > 1:
            free = free * node.layout.most - waiting
        elif node.pool != NOWHERE and node.layout.queues[node.pool].rank < node.layout.queue_of[job_class].rank:
            free = 0
        for _ in range(node.room(job_class, free, pushing=False)):
            movement.enter(step, job_class, 1, (Stop(index, job_class),), forced=True)
    return step.moved > before


def _serve(step: Step) -> bool:
    """Start and stop services. Returns whether that set off more: a server went down, or a service took no time."""
    waits = bool(step.tagging and step.tagging.until_served)
    for node in [] if step.tagging and step.tagging.isolated else list(step.changed.values()):
        for index in node.layout.blocks_before:
            if waits or step.layout.nodes[index].heeds_service:
                step.changing(index)
    nodes = [(node, step.blocked_before(index)) for index, node in sorted(step.changed.items(), reverse=True)]
    for node, blocked in nodes:
        if blocked and (stopped := _stopped_with_something_put_off(node, blocked)):
            allocation.put_aside(node, stopped, "resume", step.chance, stay=not node.layout.station.migrate)
            return True
    for node, blocked in nodes:
        _begin_services(step, node, blocked)
    return any(_complete_at_once(step, node, blocked) for node, blocked in nodes if node.layout.instant_classes)


def _stopped_with_something_put_off(node: NodeState, blocked: frozenset[int]) -> list[int]:
    going, statuses = allocation.served(node, blocked), node.breakdowns.servers
    held = (place for place, service in enumerate(node.started) if service.server != NOWHERE and place not in going)
    return [place for place in held if statuses[node.started[place].server].put_off]


def _begin_services(step: Step, node: NodeState, blocked: frozenset[int]) -> None:
    """A job that is served has ended its wait, and no longer gives up."""
    jobs: list[Job] = []
    for place, service in allocation.served(node, blocked).items():
        jobs += service.jobs
        if any(job.new or job.patience != FRESH for job in service.jobs):
            node.started[place] = service._replace(jobs=tuple(map(_as_served, service.jobs)))
    if share := allocation.share_of(node, blocked):
        if beginning := node.extract(share.queue, lambda job: job.phase == FRESH and job.job_class in share.served):
            node.share(share.queue, beginning, step.chance)
        jobs += [job for job in node.listed[share.queue.rank] if job.job_class in share.served]
    for job in jobs if step.tagging and step.tagging.until_served else ():
        step.end_tag(job, node.layout.index, Tally.COMPLETED)


def _as_served(job: Job) -> Job:
    return Job(job.job_class, tagged=job.tagged, age=job.age)


def _complete_at_once(step: Step, node: NodeState, blocked: frozenset[int]) -> bool:
    index, instant = node.layout.index, node.layout.instant_classes
    for place, service in allocation.served(node, blocked).items():
        if service.job_class in instant:
            complete(step, index, place)
            return True
    if share := allocation.share_of(node, blocked):
        groups = (group for group in node.groups(share.queue) if group.job.job_class in instant & share.served.keys())
        if weights := [(group, group.number) for group in groups]:
            complete_sharer(step, index, step.chance.pick_by(weights), share.servers[-1])
            return True
    return False


def _give_up_at_once(step: Step) -> bool:
    """Returns whether a job with a patience of 0 was left unserved."""
    for index, node in sorted(step.changed.items()):
        for job, remove in node.removals(step.chance) if node.layout.impatient_classes else ():
            if job.new and job.job_class in node.layout.impatient_classes:
                movement.lose(step, index, [remove()], Tally.ABANDONED)
                return True
    return False


def complete(step: Step, index: int, place: int) -> None:
    node = step.changing(index)
    service = node.started.pop(place)
    node.breakdowns.release(service.server, step.chance)
    _depart(step, node, list(service.jobs), service.server, service.job_class)


def complete_sharer(step: Step, index: int, group: Group, server: int) -> None:
    """If the job is blocked, it holds `server`."""
    node = step.changing(index)
    queue = node.layout.queue_of[group.job.job_class]
    job = _as_served(node.remove(queue, group, step.chance))
    if not node.in_queue(queue):
        node.pool = NOWHERE
    _depart(step, node, [job], NOWHERE if node.layout.station.unlimited_servers else server, job.job_class)
    if not allocation.unheld(node):
        node.pool = NOWHERE


def _depart(step: Step, node: NodeState, jobs: list[Job], server: int, served_class: int) -> None:
    index, pool = node.layout.index, node.pool
    movement.send_on(step, index, jobs, server, served_class)
    for _ in range(step.chance.pick(node.layout.departure_sizes) - 1):
        if (job := _companion(step, node, pool)) is None:
            break
        if step.tagging and step.tagging.until_served:
            job = step.end_tag(job, index, Tally.COMPLETED)
        movement.send_on(step, index, [_as_served(job)], server, served_class)


def _companion(step: Step, node: NodeState, pool: int) -> Job | None:
    """The best job that was waiting before the completion."""
    blocked = step.blocked_before(node.layout.index)
    for queue in node.layout.queues:
        for place, service in enumerate(node.started):
            if service.rank == queue.rank and service.server == NOWHERE and service.job_class not in blocked:
                return node.remove_started(place, 0, step.chance)
        groups = [group for group in node.groups(queue) if not (group.job.new or group.job.job_class in blocked)]
        if groups and queue.rank != pool:
            return node.remove(queue, allocation.next_in_order(node, iter(groups), step.chance), step.chance)
    return None
