"""One server and the job that holds it."""

from queuecheck.sim.engines.compiled.kernels.core.calendar import NEVER, set_key, set_rate
from queuecheck.sim.engines.compiled.kernels.core.lines import heap_with, heap_without, insert_from_back, unlink
from queuecheck.sim.engines.compiled.kernels.core.statistics import note_serving
from queuecheck.sim.engines.compiled.kernels.core.variates import draw
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import apply_policy
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import UNDRAWN, Family
from queuecheck.sim.engines.compiled.records.state import Job, Net, Server


@inlined
def recount(server: Server) -> None:
    """After a change to whether it is up, or to who holds it."""
    node = server.node
    free = server.up and (node.unlimited or (not server.job and server.finished == 0))
    if free != server.free:
        server.free = free
        node.free += 1 if free else -1
        set_key(node.free_servers, server.index, server.place if free else NEVER)
    held = server.up and server.finished > 0 and not node.unlimited
    if held != server.counted_as_held:
        server.counted_as_held = held
        server.held_for.held_servers += 1 if held else -1


@inlined
def set_ageing(net: Net, server: Server, rate: float) -> None:
    """Say whether the server serves: 1 or 0."""
    if server.node.fails_when_busy and server.up and server.failure.family != Family.NEVER:
        set_rate(net, server.up_timer, rate)


@inlined
def promote(net: Net, job: Job) -> None:
    """Move a job from the waiting line to those that have a server or a share."""
    station_class = job.station_class
    unlink(station_class.waiting, job)
    insert_from_back(net, station_class.in_service, job)
    if job.needed == UNDRAWN:
        job.needed = job.work = draw(station_class.service)


@inlined
def begin_service(net: Net, job: Job) -> None:
    node = job.station_class.node
    job.finish = net.now + job.work / job.server.speed
    node.running = heap_with(net, node.running, job)
    set_ageing(net, job.server, 1.0)
    note_serving(net, job, True)


@inlined
def halt_service(net: Net, job: Job) -> None:
    node, server = job.station_class.node, job.server
    job.work = (job.finish - net.now) * server.speed
    node.running = heap_without(net, node.running, job)
    set_ageing(net, server, 0.0)
    note_serving(net, job, False)


@inlined
def take_server(net: Net, job: Job) -> None:
    """The fastest that is free, and of those the first listed."""
    node = job.station_class.node
    server = node.servers[node.free_servers[1].leaf]
    job.server, server.job = server, job
    recount(server)
    if not job.station_class.blocked_before:
        begin_service(net, job)


@kernel
def let_go(net: Net, job: Job) -> None:
    if not job.station_class.blocked_before:
        halt_service(net, job)
    server = job.server
    job.server, server.job = net.no_server, net.no_job
    recount(server)


@kernel
def interrupt(net: Net, job: Job, policy: int) -> None:
    let_go(net, job)
    unlink(job.station_class.in_service, job)
    apply_policy(net, job, policy)
