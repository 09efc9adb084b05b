"""A completion, and what becomes of the finished job and its companions."""

from queuecheck.sim.engines.compiled.kernels.core.lines import append, is_better, unlink
from queuecheck.sim.engines.compiled.kernels.core.statistics import note_refusal
from queuecheck.sim.engines.compiled.kernels.core.variates import choose
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import (
    drops_early,
    enter,
    leave,
    list_as_vacated,
    retire,
    room_for,
    touch,
)
from queuecheck.sim.engines.compiled.kernels.nodes.servers import let_go, recount
from queuecheck.sim.engines.compiled.kernels.nodes.sharing import give_up_share, unfinished
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, Server, StationClass
from queuecheck.sim.engines.tallies import ClassTally, Outcome


@kernel
def _turn_away(net: Net, job: Job, to: StationClass, outcome: Outcome) -> None:
    leave(net, job, Outcome.MOVED)
    to.sums[ClassTally.ROUTED] += 1
    to.sums[ClassTally.ROUTED_REFUSED] += 1
    note_refusal(net, job.number, to, job.entered, outcome)
    retire(net, job)


@inlined
def _move(net: Net, job: Job, to: StationClass) -> None:
    leave(net, job, Outcome.MOVED)
    to.sums[ClassTally.ROUTED] += 1
    enter(net, job, to)


@inlined
def exit_network(net: Net, job: Job) -> None:
    job.station_class.sums[ClassTally.EXITED] += 1
    leave(net, job, Outcome.EXITED)
    retire(net, job)


@inlined
def send_on(net: Net, job: Job, station_class: StationClass) -> bool:
    """Route a finished job of this station class that is in no line. False if it is blocked."""
    to = choose(station_class.routing).station_class if station_class.branches else station_class.next_stop
    if not to:
        exit_network(net, job)
    elif to.guarded and to is not station_class and drops_early(to):
        _turn_away(net, job, to, Outcome.DROPPED)
    elif not to.guarded or to is station_class or room_for(to) > 0:
        _move(net, job, to)
    elif not to.node.blocks:
        _turn_away(net, job, to, Outcome.REFUSED)
    else:
        job.ticket = net.tickets
        net.tickets += 1
        append(net, to.blocked, job)
        return False
    return True


@kernel
def _take_companion(net: Net, node: Node, before: int) -> Job:
    best, paused = net.no_job, False
    for station_class in node.classes:
        without_share = station_class.shared and not station_class.sharing and station_class.in_service.length > 0
        job = station_class.in_service.first if without_share else station_class.waiting.first
        if job and job.ticket < before and station_class.blockers == 0 and is_better(job, best):
            best, paused = job, without_share
    if paused:
        give_up_share(net, best)
    elif best:
        unlink(best.station_class.waiting, best)
    return best


@inlined
def _end_service(net: Net, job: Job) -> Server:
    """The server that the job would hold if it were blocked."""
    if job.station_class.shared:
        give_up_share(net, job)
        return job.station_class.node.slowest_in_use
    server = job.server
    let_go(net, job)
    unlink(job.station_class.in_service, job)
    return server


@kernel
def complete(net: Net, node: Node) -> None:
    job, before = node.finishing, net.tickets
    station_class, server = job.station_class, _end_service(net, job)
    companions = choose(node.service_batch).size - 1
    touch(net, node)
    while job:
        if not send_on(net, job, job.station_class):
            job.server, server.held_for = server, station_class
            server.finished += 1
            recount(server)
        job = _take_companion(net, node, before) if companions > 0 else net.no_job
        companions -= 1
    if station_class.shared and (unfinished(station_class) == 0 or (server.finished > 0 and node.in_use == 1)):
        station_class.sharing = False  # it is done, or a blocked job took its last server: neither is a preemption


@kernel
def _longest_awaited(net: Net) -> StationClass:
    """Where the longest blocked of the jobs that have room is to go. Nodes with no such job leave the list."""
    best, node = net.no_class, net.vacated
    net.vacated = net.no_node
    while node:
        following, node.vacated = node.next_vacated, False
        for station_class in node.classes:
            job = station_class.blocked.first
            if job and room_for(station_class) > 0:
                list_as_vacated(net, node)
                if not best or job.ticket < best.blocked.first.ticket:
                    best = station_class
        node = following
    return best


@kernel
def unblock(net: Net) -> None:
    """Move blocked jobs until none has room."""
    to = _longest_awaited(net)
    while to:
        job = to.blocked.first
        unlink(to.blocked, job)
        job.server.finished -= 1
        recount(job.server)
        _move(net, job, to)
        to = _longest_awaited(net)
