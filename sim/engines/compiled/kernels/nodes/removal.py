"""A job is taken out of wherever it is at its node, because it gives up or is pushed out."""

from queuecheck.sim.engines.compiled.kernels.core.lines import unlink
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import abort, enter, recycle
from queuecheck.sim.engines.compiled.kernels.nodes.servers import recount
from queuecheck.sim.engines.compiled.kernels.nodes.service import count_out, let_go
from queuecheck.sim.engines.compiled.kernels.nodes.sharing import give_up_share
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass
from queuecheck.sim.engines.tallies import Outcome


@inlined
def end_blocking(net: Net, job: Job) -> None:
    unlink(net, job)
    job.blocked_on.node.awaited -= 1
    job.blocked_on = net.no_class
    if Has.GENERAL_NODES and job.server:
        job.server.finished -= 1
        recount(net, job.server)
        job.server = net.no_server


@kernel
def take_out(net: Net, job: Job) -> None:
    """For an unfinished job or a bulk."""
    if job.server:
        let_go(net, job)
    if Has.SHARING and job.station_class.shared and job.line is job.station_class.in_service:
        give_up_share(net, job)
    elif job.line:
        unlink(net, job)


@kernel
def _leave_bulk(net: Net, job: Job) -> None:
    bulk, job.group = job.group, net.no_job
    if not job.previous and not job.next:
        take_out(net, bulk)
        bulk.members = net.no_job
        recycle(net, bulk)
        return
    if bulk.running:
        count_out(net, job)
    if job.previous:
        job.previous.next = job.next
    else:
        bulk.members = job.next
    if job.next:
        job.next.previous = job.previous
    job.station_class.node.restarts = job.station_class.node.is_feeder


@kernel
def expel(net: Net, job: Job, outcome: int) -> None:
    if Has.BLOCKING and job.blocked_on:
        end_blocking(net, job)
        job.router = net.no_class
    elif Has.GROUPS and job.group:
        _leave_bulk(net, job)
    else:
        take_out(net, job)
    abort(net, job, outcome, False)


@kernel
def _push_out(net: Net, node: Node) -> None:
    """The newest job of the worst priority."""
    worst = net.no_job
    for station_class in node.classes:
        job = station_class.newest
        if job and worst and station_class.priority == worst.station_class.priority:
            worst = job if job.ticket > worst.ticket else worst
        elif job and (not worst or station_class.priority > worst.station_class.priority):
            worst = job
    expel(net, worst, Outcome.ABORTED)


@kernel
def admit(net: Net, job: Job, to: StationClass) -> None:
    """A job that has room."""
    if Has.LOSSES and Has.GENERAL_NODES and to.node.jobs >= to.node.capacity:
        _push_out(net, to.node)
    enter(net, job, to)
