"""Which jobs of a node have which servers, and what becomes of those that lose them."""

from collections import defaultdict
from collections.abc import Collection, Container, Hashable, Iterator
from typing import NamedTuple

from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.jobs import NOWHERE, Job, Service
from queuecheck.analytic.exact.rules.node_layout import Queue
from queuecheck.analytic.exact.rules.node_state import Group, NodeState
from queuecheck.analytic.exact.rules.timers import FRESH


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


def available(node: NodeState) -> list[int]:
    """The operative servers on duty that no finished job holds, fastest first."""
    if not node.finished:
        return node.breakdowns.operative
    held = {each.server for each in node.finished}
    return [server for server in node.breakdowns.operative if server not in held]


def unheld(node: NodeState) -> list[int]:
    """Those of them that no started job holds either."""
    held = {service.server for service in node.started}
    return [server for server in available(node) if server not in held]


def served(node: NodeState, blocked: Container[int]) -> dict[int, Service]:
    """By place, the services that go on while the classes `blocked` are blocked before service."""
    statuses = node.breakdowns.servers
    return {
        place: service
        for place, service in enumerate(node.started)
        if service.server != NOWHERE
        and statuses[service.server].working
        and not (blocked and any(job.job_class in blocked for job in service.jobs))
    }


def share_of(node: NodeState, blocked: Container[int]) -> Share | None:
    if node.pool == NOWHERE:
        return None
    layout, queue, servers = node.layout, node.layout.queues[node.pool], unheld(node)
    present = {job_class: jobs for job_class in queue.classes if (jobs := node.in_queue_of(job_class))}
    going = {job_class: jobs for job_class, jobs in present.items() if job_class not in blocked}
    if layout.station.unlimited_servers:
        return Share(queue, servers, 0, present, going, 1.0)
    pooled, sharers = layout.classes[queue.classes[0]].pooled, sum(going.values())
    used = servers if pooled else servers[:sharers]
    speed = sum(layout.breakdowns.speeds[server] for server in used) / max(1, sharers)
    return Share(queue, used, len(servers) - len(used), present if pooled else going, going, speed)


def interrupt(node: NodeState, failed: Collection[int], blocked: Container[int], chance: Chance) -> list[Job]:
    """Deal with the jobs on servers that are about to go down, and return those that are lost."""
    policy, failed, share = node.layout.station.interrupted, set(failed), share_of(node, blocked)
    places = [place for place, service in enumerate(node.started) if service.server in failed]
    losses = put_aside(node, places, policy, chance, stay=not node.layout.station.migrate)
    if share and not failed.isdisjoint(share.servers):
        losses += _stop_sharers(node, share.queue, share.members, policy, chance)
        if failed.issuperset(share.servers):
            node.pool = NOWHERE
    return losses


def give_out_servers(node: NodeState, chance: Chance) -> list[Job]:
    """Returns the jobs that are lost by preemption."""
    station, servers = node.layout.station, available(node)
    pool, displaced, wanted = _claims(node, servers)
    if leaving := [place for place in displaced if node.breakdowns.servers[node.started[place].server].put_off]:
        # Their servers go down, so that there are fewer to give out.
        return put_aside(node, leaving, station.preempted, chance) + give_out_servers(node, chance)
    vacated = [node.started[place].server for place in reversed(displaced)]
    losses = put_aside(node, displaced, station.preempted, chance)
    earlier, node.pool = node.pool, pool
    if earlier > 0 and earlier != pool:
        queue = node.layout.queues[earlier]
        losses += _stop_sharers(node, queue, queue.classes, station.preempted, chance)
    starting = _start(node, wanted, chance)
    if node.layout.station.migrate:
        _match_speeds(node, servers, starting)
    else:
        free = [server for server in unheld(node) if server not in vacated]
        for place, server in zip(starting, free + vacated, strict=False):
            node.started[place] = node.started[place]._replace(server=server)
    _draw_phases(node, chance)
    return losses


def _claims(node: NodeState, servers: list[int]) -> tuple[int, list[int], list[tuple[Queue, int, int]]]:
    """The queue that is to share servers, the services displaced, and by queue how many go on again and begin."""
    layout, usable = node.layout, set(servers)
    preemptive = layout.station.discipline == "preemptive"
    in_service, aside = defaultdict[int, list[int]](list), [0] * len(layout.queues)
    for place, service in enumerate(node.started):
        if service.server in usable:
            in_service[service.rank].append(place)
        aside[service.rank] += service.server == NOWHERE
    free = len(servers) - (0 if preemptive else sum(map(len, in_service.values())))
    waiting = list(map(node.in_queue, layout.queues))
    pool, displaced, wanted = NOWHERE, [], []
    for rank, queue in enumerate(layout.queues):
        if queue.shared:
            if free and waiting[rank]:
                pool, free = rank, 0
            continue
        if preemptive:
            displaced += in_service[rank][free:]
            free = max(0, free - len(in_service[rank]))
        again, beginning = min(free, aside[rank]), 0
        while again + beginning < free and waiting[rank] and sum(waiting) >= layout.least:
            beginning, places = beginning + 1, layout.most
            for lower in range(rank, len(waiting)):
                waiting[lower], places = max(0, waiting[lower] - places), max(0, places - waiting[lower])
        if again or beginning:
            wanted.append((queue, again, beginning))
            free -= again + beginning
    return pool, displaced, wanted


