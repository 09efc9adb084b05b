"""Which jobs hold a server of their own, and which server each holds."""

from queuecheck.sim.engines.compiled.kernels.core.lines import is_better
from queuecheck.sim.engines.compiled.kernels.nodes.servers import (
    begin_service,
    halt_service,
    interrupt,
    let_go,
    promote,
    take_server,
)
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass


@kernel
def toggle_blocked_before(net: Net, station_class: StationClass) -> None:
    station_class.blocked_before = not station_class.blocked_before
    job = net.no_job if station_class.shared else station_class.in_service.first
    while job:
        if station_class.blocked_before:
            halt_service(net, job)
        else:
            begin_service(net, job)
        job = job.next


@inlined
def _best_waiting(net: Net, node: Node) -> Job:
    best = net.no_job
    for station_class in node.classes:
        if station_class.waiting.first and not station_class.shared and is_better(station_class.waiting.first, best):
            best = station_class.waiting.first
    return best


@kernel
def _preempt_below(net: Net, node: Node, rank: int) -> bool:
    """Put out the worst job in service, if its priority is worse than `rank`."""
    worst = net.no_job
    for station_class in node.classes:
        job = station_class.in_service.last
        if job and station_class.rank > rank and not station_class.shared and (not worst or is_better(worst, job)):
            worst = job
    if not worst:
        return False
    interrupt(net, worst, node.preempted)
    return True


@inlined
def _choose_jobs(net: Net, node: Node, pool: StationClass) -> Job:
    """The jobs that enter service, which have no server yet, best first and chained by `sibling`."""
    while pool and node.preemptive and _preempt_below(net, node, pool.rank):
        pass
    first, last, chosen = net.no_job, net.no_job, 0
    while chosen < node.free or node.preemptive:
        job = _best_waiting(net, node)
        if not job or (pool and job.station_class.rank > pool.rank):
            break
        if chosen == node.free and not _preempt_below(net, node, job.station_class.rank):
            break
        promote(net, job)
        job.server, job.sibling = net.no_server, net.no_job
        if last:
            last.sibling = job
        else:
            first = job
        last = job
        chosen += not node.unlimited
    return first


@kernel
def _next_best_in_service(net: Net, node: Node) -> Job:
    best = net.no_job
    for station_class in node.classes:
        if station_class.cursor and is_better(station_class.cursor, best):
            best = station_class.cursor
    if best:
        best.station_class.cursor = best.next
    return best


@kernel
def _match_speeds(net: Net, node: Node) -> None:
    for station_class in node.classes:
        station_class.cursor = net.no_job if station_class.shared else station_class.in_service.first
    for server in node.by_speed:
        if server.up and server.finished == 0:
            job = _next_best_in_service(net, node)
            if not job:
                break
            if job.server and job.server.speed != server.speed:
                let_go(net, job)
    # The servers that the others need are now the fastest free ones.
    for station_class in node.classes:
        station_class.cursor = net.no_job if station_class.shared else station_class.in_service.first
    job = _next_best_in_service(net, node)
    while job:
        if not job.server:
            take_server(net, job)
        job = _next_best_in_service(net, node)


@inlined
def allocate_servers(net: Net, node: Node, pool: StationClass) -> None:
    job = _choose_jobs(net, node, pool)
    if not node.same_speeds:
        _match_speeds(net, node)
        return
    while job:
        following = job.sibling
        take_server(net, job)
        job = following
