"""Jobs enter and leave a node, and other nodes learn that it has filled up or has room."""

import math

from queuecheck.sim.engines.compiled.codes import UNDRAWN, Fate
from queuecheck.sim.engines.compiled.kernels.chance import uniform
from queuecheck.sim.engines.compiled.kernels.lines import append, insert_from_front
from queuecheck.sim.engines.compiled.kernels.plain import plain_arrival
from queuecheck.sim.engines.compiled.kernels.recording import note_exit, note_visit
from queuecheck.sim.engines.compiled.lowering import inlined, kernel
from queuecheck.sim.engines.compiled.state import Job, Net, Node, Pair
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
def room_for(pair: Pair) -> int:
    return min(pair.capacity - pair.jobs, pair.node.capacity - pair.node.jobs)


@kernel
def drops_early(pair: Pair) -> bool:
    return pair.jobs > pair.drop_above and uniform(pair.drop_dice) < pair.drop_probability


@kernel
def _announce_room(net: Net, node: Node) -> None:
    for pair in node.pairs:
        full = room_for(pair) == 0
        if pair.blocked.first and not full:
            list_as_vacated(net, node)
        if full != pair.full:
            pair.full = full
            for feeder in pair.feeders:
                feeder.stalls += 1 if full else -1
                touch(net, feeder.node)


@inlined
def _count(net: Net, pair: Pair, change: int) -> None:
    pair.jobs += change
    if not pair.plain:
        node = pair.node
        node.jobs += change
        touch(net, node)
        if node.blocks:
            _announce_room(net, node)


@inlined
def enter(net: Net, job: Job, pair: Pair) -> None:
    job.pair, job.arrived, job.ticket, job.needed = pair, net.now, net.tickets, UNDRAWN
    net.tickets += 1
    if net.output.tracing:
        job.started, job.served = math.nan, 0.0
    append(net, pair.waiting, job)
    _count(net, pair, 1)
    if pair.plain:
        plain_arrival(net, pair)


@inlined
def leave(net: Net, job: Job, outcome: Outcome) -> None:
    """End the visit of a job that is in no line."""
    note_visit(net, job, outcome)
    job.pair.sums[ClassTally.ABORTED if outcome == Outcome.ABORTED else ClassTally.COMPLETED] += 1
    _count(net, job.pair, -1)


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
def meet_fate(net: Net, job: Job, fate: int) -> None:
    """For a job that has just had to give up its server or its share."""
    if fate == Fate.LOST:
        leave(net, job, Outcome.ABORTED)
        retire(net, job)
        return
    if fate == Fate.RESTART:
        job.work = job.needed
    elif fate == Fate.RESAMPLE:
        job.needed = UNDRAWN
    if net.output.tracing and math.isnan(job.started):
        job.pair.passed_over = True
    insert_from_front(net, job.pair.waiting, job)
