"""Jobs in lines, by their order. The jobs themselves hold the links.

A line that may be long, and that jobs join in the middle, also has a search tree: a treap (Seidel and Aragon, 1996).
"""

import numpy as np

from queuecheck.sim.engines.compiled.numba_extension import apart, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.memory import Bits
from queuecheck.sim.engines.compiled.records.state import Job, Line, Net

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _precedes(job: Job, other: Job) -> bool:
    return job.ticket < other.ticket if job.order == other.order else job.order < other.order


@inlined
def _weight(job: Job) -> Bits:
    """Multiples of the golden ratio are spread evenly, which keeps the tree shallow."""
    return np.uint64(job.ticket) * _GOLDEN


@inlined
def _hang(line: Line, parent: Job, old: Job, new: Job) -> None:
    if not parent:
        line.root = new
    elif parent.left is old:
        parent.left = new
    else:
        parent.right = new
    if new:
        new.parent = parent


@kernel
def _rotate_up(line: Line, job: Job) -> None:
    parent = job.parent
    _hang(line, parent.parent, parent, job)
    if parent.left is job:
        moved = parent.left = job.right
        job.right = parent
    else:
        moved = parent.right = job.left
        job.left = parent
    parent.parent = job
    if moved:
        moved.parent = parent


@apart
def _index(net: Net, line: Line, job: Job) -> Job:
    """Add a job to the tree, and return the one before it."""
    earlier, parent, below = net.no_job, net.no_job, line.root
    while below:
        parent = below
        if _precedes(job, parent):
            below = parent.left
        else:
            earlier, below = parent, parent.right
    job.left, job.right, job.parent = below, below, parent
    if not parent:
        line.root = job
    elif parent is earlier:
        parent.right = job
    else:
        parent.left = job
    while job.parent and _weight(job) > _weight(job.parent):
        _rotate_up(line, job)
    return earlier


@apart
def _unindex(line: Line, job: Job) -> None:
    while job.left and job.right:
        _rotate_up(line, job.left if _weight(job.left) > _weight(job.right) else job.right)
    _hang(line, job.parent, job, job.left if job.left else job.right)


@kernel
def insert(net: Net, line: Line, job: Job) -> None:
    earlier = line.last
    if Has.INDEXED_LINES and line.indexed:
        earlier = _index(net, line, job)
    elif earlier and _precedes(job, line.first):
        earlier = net.no_job
    else:
        while earlier and _precedes(job, earlier):
            earlier = earlier.previous
    later = earlier.next if earlier else line.first
    job.line, job.previous, job.next = line, earlier, later
    if earlier:
        earlier.next = job
    else:
        line.first = job
    if later:
        later.previous = job
    else:
        line.last = job
    line.length += 1


@kernel
def unlink(net: Net, job: Job) -> None:
    line = job.line
    if Has.INDEXED_LINES and line.indexed:
        _unindex(line, job)
    if job.previous:
        job.previous.next = job.next
    else:
        line.first = job.next
    if job.next:
        job.next.previous = job.previous
    else:
        line.last = job.previous
    job.line = net.no_line
    line.length -= 1


@inlined
def is_better(job: Job, other: Job) -> bool:
    """By priority, and then by arrival. Any job is better than none."""
    if not other:
        return True
    if Has.PRIORITIES and job.station_class.rank != other.station_class.rank:
        return job.station_class.rank < other.station_class.rank
    return job.ticket < other.ticket
