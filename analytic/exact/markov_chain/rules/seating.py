"""Which jobs of a node have which servers, and what becomes of those that lose them."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

from queuecheck.analytic.exact.markov_chain.rules.chance import Chance
from queuecheck.analytic.exact.markov_chain.rules.desk import Desk, Job
from queuecheck.analytic.exact.markov_chain.rules.plan import NOWHERE, Line
from queuecheck.analytic.exact.markov_chain.rules.timers import FRESH
from queuecheck.model.node import InterruptionPolicy


class Loss(NamedTuple):
    job_class: int
    jobs: int
    tagged: bool


class Share(NamedTuple):
    """The servers that a line shares."""

    line: Line
    servers: list[int]
    """Fastest first."""
    spare: int
    """Servers that processor sharing leaves unused."""
    members: dict[int, int]
    """By class, the jobs that a failure of one of the servers would interrupt."""
    served: dict[int, int]
    """The same without those that are stalled."""
    speed: float
    """Of each job that is served."""


def available(desk: Desk) -> list[int]:
    """The operative servers that no finished job holds, fastest first."""
    if not desk.finished:
        return desk.crew.operative
    held = {job.server for job in desk.finished}
    return [server for server in desk.crew.operative if server not in held]


def share_of(desk: Desk, stalled: frozenset[int]) -> Share | None:
    if desk.pool == NOWHERE:
        return None
    plan, line = desk.plan, desk.plan.lines[desk.pool]
    held = {job.server for job in desk.started}
    servers = [server for server in available(desk) if server not in held]
    present = {job_class: jobs for job_class in line.classes if (jobs := desk.in_line_of(job_class))}
    served = {job_class: jobs for job_class, jobs in present.items() if job_class not in stalled}
    if plan.station.unlimited_servers:
        return Share(line, servers, 0, present, served, 1.0)
    pooled, sharers = plan.classes[line.classes[0]].pooled, sum(served.values())
    used = servers if pooled else servers[:sharers]
    speed = sum(plan.crew.speeds[server] for server in used) / max(1, sharers)
    return Share(line, used, len(servers) - len(used), present if pooled else served, served, speed)


def interrupt(desk: Desk, failed: Collection[int], stalled: frozenset[int], chance: Chance) -> list[Loss]:
    """Deal with the jobs on servers that are about to fail."""
    fate, failed = desk.plan.station.interrupted, set(failed)
    share = share_of(desk, stalled)
    losses = _put_aside(desk, [place for place, job in enumerate(desk.started) if job.server in failed], fate)
    if share and not failed.isdisjoint(share.servers):
        losses += _stop_sharers(desk, share.members, fate, chance)
        if failed.issuperset(share.servers):
            desk.pool = NOWHERE
    return losses


def give_out_servers(desk: Desk, chance: Chance) -> list[Loss]:
    station, servers = desk.plan.station, available(desk)
    preemptive = station.discipline == "preemptive"
    holders: dict[int, list[int]] = defaultdict(list)
    for place, job in enumerate(desk.started):
        if job.server != NOWHERE:
            holders[job.rank].append(place)
    free = len(servers) - (0 if preemptive else sum(map(len, holders.values())))
    earlier_pool, desk.pool = desk.pool, NOWHERE
    displaced: list[int] = []
    wanted: list[tuple[Line, int]] = []
    for line in desk.plan.lines:
        if line.shared:
            if free and desk.in_line(line):
                desk.pool, free = line.rank, 0
            continue
        if preemptive:
            displaced += holders[line.rank][free:]
            free = max(0, free - len(holders[line.rank]))
        if free:
            aside = sum([job.rank == line.rank for job in desk.started]) - len(holders[line.rank])
            starting = min(free, aside + desk.in_line(line))
            wanted.append((line, starting))
            free -= starting
    losses = _put_aside(desk, displaced, station.preempted)
    if earlier_pool > 0 and earlier_pool != desk.pool:
        losses += _stop_sharers(desk, desk.plan.lines[earlier_pool].classes, station.preempted, chance)
    _seat(desk, servers, _start(desk, wanted, chance))
    _draw_phases(desk, chance)
    return losses


def _start(desk: Desk, wanted: list[tuple[Line, int]], chance: Chance) -> list[int]:
    """Let the best jobs without a server become holders. Returns the places of all holders."""
    chosen: list[int] = []
    for line, starting in wanted:
        aside = [place for place, job in enumerate(desk.started) if job.rank == line.rank and job.server == NOWHERE]
        end = sum([job.rank <= line.rank for job in desk.started])
        taken = [job for _ in range(starting - len(aside)) if (job := desk.take(line, chance))]
        desk.started[end:end] = taken
        chosen += [*aside[:starting], *range(end, end + len(taken))]
    return sorted(chosen + [place for place, job in enumerate(desk.started) if job.server != NOWHERE])


def _seat(desk: Desk, servers: list[int], holders: list[int]) -> None:
    """The best holder gets the fastest speed. One that has its speed stays put; others take the first such server."""
    speeds, started = desk.plan.crew.speeds, desk.started
    moving, kept = [], set()
    for place, entitled in zip(holders, servers, strict=False):
        server = started[place].server
        if server != NOWHERE and speeds[server] == speeds[entitled]:
            kept.add(server)
        else:
            moving.append((place, speeds[entitled]))
    free = (server for server in servers if server not in kept)
    for place, speed in moving:
        rank, job_class, phase, _, tagged = started[place]
        started[place] = Job(rank, job_class, phase, next(each for each in free if speeds[each] == speed), tagged)


def _draw_phases(desk: Desk, chance: Chance) -> None:
    fresh = [place for place, job in enumerate(desk.started) if job.phase == FRESH and job.server != NOWHERE]
    groups: dict[Hashable, list[int]] = defaultdict(list)
    keys = list(desk.likenesses()) if len(fresh) > 1 else desk.started
    for place in fresh:
        groups[keys[place]].append(place)
    for places in groups.values():
        starts = desk.plan.service[desk.started[places[0]].job_class].starts
        for place, phase in zip(places, chance.deal(len(places), starts), strict=True):
            rank, job_class, _, server, tagged = desk.started[place]
            desk.started[place] = Job(rank, job_class, phase, server, tagged)


def _put_aside(desk: Desk, places: list[int], fate: InterruptionPolicy) -> list[Loss]:
    if fate == "lost":
        return [Loss((job := desk.started.pop(place)).job_class, 1, job.tagged) for place in reversed(places)]
    for place in places:
        rank, job_class, phase, _, tagged = desk.started[place]
        remembers = fate == "resume" and desk.plan.service[job_class].phases > 1
        desk.started[place] = Job(rank, job_class, phase if remembers else FRESH, NOWHERE, tagged)
    return []


def _stop_sharers(desk: Desk, classes: Iterable[int], fate: InterruptionPolicy, chance: Chance) -> list[Loss]:
    losses = []
    for job_class in () if fate == "resume" else classes:
        line, jobs = desk.plan.line_of[job_class], desk.in_line_of(job_class)
        tagged = bool(desk.marks[line.rank]) and job_class == desk.tag_class
        for phase in range(desk.plan.service[job_class].phases):
            desk.counts[line.slots[job_class, phase]] = 0
        if tagged:
            desk.marks[line.rank] = ()
        if fate == "resample":
            desk.join(job_class, jobs - tagged, chance)
            if tagged:
                desk.join_tagged(chance)
        elif jobs:
            losses.append(Loss(job_class, jobs, tagged))
    return losses
