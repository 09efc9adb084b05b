"""A completion at a general node, with the members of a bulk and the companions of a batch."""

from queuecheck.sim.engines.compiled.kernels.core.lines import unlink
from queuecheck.sim.engines.compiled.kernels.core.variates import pick
from queuecheck.sim.engines.compiled.kernels.nodes.disciplines import next_job
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import end_patience, recycle, touch
from queuecheck.sim.engines.compiled.kernels.nodes.removal import take_out
from queuecheck.sim.engines.compiled.kernels.nodes.servers import recount
from queuecheck.sim.engines.compiled.kernels.nodes.service import let_go
from queuecheck.sim.engines.compiled.kernels.nodes.sharing import give_up_share, slowest_in_use, unfinished
from queuecheck.sim.engines.compiled.kernels.routing import fork, send_on
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, Server, StationClass


@inlined
def _end_service(net: Net, job: Job) -> Server:
    """The server that the job would hold if it were blocked."""
    if Has.SHARING and job.station_class.shared:
        give_up_share(net, job)
        return slowest_in_use(job.station_class.node)
    server = job.server
    let_go(net, job)
    unlink(net, job)
    return server


@kernel
def _send_or_hold(net: Net, job: Job, server: Server, account: StationClass) -> None:
    if not send_on(net, job):
        job.server, server.held_for = server, account
        server.finished += 1
        recount(net, server)


@kernel
def _send_members(net: Net, bulk: Job, server: Server) -> None:
    while bulk.members:
        member = bulk.members
        bulk.members, member.group = member.next, net.no_job
        _send_or_hold(net, member, server, bulk.station_class)
    recycle(net, bulk)


@kernel
def _send_companions(net: Net, account: StationClass, server: Server, before: int) -> None:
    node = account.node
    for _ in range(pick(node.batch_sizes, node.batch_generator).size - 1):
        job = next_job(net, node, before)
        if not job:
            return
        take_out(net, job)
        end_patience(net, job)
        _send_or_hold(net, job, server, account)


@kernel
def complete(net: Net, node: Node) -> None:
    job, before = node.finishing, net.tickets
    station_class, server = job.station_class, _end_service(net, job)
    touch(net, node)
    if Has.FORKS and len(station_class.tasks):
        fork(net, job)
    elif Has.GROUPS and job.members:
        _send_members(net, job, server)
    else:
        _send_or_hold(net, job, server, station_class)
    if Has.GROUPS and len(node.batch_sizes):
        _send_companions(net, station_class, server, before)
    if Has.SHARING and station_class.shared and (unfinished(station_class) == 0 or node.in_use == 0):
        station_class.sharing = False  # it is done, or a blocked job took its last server: neither is a preemption
