"""Jobs in pairing heaps, by their `finish`, and the progress of jobs that share servers."""

import math

from queuecheck.sim.engines.compiled.kernels.core.lines import is_better
from queuecheck.sim.engines.compiled.numba_extension import apart, either, inlined, kernel, rounded
from queuecheck.sim.engines.compiled.records.state import Job, Net, Progress


@kernel
def _wins_tie(job: Job, other: Job) -> bool:
    """Of jobs that give up together, priority plays no part."""
    return is_better(job, other) if job.started else job.ticket < other.ticket


@inlined
def _meld(net: Net, first: Job, second: Job) -> Job:
    """The union of two heaps. `above` is a job's elder sibling, or the parent of a first child."""
    wins = _wins_tie(second, first) if second.finish == first.finish else second.finish < first.finish
    top, other = either(wins, second, first), either(wins, first, second)
    other.above, other.sibling = top, top.child
    either(bool(top.child), top.child, net.scratch).above = other
    top.child = other
    return top


@inlined
def heap_with(net: Net, top: Job, job: Job) -> Job:
    job.child = net.no_job
    return _meld(net, top, job) if top else job


@kernel
def _union_of_children(net: Net, job: Job) -> Job:
    stack, child = net.no_job, job.child
    while child and child.sibling:
        following = child.sibling.sibling
        couple = _meld(net, child, child.sibling)
        couple.sibling = stack
        stack, child = couple, following
    if not child:
        child, stack = stack, stack.sibling
    while stack:
        couple, stack = stack, stack.sibling
        child = _meld(net, child, couple)
    return child


@inlined
def heap_without_top(net: Net, top: Job) -> Job:
    return _union_of_children(net, top) if top.child else net.no_job


@kernel
def heap_without(net: Net, top: Job, job: Job) -> Job:
    orphans = heap_without_top(net, job)
    if job is top:
        return orphans
    if job.above.child is job:
        job.above.child = job.sibling
    else:
        job.above.sibling = job.sibling
    if job.sibling:
        job.sibling.above = job.above
    return _meld(net, top, orphans) if orphans else top


@apart
def shift_heap(top: Job, amount: float) -> None:
    """Lower every key alike."""
    job = top
    while job:
        job.finish -= amount
        if job.child:
            job = job.child
            continue
        while job is not top and not job.sibling:
            while job.above.child is not job:
                job = job.above
            job = job.above
        if job is top:
            return
        job = job.sibling


@inlined
def catch_up(net: Net, progress: Progress) -> None:
    """Before the jobs or the pace change."""
    if not progress.jobs:
        progress.work = progress.active_time = 0.0
    elif progress.pace > 0:
        elapsed = net.now - progress.since
        progress.active_time += elapsed
        # Rounding must not leave work to a job that is due.
        progress.work = either(net.now >= progress.due, progress.jobs.finish, progress.work + elapsed * progress.pace)
        if progress.work > net.epoch:  # a short job that joins now would lose its digits
            shift_heap(progress.jobs, progress.work)
            progress.work = 0.0
    progress.since, progress.due = net.now, math.inf


@inlined
def finish_together(progress: Progress) -> None:
    """After a job has left: the next is done too, if only rounding parts them."""
    if progress.jobs and 2 * (progress.jobs.finish - progress.work) < progress.pace:
        progress.work = progress.jobs.finish


@inlined
def set_pace(net: Net, progress: Progress, speed: float, jobs: float) -> None:
    """After `catch_up`: so many jobs share that speed."""
    progress.pace = 0.0
    if progress.jobs and speed > 0:
        progress.pace = speed / jobs
        progress.due = net.now + rounded(max(progress.jobs.finish - progress.work, 0.0) * (jobs / speed))
