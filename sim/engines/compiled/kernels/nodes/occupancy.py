"""Jobs enter and leave a node, and other nodes learn that it has filled up or has room."""

from queuecheck.sim.engines.compiled.kernels.core.heaps import heap_with, heap_without
from queuecheck.sim.engines.compiled.kernels.core.lines import insert
from queuecheck.sim.engines.compiled.kernels.core.variates import draw, uniform
from queuecheck.sim.engines.compiled.kernels.core.visits import add_row, note_arrival, note_loss, note_visit
from queuecheck.sim.engines.compiled.kernels.nodes.fast_queue import join_queue
from queuecheck.sim.engines.compiled.kernels.nodes.fast_sharing import join_sharers
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import UNDRAWN, UNLIMITED, Has, Path
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass
from queuecheck.sim.engines.tallies import ClassTally, Outcome


@inlined
def touch(net: Net, node: Node) -> None:
    """Have a general node give out its servers when the network settles."""
    net.unsettled = True
    if not node.touched:
        node.touched, node.next_touched = True, net.touched
        net.touched = node


@inlined
def list_as_vacated(net: Net, node: Node) -> None:
    net.unsettled = True
    if not node.vacated:
        node.vacated, node.next_vacated = True, net.vacated
        net.vacated = node


@inlined
def places_for(to: StationClass) -> int:
    return min(to.capacity - to.jobs, to.node.capacity - to.node.jobs)


@kernel
def _places_by_pushing(to: StationClass) -> int:
    places = to.node.capacity - to.node.jobs
    for other in to.node.classes:
        places += other.jobs * (other.priority > to.priority)
    return min(to.capacity - to.jobs, places)


@inlined
def room_for(to: StationClass) -> int:
    return _places_by_pushing(to) if Has.LOSSES and to.node.push_out else places_for(to)


@inlined
def drops_early(to: StationClass) -> bool:
    return to.jobs > to.drop_above and uniform(to.drop_generator) < to.drop_probability


@kernel
def _announce_room(net: Net, node: Node) -> None:
    for station_class in node.classes:
        full = room_for(station_class) == 0
        if full != station_class.full:
            station_class.full = full
            for feeder in station_class.feeders:
                feeder.blockers += 1 if full else -1
                touch(net, feeder.node)


@inlined
def _count(net: Net, station_class: StationClass, change: int) -> None:
    node = station_class.node
    station_class.jobs += change
    node.jobs += change
    if Has.BLOCKING and (change < 0 or (Has.LOSSES and node.push_out)) and node.awaited:
        list_as_vacated(net, node)
    if Has.BLOCKING and Has.GENERAL_NODES and node.has_feeders:
        _announce_room(net, node)


@kernel
def _join_general(net: Net, job: Job, station_class: StationClass) -> None:
    node = station_class.node
    job.ticket = job.order = net.tickets
    net.tickets += 1
    job.needed = UNDRAWN
    if len(station_class.replayed):
        job.needed = job.work = station_class.replayed[station_class.offers % len(station_class.replayed)]
        station_class.offers += 1
    if Has.LOSSES and station_class.patience.distribution:
        job.finish, job.impatient = net.now + draw(station_class.patience), True
        node.impatient = heap_with(net, node.impatient, job)
    if Has.LOSSES and node.push_out:
        job.older, job.newer = station_class.newest, net.no_job
        if job.older:
            job.older.newer = job
        station_class.newest = job
    if not (Has.FORKS and node.is_join):
        insert(net, station_class.waiting, job)
    touch(net, node)


@inlined
def enter(net: Net, job: Job, station_class: StationClass) -> None:
    job.station_class = station_class
    note_arrival(net, job)
    if Has.TRACE and net.output.tracing:
        job.present = True
    _count(net, station_class, 1)
    if Has.FAST_SHARING and station_class.path == Path.FAST_SHARING:
        join_sharers(net, job, station_class)
    elif Has.GENERAL_NODES and station_class.path == Path.GENERAL:
        _join_general(net, job, station_class)
    else:
        join_queue(net, job, station_class)


@inlined
def end_patience(net: Net, job: Job) -> None:
    if Has.LOSSES and job.impatient:
        node, job.impatient = job.station_class.node, False
        node.impatient = heap_without(net, node.impatient, job)


@inlined
def _leave_general(net: Net, job: Job, station_class: StationClass) -> None:
    touch(net, station_class.node)
    if Has.LOSSES and station_class.node.push_out:
        if job.older:
            job.older.newer = job.newer
        if job.newer:
            job.newer.older = job.older
        else:
            station_class.newest = job.older


@inlined
def leave(net: Net, job: Job, outcome: int) -> None:
    """End the visit of a job that is in no line."""
    station_class = job.station_class
    note_visit(net, job, outcome)
    _count(net, station_class, -1)
    if Has.GENERAL_NODES and station_class.path == Path.GENERAL:
        _leave_general(net, job, station_class)


@kernel
def move_on(net: Net, job: Job) -> None:
    job.station_class.completed += 1
    leave(net, job, Outcome.MOVED)


@inlined
def spare_job(net: Net) -> Job:
    job = net.spare_jobs
    net.spare_jobs = job.next
    net.spare -= 1
    if net.spare < net.reserve:
        net.pause_at = 0
    return job


@inlined
def recycle(net: Net, job: Job) -> None:
    job.next = net.spare_jobs
    net.spare_jobs = job
    net.spare += 1


@kernel
def discard(net: Net, job: Job) -> None:
    note_loss(net, job)
    recycle(net, job)


@kernel
def _lose(net: Net, job: Job, interrupted: bool) -> None:
    """Jobs that were interrupted together go on best first, and any others in the order in which they were lost."""
    at = job.station_class
    if Has.LOSSES and at.reroutes:
        job.order = at.node.classes[0].index + at.rank if interrupted else UNLIMITED + net.tickets
        net.tickets += 1
        insert(net, net.lost, job)
        net.unsettled = True
    else:
        discard(net, job)


@kernel
def refuse(net: Net, job: Job, to: StationClass, outcome: int) -> None:
    job.station_class, job.gave_up = to, False
    to.offers += 1
    if Has.TRACE and net.output.tracing:
        note_arrival(net, job)
        add_row(net, job, outcome)
    _lose(net, job, False)


@kernel
def abort(net: Net, job: Job, outcome: int, interrupted: bool) -> None:
    """An admitted job that is in no line is lost."""
    end_patience(net, job)
    job.station_class.sums[ClassTally.ABANDONED if outcome == Outcome.ABANDONED else ClassTally.ABORTED] += 1
    leave(net, job, outcome)
    job.batch, job.gave_up = -1, outcome == Outcome.ABANDONED
    _lose(net, job, interrupted)
