"""One server and the job that holds it."""

from queuecheck.sim.engines.compiled.codes import UNDRAWN, Family
from queuecheck.sim.engines.compiled.kernels.calendar import NEVER, set_key, set_rate
from queuecheck.sim.engines.compiled.kernels.chance import draw
from queuecheck.sim.engines.compiled.kernels.lines import heap_with, heap_without, insert_from_back, unlink
from queuecheck.sim.engines.compiled.kernels.occupancy import meet_fate
from queuecheck.sim.engines.compiled.kernels.recording import note_start, note_stop
from queuecheck.sim.engines.compiled.lowering import inlined, kernel
from queuecheck.sim.engines.compiled.state import Job, Net, Server


@inlined
def recount(server: Server) -> None:
    """After a change to whether it is up, or to who holds it."""
    node = server.node
    free = server.up and (node.unlimited or (not server.holder and server.finished == 0))
    if free != server.free:
        server.free = free
        node.free += 1 if free else -1
        set_key(node.free_servers, server.index, server.place if free else NEVER)
    held = server.up and server.finished > 0 and not node.unlimited
    if held != server.counted_as_held:
        server.counted_as_held = held
        server.held_for.held_servers += 1 if held else -1


@inlined
def set_wear(net: Net, server: Server, rate: float) -> None:
    """Say whether the server serves: 1 or 0."""
    if server.node.wears_when_busy and server.up and server.failure.family != Family.NEVER:
        set_rate(net, server.wear, rate)


@inlined
def promote(net: Net, job: Job) -> None:
    """Move a job from the waiting line to those that have a server or a share."""
    pair = job.pair
    unlink(pair.waiting, job)
    insert_from_back(net, pair.holding, job)
    if job.needed == UNDRAWN:
        job.needed = job.work = draw(pair.service)


@inlined
def begin_service(net: Net, job: Job) -> None:
    node = job.pair.node
    job.finish = net.now + job.work / job.server.speed
    node.running = heap_with(net, node.running, job)
    set_wear(net, job.server, 1.0)
    note_start(net, job)


@inlined
def halt_service(net: Net, job: Job) -> None:
    node, server = job.pair.node, job.server
    job.work = (job.finish - net.now) * server.speed
    node.running = heap_without(net, node.running, job)
    set_wear(net, server, 0.0)
    note_stop(net, job)


@inlined
def take_server(net: Net, job: Job) -> None:
    """The fastest that is free, and of those the first listed."""
    node = job.pair.node
    server = node.servers[node.free_servers[1].leaf]
    job.server, server.holder = server, job
    recount(server)
    if not job.pair.halted:
        begin_service(net, job)


@kernel
def let_go(net: Net, job: Job) -> None:
    if not job.pair.halted:
        halt_service(net, job)
    server = job.server
    job.server, server.holder = net.no_server, net.no_job
    recount(server)


@kernel
def unseat(net: Net, job: Job, fate: int) -> None:
    let_go(net, job)
    unlink(job.pair.holding, job)
    meet_fate(net, job, fate)
