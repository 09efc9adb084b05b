"""Processor sharing and pooled classes.

All sharing jobs of a class advance alike, so one count of `progress` serves them all and a change of pace touches no
job. When the class has no share, its jobs in service stay as they are, if the interruption policy is `resume`.
"""

import math

from queuecheck.sim.engines.compiled.kernels.core.lines import heap_with, heap_without, unlink
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import apply_policy
from queuecheck.sim.engines.compiled.kernels.nodes.servers import promote, set_ageing
from queuecheck.sim.engines.compiled.numba_extension import kernel
from queuecheck.sim.engines.compiled.records.codes import Policy
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass


@kernel
def _catch_up(net: Net, station_class: StationClass) -> None:
    if station_class.pace > 0 and station_class.sharers:
        elapsed = net.now - station_class.paced
        station_class.shared_time += elapsed
        # Rounding must not leave work to a job that is due.
        advanced = station_class.progress + elapsed * station_class.pace
        station_class.progress = station_class.sharers.finish if net.now >= station_class.due else advanced
    station_class.paced, station_class.due = net.now, math.inf


@kernel
def give_up_share(net: Net, job: Job) -> None:
    station_class = job.station_class
    _catch_up(net, station_class)
    station_class.sharers = heap_without(net, station_class.sharers, job)
    unlink(station_class.in_service, job)
    job.served += station_class.shared_time
    if not station_class.sharers:
        station_class.progress = station_class.shared_time = 0.0


@kernel
def stop_sharers(net: Net, station_class: StationClass, policy: int) -> None:
    while policy != Policy.RESUME and station_class.in_service.last:
        job = station_class.in_service.last
        give_up_share(net, job)
        apply_policy(net, job, policy)
    while policy == Policy.LOST and station_class.waiting.last:  # those that came in this very event
        job = station_class.waiting.last
        unlink(station_class.waiting, job)
        apply_policy(net, job, policy)


@kernel
def unfinished(station_class: StationClass) -> int:
    return station_class.waiting.length + station_class.in_service.length


@kernel
def best_pool(net: Net, node: Node) -> StationClass:
    """The best pooled class that has unfinished jobs."""
    pool = net.no_class
    for station_class in node.classes:
        if station_class.shared and unfinished(station_class) > 0 and (not pool or station_class.rank < pool.rank):
            pool = station_class
    return pool


@kernel
def allocate_pool(net: Net, node: Node, pool: StationClass) -> None:
    """The best pool gets the servers that have no job of their own, if there are any."""
    for station_class in node.classes:
        had_servers, station_class.sharing = station_class.sharing, station_class is pool and node.free > 0
        if had_servers and not station_class.sharing:
            stop_sharers(net, station_class, node.preempted)


@kernel
def _use_servers(net: Net, node: Node, count: int, up_timer: float) -> float:
    """Share out so many of the fastest free servers, and return their total speed."""
    speed, node.in_use = 0.0, 0
    for server in node.by_speed:
        server.in_use = server.free and node.in_use < count
        if server.in_use:
            node.in_use += 1
            node.slowest_in_use = server
            speed += server.speed
        if not server.job or server.job.station_class.blocked_before:
            set_ageing(net, server, up_timer * server.in_use)
    return speed


@kernel
def _set_pace(net: Net, station_class: StationClass, pace: float, busy: float, blocked: float) -> None:
    _catch_up(net, station_class)
    while station_class.sharing and station_class.waiting.first:
        job = station_class.waiting.first
        promote(net, job)
        job.finish = station_class.progress + job.work
        job.served -= station_class.shared_time
        station_class.sharers = heap_with(net, station_class.sharers, job)
    station_class.pace = pace
    served = station_class.in_service.length if pace > 0 else 0
    if served:
        station_class.due = net.now + max(station_class.sharers.finish - station_class.progress, 0.0) / pace
    levels = station_class.levels
    levels.queue, levels.speed = station_class.jobs - served, served * pace
    levels.busy, levels.blocked = busy, blocked + station_class.held_servers


@kernel
def share_processors(net: Net, node: Node) -> None:
    active = blocked_before = 0
    for station_class in node.classes:
        active += 0 if station_class.blocked_before else unfinished(station_class)
        blocked_before += unfinished(station_class) if station_class.blocked_before else 0
    speed = _use_servers(net, node, active, 1.0)
    for station_class in node.classes:
        jobs = unfinished(station_class)
        station_class.sharing = jobs > 0 and node.in_use > 0 and not station_class.blocked_before
        pace, busy, blocked = 0.0, 0.0, 0.0
        if station_class.sharing:
            pace, busy = speed / active, node.in_use * jobs / active
        elif station_class.blocked_before and jobs > 0:
            blocked = min(node.free - node.in_use, blocked_before) * jobs / blocked_before
        _set_pace(net, station_class, pace, busy, blocked)


@kernel
def share_pool(net: Net, node: Node) -> None:
    used, serves = 0, False
    for station_class in node.classes:
        if station_class.sharing:
            used, serves = node.free, not station_class.blocked_before
    speed = _use_servers(net, node, used, 1.0 * serves)
    for station_class in node.classes:
        if station_class.sharing and serves:
            _set_pace(net, station_class, speed / unfinished(station_class), float(used), 0.0)
        elif station_class.shared:
            _set_pace(net, station_class, 0.0, 0.0, float(used * station_class.sharing))
