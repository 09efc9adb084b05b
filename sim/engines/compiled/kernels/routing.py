"""A job that has left a node is offered to the next, or is blocked, lost, forked or joined."""

from queuecheck.sim.engines.compiled.kernels.core.lines import insert, unlink
from queuecheck.sim.engines.compiled.kernels.core.visits import note_exit
from queuecheck.sim.engines.compiled.kernels.dispatch import destination, next_stop, visit_routers
from queuecheck.sim.engines.compiled.kernels.nodes.fast_queue import release_server
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import (
    discard,
    drops_early,
    enter,
    leave,
    list_as_vacated,
    move_on,
    places_for,
    recycle,
    refuse,
    room_for,
    spare_job,
    touch,
)
from queuecheck.sim.engines.compiled.kernels.nodes.removal import admit, end_blocking
from queuecheck.sim.engines.compiled.numba_extension import apart, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has, Path
from queuecheck.sim.engines.compiled.records.state import Job, Net, StationClass
from queuecheck.sim.engines.tallies import ClassTally, Outcome


@kernel
def _join(net: Net, task: Job) -> None:
    job, task.whole = task.whole, net.no_job
    recycle(net, task)
    if not job.station_class.node.is_join:
        job.station_class.join.sums[ClassTally.ROUTED] += 1
        admit(net, job, job.station_class.join)
    job.tasks -= 1
    if job.tasks == 0:
        insert(net, job.station_class.waiting, job)
        touch(net, job.station_class.node)


@kernel
def _deliver(net: Net, job: Job, to: StationClass, dropped: bool, served: bool) -> None:
    """A job that is at no node, and cannot be blocked."""
    if Has.ROUTERS and job.router:
        row = job.row
        visit_routers(net, job)
        job.row = job.row if served else row  # a loss to the network stands in the row of the loss
    if served:
        job.batch = -1
    if not to and served:
        note_exit(net, job)
        recycle(net, job)
    elif not to:
        discard(net, job)
    elif Has.FORKS and to.node.is_join:
        _join(net, job)
    else:
        to.sums[ClassTally.ROUTED] += 1
        if dropped or room_for(to) == 0:
            to.sums[ClassTally.ROUTED_REFUSED] += 1
            refuse(net, job, to, Outcome.DROPPED if dropped else Outcome.REFUSED)
        else:
            admit(net, job, to)


@apart
def _send_with_care(net: Net, job: Job, to: StationClass, is_task: bool) -> bool:
    home = job.station_class
    to = destination(job, to, home.node)
    dropped = bool(to) and to is not home and drops_early(to)
    if Has.BLOCKING and to and to.node.blocks and not dropped and to.node is not home.node and room_for(to) == 0:
        job.order, job.blocked_on = net.tickets, to
        net.tickets += 1
        to.node.awaited += 1
        insert(net, to.blocked, job)
        return False
    if not is_task:
        move_on(net, job)
    _deliver(net, job, to, dropped, True)
    return True


@inlined
def send_on(net: Net, job: Job) -> bool:
    """Route a finished job that is in no line. False if it is blocked."""
    home = job.station_class
    to = next_stop(home.route, home.node)
    if Has.ADMISSION and to and to.guarded and (to.intricate or places_for(to) == 0):
        return _send_with_care(net, job, to, False)
    home.completed += 1
    leave(net, job, Outcome.MOVED if to else Outcome.EXITED)
    if to:
        to.routed += 1
        enter(net, job, to)
    else:
        home.exited += 1
        note_exit(net, job)
        recycle(net, job)
    return True


@kernel
def _copy(net: Net, job: Job, whole: Job) -> Job:
    twin = spare_job(net)
    twin.number, twin.entry, twin.station_class, twin.whole = job.number, job.entry, job.station_class, whole
    twin.entered.ticks, twin.entered.origin = job.entered.ticks, job.entered.origin
    return twin


@kernel
def _count_sent(net: Net, job: Job) -> None:
    """The job leaves the fork with its last task."""
    job.tasks -= 1
    if job.tasks == 0:
        move_on(net, job)
        # A closed job whose cycle ends here has just begun another.
        job.whole.entered.ticks, job.whole.entered.origin = job.entered.ticks, job.entered.origin
        job.whole = net.no_job
        recycle(net, job)


@apart
def fork(net: Net, job: Job) -> None:
    """Another record goes on from the join, since the job can be at both nodes at once."""
    whole = job.whole = _copy(net, job, job.whole)
    whole.tasks, job.tasks = 0, 1
    for kind in job.station_class.tasks:
        whole.tasks += kind.count
    for kind in job.station_class.tasks:
        for _ in range(kind.count):
            task = _copy(net, job, whole)
            if not _send_with_care(net, task, kind.to, True):
                task.group = job
                job.tasks += 1
    _count_sent(net, job)


@apart
def reroute_lost(net: Net) -> None:
    """One by one, each as far as it goes."""
    job = net.lost.first
    while job:
        unlink(net, job)
        others = net.lost.length
        to = destination(job, next_stop(job.station_class.lost_route, net.no_node), net.no_node)
        _deliver(net, job, to, bool(to) and drops_early(to), False)
        job = net.lost.last if net.lost.length > others else net.lost.first


@inlined
def _longest_awaited(net: Net) -> StationClass:
    """Where the longest blocked of the jobs that have room is to go. Nodes with no such job leave the list."""
    best, node = net.no_class, net.vacated
    net.vacated = net.no_node
    while node:
        following, node.vacated = node.next_vacated, False
        for station_class in node.classes:
            job = station_class.blocked.first
            if job and room_for(station_class) > 0:
                if best or node.awaited > 1:
                    list_as_vacated(net, node)
                if best:
                    list_as_vacated(net, best.node)
                if not best or job.order < best.blocked.first.order:
                    best = station_class
        node = following
    return best


@inlined
def unblock(net: Net) -> None:
    """Move one blocked job, if any has room."""
    to = _longest_awaited(net)
    if not to:
        return
    job = to.blocked.first
    home, timer = job.station_class, job.timer
    end_blocking(net, job)
    if Has.FORKS and job.group:
        _count_sent(net, job.group)
        job.group = net.no_job
    else:
        move_on(net, job)
    _deliver(net, job, to, False, True)
    if home.path == Path.FAST_QUEUE:
        release_server(net, timer)
