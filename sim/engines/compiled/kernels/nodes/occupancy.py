"""Jobs enter and leave a node, and other nodes learn that it has filled up or has room."""

import math

from queuecheck.sim.engines.compiled.kernels.core.lines import append, insert_from_front
from queuecheck.sim.engines.compiled.kernels.core.statistics import note_exit, note_visit
from queuecheck.sim.engines.compiled.kernels.core.variates import uniform
from queuecheck.sim.engines.compiled.kernels.nodes.fast_path import fast_arrival
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import UNDRAWN, Policy
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass
from queuecheck.sim.engines.tallies import ClassTally, Outcome


@inlined
def touch(net: Net, node: Node) -> None:
    """Have the node give out its servers when the network settles."""
    if not node.touched:
        node.touched, node.next_touched = True, net.touched
        net.touched = node


@inlined
def list_as_vacated(net: Net, node: Node) -> None:
    if not node.vacated:
        node.vacated, node.next_vacated = True, net.vacated
        net.vacated = node


@inlined
def room_for(station_class: StationClass) -> int:
    return min(station_class.capacity - station_class.jobs, station_class.node.capacity - station_class.node.jobs)


@kernel
def drops_early(to: StationClass) -> bool:
    return to.jobs > to.drop_above and uniform(to.drop_generator) < to.drop_probability


@kernel
def _announce_room(net: Net, node: Node) -> None:
    for station_class in node.classes:
        full = room_for(station_class) == 0
        if station_class.blocked.first and not full:
            list_as_vacated(net, node)
        if full != station_class.full:
            station_class.full = full
            for feeder in station_class.feeders:
                feeder.blockers += 1 if full else -1
                touch(net, feeder.node)


@inlined
def _count(net: Net, station_class: StationClass, change: int) -> None:
    station_class.jobs += change
    if not station_class.fast:
        node = station_class.node
        node.jobs += change
        touch(net, node)
        if node.blocks:
            _announce_room(net, node)


@inlined
def enter(net: Net, job: Job, station_class: StationClass) -> None:
    job.station_class, job.arrived, job.ticket, job.needed = station_class, net.now, net.tickets, UNDRAWN
    net.tickets += 1
    if net.output.tracing:
        job.started, job.served = math.nan, 0.0
    append(net, station_class.waiting, job)
    _count(net, station_class, 1)
    if station_class.fast:
        fast_arrival(net, station_class)


@inlined
def leave(net: Net, job: Job, outcome: Outcome) -> None:
    """End the visit of a job that is in no line."""
    note_visit(net, job, outcome)
    job.station_class.sums[ClassTally.ABORTED if outcome == Outcome.ABORTED else ClassTally.COMPLETED] += 1
    _count(net, job.station_class, -1)


@inlined
def new_job(net: Net, number: int) -> Job:
    job = net.spare_jobs
    net.spare_jobs = job.next
    net.spare -= 1
    if net.spare < net.largest_batch:
        net.pause_at = 0
    job.number, job.entered = number, net.now
    return job


@inlined
def recycle(net: Net, job: Job) -> None:
    job.next = net.spare_jobs
    net.spare_jobs = job
    net.spare += 1


@inlined
def retire(net: Net, job: Job) -> None:
    """After the last visit of a job."""
    note_exit(net, job)
    recycle(net, job)


@kernel
def apply_policy(net: Net, job: Job, policy: int) -> None:
    """For a job that has just had to give up its server or its share."""
    if policy == Policy.LOST:
        leave(net, job, Outcome.ABORTED)
        retire(net, job)
        return
    if policy == Policy.RESTART:
        job.work = job.needed
    elif policy == Policy.RESAMPLE:
        job.needed = UNDRAWN
    if net.output.tracing and math.isnan(job.started):
        job.station_class.passed_over = True
    insert_from_front(net, job.station_class.waiting, job)
