"""Which jobs have a server of their own, and which server each has."""

from queuecheck.sim.engines.compiled.kernels.core.lines import is_better
from queuecheck.sim.engines.compiled.kernels.nodes.disciplines import next_job, put_in_service
from queuecheck.sim.engines.compiled.kernels.nodes.service import interrupt, let_go, take_server
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import UNLIMITED, Has
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass


@kernel
def _preempt_below(net: Net, node: Node, rank: int) -> bool:
    """Put out the worst job in service, if its priority is worse than `rank`. A job in overtime stays."""
    worst = net.no_job
    for station_class in node.classes:
        job = net.no_job if station_class.shared or station_class.rank <= rank else station_class.in_service.last
        while Has.SCRIPTS and job and job.server and not job.server.on_duty:
            job = job.previous
        if job and (not worst or is_better(worst, job)):
            worst = job
    if worst:
        interrupt(net, worst, node.preempted)
    return bool(worst)


@inlined
def _choose_jobs(net: Net, node: Node, pool: StationClass) -> Job:
    """The jobs that enter service and have no server yet, best first and chained by `chosen`."""
    while Has.SHARING and pool and node.preemptive and _preempt_below(net, node, pool.rank):
        pass
    first, last, count = net.no_job, net.no_job, 0
    while count < node.free or (Has.PRIORITIES and node.preemptive):
        job = next_job(net, node, UNLIMITED)
        if not job or (Has.SHARING and pool and job.station_class.rank > pool.rank):
            break
        if Has.PRIORITIES and count >= node.free:
            if _preempt_below(net, node, job.station_class.rank):
                continue  # the server may have gone down as it came free
            break
        job = put_in_service(net, node, job)
        if not node.migrate:
            take_server(net, node, job)
            continue
        earlier, later = last, net.no_job
        if Has.DISCIPLINES and last and is_better(job, last):  # as under lcfs
            earlier, later = net.no_job, first
            while is_better(later, job):
                earlier, later = later, later.chosen
        job.chosen, count = later, count + 1
        if earlier:
            earlier.chosen = job
        else:
            first = job
        if not later:
            last = job
    return first


@kernel
def rewind(net: Net, node: Node) -> None:
    for station_class in node.classes:
        station_class.cursor = net.no_job if station_class.shared else station_class.in_service.first


@kernel
def next_in_service(net: Net, node: Node) -> Job:
    """After `rewind`, each job with a server of its own in turn, best first."""
    best = net.no_job
    for station_class in node.classes:
        if station_class.cursor and is_better(station_class.cursor, best):
            best = station_class.cursor
    if best:
        best.station_class.cursor = best.next
    return best


@kernel
def _match_speeds(net: Net, node: Node) -> None:
    rewind(net, node)
    for server in node.by_speed:
        if server.up and server.on_duty and server.finished == 0 and not server.expiring:
            job = next_in_service(net, node)
            while job and job.server and job.server.expiring:
                job = next_in_service(net, node)
            if not job:
                break
            if job.server and job.server.speed != server.speed:
                let_go(net, job)
    # The servers that the others need are now the fastest free ones.
    rewind(net, node)
    job = next_in_service(net, node)
    while job:
        if not job.server:
            take_server(net, node, job)
        job = next_in_service(net, node)


@inlined
def allocate_servers(net: Net, node: Node, pool: StationClass) -> None:
    job = _choose_jobs(net, node, pool)
    if Has.SPEEDS and node.matches_speeds:
        _match_speeds(net, node)
        return
    while job:
        take_server(net, node, job)
        job = job.chosen
