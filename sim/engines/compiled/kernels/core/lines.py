"""Jobs in lines, by ticket, and in pairing heaps, by when they finish. The jobs themselves hold the links."""

from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.state import Job, Line, Net


@inlined
def _link(line: Line, earlier: Job, job: Job, later: Job) -> None:
    job.previous, job.next = earlier, later
    if earlier:
        earlier.next = job
    else:
        line.first = job
    if later:
        later.previous = job
    else:
        line.last = job
    line.length += 1


@inlined
def append(net: Net, line: Line, job: Job) -> None:
    _link(line, line.last, job, net.no_job)


@inlined
def insert_from_back(net: Net, line: Line, job: Job) -> None:
    earlier, later = line.last, net.no_job
    while earlier and earlier.ticket > job.ticket:
        earlier, later = earlier.previous, earlier
    _link(line, earlier, job, later)


@kernel
def insert_from_front(net: Net, line: Line, job: Job) -> None:
    earlier, later = net.no_job, line.first
    while later and later.ticket < job.ticket:
        earlier, later = later, later.next
    _link(line, earlier, job, later)


@inlined
def unlink(line: Line, job: Job) -> None:
    if job.previous:
        job.previous.next = job.next
    else:
        line.first = job.next
    if job.next:
        job.next.previous = job.previous
    else:
        line.last = job.previous
    line.length -= 1


@inlined
def is_better(job: Job, other: Job) -> bool:
    """By the discipline. Any job is better than none."""
    if not other:
        return True
    rank, others = job.station_class.rank, other.station_class.rank
    return job.ticket < other.ticket if rank == others else rank < others


@inlined
def _meld(top: Job, other: Job) -> Job:
    """The union of two heaps. `above` is a job's elder sibling, or the parent of a first child."""
    if not top or not other:
        return top if top else other
    if other.finish < top.finish or (other.finish == top.finish and is_better(other, top)):
        top, other = other, top
    other.above, other.sibling = top, top.child
    if top.child:
        top.child.above = other
    top.child = other
    return top


@inlined
def heap_with(net: Net, top: Job, job: Job) -> Job:
    job.child = net.no_job
    return _meld(top, job)


@kernel
def heap_without(net: Net, top: Job, job: Job) -> Job:
    stack, child = net.no_job, job.child
    while child:
        partner = child.sibling
        following = partner.sibling if partner else partner
        couple = _meld(child, partner)
        couple.sibling = stack
        stack, child = couple, following
    orphans = net.no_job
    while stack:
        couple, stack = stack, stack.sibling
        orphans = _meld(orphans, couple)
    if job is top:
        return orphans
    if job.above.child is job:
        job.above.child = job.sibling
    else:
        job.above.sibling = job.sibling
    if job.sibling:
        job.sibling.above = job.above
    return _meld(top, orphans)
