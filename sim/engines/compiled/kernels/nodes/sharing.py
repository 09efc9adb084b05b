"""Processor sharing and pooled classes.

When a class has no share, its jobs in service stay as they are, if the interruption policy is `resume`.
"""

from queuecheck.sim.engines.compiled.kernels.core.heaps import (
    catch_up,
    finish_together,
    heap_with,
    heap_without,
    set_pace,
)
from queuecheck.sim.engines.compiled.kernels.core.lines import insert, unlink
from queuecheck.sim.engines.compiled.kernels.core.statistics import set_level
from queuecheck.sim.engines.compiled.kernels.nodes.ageing import set_serving
from queuecheck.sim.engines.compiled.kernels.nodes.servers import set_in_use
from queuecheck.sim.engines.compiled.kernels.nodes.service import apply_policy, prepare_service, start_once
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has, Policy
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, Server, StationClass


@kernel
def give_up_share(net: Net, job: Job) -> None:
    progress = job.station_class.progress
    catch_up(net, progress)
    progress.jobs = heap_without(net, progress.jobs, job)
    finish_together(progress)
    unlink(net, job)
    job.served += progress.active_time


@inlined
def _first_without_share(station_class: StationClass) -> Job:
    return station_class.interrupted.first if station_class.interrupted.first else station_class.waiting.first


@kernel
def stop_sharers(net: Net, station_class: StationClass, policy: int) -> None:
    while policy != Policy.RESUME and station_class.in_service.first:
        job = station_class.in_service.first
        give_up_share(net, job)
        apply_policy(net, job, policy)
    while policy == Policy.LOST and _first_without_share(station_class):  # they have not been served yet
        job = _first_without_share(station_class)
        unlink(net, job)
        apply_policy(net, job, policy)


@inlined
def unfinished(station_class: StationClass) -> int:
    return station_class.waiting.length + station_class.interrupted.length + station_class.in_service.length


@inlined
def slowest_in_use(node: Node) -> Server:
    return node.by_speed[-node.used_servers[1]]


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
def _use_servers(net: Net, node: Node, count: int, serving: bool) -> None:
    """Share out so many of the fastest free servers."""
    changed, node.shared_serving = serving != node.shared_serving, serving
    if Has.BREAKDOWNS and changed and node.fails_when_busy:
        for server in node.servers:
            if server.in_use:
                set_serving(net, node, server.index, serving)
    while True:
        if node.in_use < min(count, node.free):
            set_in_use(net, node.by_speed[node.unused_servers[1]], True)
        elif node.in_use > count or (node.in_use and node.unused_servers[1] < slowest_in_use(node).place):
            set_in_use(net, slowest_in_use(node), False)
        else:
            return


@kernel
def _give_share(net: Net, station_class: StationClass, among: int, blocked: float) -> None:
    """Its jobs are among so many that share the servers in use; 0 if they are not served."""
    node, progress = station_class.node, station_class.progress
    catch_up(net, progress)
    while among and _first_without_share(station_class):
        job = _first_without_share(station_class)
        unlink(net, job)
        insert(net, station_class.in_service, job)
        prepare_service(net, job)
        start_once(net, job)
        job.finish = progress.work + job.work
        job.served -= progress.active_time
        progress.jobs = heap_with(net, progress.jobs, job)
    set_pace(net, progress, node.shared_speed if among else 0.0, float(among))
    station_class.serving = station_class.in_service.length if among else 0
    station_class.speed = station_class.serving * progress.pace
    set_level(net, station_class.busy, node.in_use * station_class.serving / max(among, 1))
    set_level(net, station_class.blocked_servers, blocked + station_class.held_servers)


@kernel
def share_processors(net: Net, node: Node) -> None:
    active = stalled = 0
    for station_class in node.classes:
        active += 0 if station_class.blocked_before else unfinished(station_class)
        stalled += unfinished(station_class) if station_class.blocked_before else 0
    _use_servers(net, node, active, True)
    for station_class in node.classes:
        jobs, blocked = unfinished(station_class), 0.0
        station_class.sharing = jobs > 0 and node.in_use > 0 and not station_class.blocked_before
        if station_class.blocked_before and jobs > 0:
            blocked = min(node.free - node.in_use, stalled) * jobs / stalled
        _give_share(net, station_class, active * station_class.sharing, blocked)


@kernel
def share_pool(net: Net, node: Node) -> None:
    used, serves = 0, False
    for station_class in node.classes:
        if station_class.sharing:
            used, serves = node.free, not station_class.blocked_before
    _use_servers(net, node, used, serves)
    for station_class in node.classes:
        if station_class.sharing and serves:
            _give_share(net, station_class, unfinished(station_class), 0.0)
        elif station_class.shared:
            _give_share(net, station_class, 0, float(used * station_class.sharing))
