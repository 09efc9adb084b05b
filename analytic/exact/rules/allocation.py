"""Which jobs of a node have which servers, and what becomes of those that lose them."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.layout import NOWHERE, Queue
from queuecheck.analytic.exact.rules.node_state import Job, NodeState
from queuecheck.analytic.exact.rules.timers import FRESH
from queuecheck.model.node import InterruptionPolicy


class Loss(NamedTuple):
    job_class: int
    jobs: int
    tagged: bool


class Share(NamedTuple):
    """The servers that a queue shares."""

    queue: Queue
    servers: list[int]
    """Fastest first."""
    spare: int
    """Servers that processor sharing leaves unused."""
    members: dict[int, int]
    """By class, the jobs that a failure of one of the servers would interrupt."""
    served: dict[int, int]
    """The same without those that are blocked before service."""
    speed: float
    """Of each job that is served."""


def available(node_state: NodeState) -> list[int]:
    """The operative servers that no finished job holds, fastest first."""
    if not node_state.finished:
        return node_state.breakdowns.operative
    held = {job.server for job in node_state.finished}
    return [server for server in node_state.breakdowns.operative if server not in held]


def share_of(node_state: NodeState, blocked_before: frozenset[int]) -> Share | None:
    if node_state.pool == NOWHERE:
        return None
    layout, queue = node_state.layout, node_state.layout.queues[node_state.pool]
    held = {job.server for job in node_state.started}
    servers = [server for server in available(node_state) if server not in held]
    present = {job_class: jobs for job_class in queue.classes if (jobs := node_state.in_queue_of(job_class))}
    served = {job_class: jobs for job_class, jobs in present.items() if job_class not in blocked_before}
    if layout.station.unlimited_servers:
        return Share(queue, servers, 0, present, served, 1.0)
    pooled, sharers = layout.classes[queue.classes[0]].pooled, sum(served.values())
    used = servers if pooled else servers[:sharers]
    speed = sum(layout.breakdowns.speeds[server] for server in used) / max(1, sharers)
    return Share(queue, used, len(servers) - len(used), present if pooled else served, served, speed)


def interrupt(
    node_state: NodeState, failed: Collection[int], blocked_before: frozenset[int], chance: Chance
) -> list[Loss]:
    """Deal with the jobs on servers that are about to fail."""
    policy, failed = node_state.layout.station.interrupted, set(failed)
    share = share_of(node_state, blocked_before)
    losses = _put_aside(
        node_state, [place for place, job in enumerate(node_state.started) if job.server in failed], policy
    )
    if share and not failed.isdisjoint(share.servers):
        losses += _stop_sharers(node_state, share.members, policy, chance)
        if failed.issuperset(share.servers):
            node_state.pool = NOWHERE
    return losses


def give_out_servers(node_state: NodeState, chance: Chance) -> list[Loss]:
    station, servers = node_state.layout.station, available(node_state)
    preemptive = station.discipline == "preemptive"
    in_service: dict[int, list[int]] = defaultdict(list)
    for place, job in enumerate(node_state.started):
        if job.server != NOWHERE:
            in_service[job.rank].append(place)
    free = len(servers) - (0 if preemptive else sum(map(len, in_service.values())))
    earlier_pool, node_state.pool = node_state.pool, NOWHERE
    displaced: list[int] = []
    wanted: list[tuple[Queue, int]] = []
    for queue in node_state.layout.queues:
        if queue.shared:
            if free and node_state.in_queue(queue):
                node_state.pool, free = queue.rank, 0
            continue
        if preemptive:
            displaced += in_service[queue.rank][free:]
            free = max(0, free - len(in_service[queue.rank]))
        if free:
            aside = sum([job.rank == queue.rank for job in node_state.started]) - len(in_service[queue.rank])
            starting = min(free, aside + node_state.in_queue(queue))
            wanted.append((queue, starting))
            free -= starting
    losses = _put_aside(node_state, displaced, station.preempted)
    if earlier_pool > 0 and earlier_pool != node_state.pool:
        losses += _stop_sharers(node_state, node_state.layout.queues[earlier_pool].classes, station.preempted, chance)
    _assign_servers(node_state, servers, _start(node_state, wanted, chance))
    _draw_phases(node_state, chance)
    return losses


def _start(node_state: NodeState, wanted: list[tuple[Queue, int]], chance: Chance) -> list[int]:
    """Let the best jobs without a server go into service. Returns the places of all jobs in service."""
    chosen: list[int] = []
    for queue, starting in wanted:
        aside = [
            place for place, job in enumerate(node_state.started) if job.rank == queue.rank and job.server == NOWHERE
        ]
        end = sum([job.rank <= queue.rank for job in node_state.started])
        taken = [job for _ in range(starting - len(aside)) if (job := node_state.take(queue, chance))]
        node_state.started[end:end] = taken
        chosen += [*aside[:starting], *range(end, end + len(taken))]
    return sorted(chosen + [place for place, job in enumerate(node_state.started) if job.server != NOWHERE])


def _assign_servers(node_state: NodeState, servers: list[int], in_service: list[int]) -> None:
    """The best job gets the fastest speed. One that has its speed stays put; others take the first such server."""
    speeds, started = node_state.layout.breakdowns.speeds, node_state.started
    moving, kept = [], set()
    for place, entitled in zip(in_service, servers, strict=False):
        server = started[place].server
        if server != NOWHERE and speeds[server] == speeds[entitled]:
            kept.add(server)
        else:
            moving.append((place, speeds[entitled]))
    free = (server for server in servers if server not in kept)
    for place, speed in moving:
        rank, job_class, phase, _, tagged = started[place]
        started[place] = Job(rank, job_class, phase, next(each for each in free if speeds[each] == speed), tagged)


def _draw_phases(node_state: NodeState, chance: Chance) -> None:
    fresh = [place for place, job in enumerate(node_state.started) if job.phase == FRESH and job.server != NOWHERE]
    groups: dict[Hashable, list[int]] = defaultdict(list)
    keys = list(node_state.likenesses()) if len(fresh) > 1 else node_state.started
    for place in fresh:
        groups[keys[place]].append(place)
    for places in groups.values():
        starts = node_state.layout.service[node_state.started[places[0]].job_class].starts
        for place, phase in zip(places, chance.deal(len(places), starts), strict=True):
            rank, job_class, _, server, tagged = node_state.started[place]
            node_state.started[place] = Job(rank, job_class, phase, server, tagged)


def _put_aside(node_state: NodeState, places: list[int], policy: InterruptionPolicy) -> list[Loss]:
    if policy == "lost":
        return [Loss((job := node_state.started.pop(place)).job_class, 1, job.tagged) for place in reversed(places)]
    for place in places:
        rank, job_class, phase, _, tagged = node_state.started[place]
        remembers = policy == "resume" and node_state.layout.service[job_class].phases > 1
        node_state.started[place] = Job(rank, job_class, phase if remembers else FRESH, NOWHERE, tagged)
    return []


def _stop_sharers(
    node_state: NodeState, classes: Iterable[int], policy: InterruptionPolicy, chance: Chance
) -> list[Loss]:
    losses = []
    for job_class in () if policy == "resume" else classes:
        queue, jobs = node_state.layout.queue_of[job_class], node_state.in_queue_of(job_class)
        tagged = bool(node_state.marks[queue.rank]) and job_class == node_state.tag_class
        for phase in range(node_state.layout.service[job_class].phases):
            node_state.counts[queue.slots[job_class, phase]] = 0
        if tagged:
            node_state.marks[queue.rank] = ()
        if policy == "resample":
            node_state.join(job_class, jobs - tagged, chance)
            if tagged:
                node_state.join_tagged(chance)
        elif jobs:
            losses.append(Loss(job_class, jobs, tagged))
    return losses
