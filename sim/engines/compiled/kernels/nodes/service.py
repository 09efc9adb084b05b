"""A job, or a bulk, that has a server of its own: it starts, stops and is interrupted."""

from queuecheck.sim.engines.compiled.kernels.core.heaps import heap_with, heap_without
from queuecheck.sim.engines.compiled.kernels.core.lines import insert, unlink
from queuecheck.sim.engines.compiled.kernels.core.variates import take
from queuecheck.sim.engines.compiled.kernels.core.visits import note_halt, note_resumption, note_start
from queuecheck.sim.engines.compiled.kernels.nodes.ageing import set_serving
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import abort, end_patience, recycle
from queuecheck.sim.engines.compiled.kernels.nodes.servers import list_as_starting, recount, update_server
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel, rounded
from queuecheck.sim.engines.compiled.records.codes import UNDRAWN, Has, Policy
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, Server
from queuecheck.sim.engines.tallies import Outcome


@kernel
def is_blocked_before(job: Job) -> bool:
    member = job.members
    while Has.GROUPS and member and not member.station_class.blocked_before:
        member = member.next
    return bool(member) if Has.GROUPS and job.members else job.station_class.blocked_before


@inlined
def prepare_service(net: Net, job: Job) -> None:
    if job.needed == UNDRAWN:
        job.needed = job.work = take(job.station_class.service)


@inlined
def start_once(net: Net, job: Job) -> None:
    if not job.started:
        end_patience(net, job)
        note_start(net, job)


@inlined
def _count_in(net: Net, job: Job) -> None:
    start_once(net, job)
    note_resumption(net, job)
    job.station_class.serving += 1


@inlined
def count_out(net: Net, job: Job) -> None:
    note_halt(net, job)
    job.station_class.serving -= 1


@kernel
def begin_service(net: Net, job: Job) -> None:
    """Unless it has begun, or is blocked before service."""
    if job.running or (Has.BLOCKING and is_blocked_before(job)):
        return
    station_class, server, member = job.station_class, job.server, job.members
    node = station_class.node
    prepare_service(net, job)
    if not (Has.GROUPS and member):
        _count_in(net, job)
    while Has.GROUPS and member:
        _count_in(net, member)
        member = member.next
    job.running = job.started = True
    job.finish = net.now + (rounded(job.work / server.speed) if Has.SPEEDS else job.work)
    node.running = heap_with(net, node.running, job)
    station_class.running += 1
    station_class.speed += server.speed
    set_serving(net, node, server.index, True)


@kernel
def halt_service(net: Net, job: Job) -> None:
    station_class, server, member = job.station_class, job.server, job.members
    node = station_class.node
    job.running, job.work = False, (job.finish - net.now) * server.speed
    node.running = heap_without(net, node.running, job)
    if not (Has.GROUPS and member):
        count_out(net, job)
    while Has.GROUPS and member:
        count_out(net, member)
        member = member.next
    station_class.running -= 1
    station_class.speed = station_class.speed - server.speed if station_class.running else 0.0
    set_serving(net, node, server.index, False)


@inlined
def take_server(net: Net, node: Node, job: Job) -> None:
    """The fastest that is free, and of those the first listed."""
    server = node.by_speed[node.free_servers[1]]
    job.server, server.job = server, job
    recount(net, server)
    list_as_starting(net, node, server)


@kernel
def let_go(net: Net, job: Job) -> None:
    if job.running:
        halt_service(net, job)
    server = job.server
    job.server, server.job = net.no_server, net.no_job
    if Has.BREAKDOWNS and server.expiring:
        update_server(net, server)
    else:
        recount(net, server)


@kernel
def apply_policy(net: Net, job: Job, policy: int) -> None:
    """For a job that has just had to give up its server or its share, and is in no line."""
    if policy != Policy.LOST:
        if policy == Policy.RESAMPLE and not len(job.station_class.replayed):
            job.needed = UNDRAWN
        elif policy == Policy.RESTART or policy == Policy.RESAMPLE:
            job.work = job.needed
        insert(net, job.station_class.interrupted, job)
        return
    net.unsettled = True
    if not (Has.GROUPS and job.members):
        abort(net, job, Outcome.ABORTED, True)
    while Has.GROUPS and job.members:
        member = job.members
        job.members, member.group = member.next, net.no_job
        abort(net, member, Outcome.ABORTED, True)
        if not job.members:
            recycle(net, job)


@kernel
def interrupt(net: Net, job: Job, policy: int) -> None:
    let_go(net, job)
    if job.line:
        unlink(net, job)
    apply_policy(net, job, policy)


@kernel
def interrupt_at(net: Net, server: Server, policy: int) -> None:
    """For a server that is going down. A job that may not migrate waits there, in no line."""
    job = server.job
    interrupt(net, job, policy)
    if not server.node.migrate and policy != Policy.LOST and server.on_duty:
        unlink(net, job)
        job.server, server.job = server, job