def _start(node: NodeState, wanted: list[tuple[Queue, int, int]], chance: Chance) -> list[int]:
    """Let jobs leave their queues. Returns the places of the services that are to get a server, best first."""
    if not wanted:
        return []
    services = [(service, False) for service in node.started]
    for queue, again, beginning in wanted:
        aside = [place for place, each in enumerate(node.started) if each.rank == queue.rank and each.server == NOWHERE]
        for place in aside[:again]:
            services[place] = node.started[place], True
        for _ in range(beginning):
            jobs = _take(node, chance)
            services.append((Service(queue.rank, jobs[0].job_class, FRESH, NOWHERE, jobs), True))
    in_order = node.layout.in_order
    services.sort(key=lambda pair: (pair[0].rank, 0 if in_order else pair[0].jobs[0].age))
    node.started = [service for service, _ in services]
    return [place for place, (_, starts) in enumerate(services) if starts]


def _take(node: NodeState, chance: Chance) -> tuple[Job, ...]:
    """The jobs for one service, as the discipline chooses them."""
    jobs: list[Job] = []
    for queue in node.layout.queues:
        while len(jobs) < node.layout.most and not queue.shared and node.in_queue(queue):
            jobs.append(node.remove(queue, next_in_order(node, node.groups(queue), chance), chance))
    return tuple(jobs)


def next_in_order(node: NodeState, groups: Iterator[Group], chance: Chance) -> Group:
    if (discipline := node.layout.station.discipline) == "random":
        return chance.pick_by([(group, group.number) for group in groups])
    return list(groups)[-1] if discipline == "lcfs" else next(groups)


def _match_speeds(node: NodeState, servers: list[int], starting: list[int]) -> None:
    """The best job gets the fastest speed. One that has its speed stays put; others take the first such server."""
    speeds, started = node.layout.breakdowns.speeds, node.started
    servers = [server for server in servers if not node.breakdowns.servers[server].put_off]
    usable, moving, kept = set(servers), [], set()
    places = sorted(starting + [place for place, service in enumerate(started) if service.server in usable])
    for place, entitled in zip(places, servers, strict=False):
        server = started[place].server
        if server != NOWHERE and speeds[server] == speeds[entitled]:
            kept.add(server)
        else:
            moving.append((place, speeds[entitled]))
    free = (server for server in servers if server not in kept)
    for place, speed in moving:
        started[place] = started[place]._replace(server=next(each for each in free if speeds[each] == speed))


def _draw_phases(node: NodeState, chance: Chance) -> None:
    fresh = [place for place, each in enumerate(node.started) if each.phase == FRESH and each.server != NOWHERE]
    groups: dict[Hashable, list[int]] = defaultdict(list)
    keys = list(node.likenesses()) if len(fresh) > 1 else node.started
    for place in fresh:
        groups[keys[place]].append(place)
    for places in groups.values():
        starts = node.layout.service[node.started[places[0]].job_class].starts
        for place, phase in zip(places, chance.deal(len(places), starts), strict=True):
            node.started[place] = node.started[place]._replace(phase=phase)


def put_aside(node: NodeState, places: list[int], policy: str, chance: Chance, stay: bool = False) -> list[Job]:
    """Stop some services, which may `stay` at their servers. Returns the jobs that are lost."""
    losses = [job for place in places for job in node.started[place].jobs] if policy == "lost" else []
    for place in reversed(places):
        rank, job_class, phase, server, jobs = node.started[place]
        node.breakdowns.release(server, chance)
        stays = stay and node.breakdowns.servers[server].on_duty
        remembers = policy in ("resume", "finish") and node.layout.service[job_class].phases > 1
        service = Service(rank, job_class, phase if remembers else FRESH, server if stays else NOWHERE, jobs)
        node.started[place : place + 1] = [] if policy == "lost" else [service]
    return losses


def _stop_sharers(node: NodeState, queue: Queue, classes: Container[int], policy: str, chance: Chance) -> list[Job]:
    if policy == "lost":
        return node.extract(queue, lambda job: job.job_class in classes)
    if policy == "resample":
        node.share(queue, node.extract(queue, lambda job: job.job_class in classes and job.phase != FRESH), chance)
    return []
