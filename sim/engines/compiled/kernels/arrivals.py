"""Sources, and the admission of their batches."""

import math

from queuecheck.sim.engines.compiled.kernels.core.calendar import schedule, schedule_inline, set_rate, start_timer
from queuecheck.sim.engines.compiled.kernels.core.variates import exponential, pick, take
from queuecheck.sim.engines.compiled.kernels.core.visits import note_entry, note_exit
from queuecheck.sim.engines.compiled.kernels.dispatch import destination, next_stop, visit_routers
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import (
    drops_early,
    enter,
    places_for,
    recycle,
    refuse,
    room_for,
    spare_job,
)
from queuecheck.sim.engines.compiled.kernels.nodes.removal import admit
from queuecheck.sim.engines.compiled.numba_extension import apart, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.state import EntryClass, Net, Node, Source, StationClass
from queuecheck.sim.engines.tallies import ClassTally, NetworkTally, Outcome


@inlined
def _count_batch(net: Net, entry: EntryClass) -> None:
    if Has.FOLLOWING and net.follows_jobs:
        entry.sums[NetworkTally.BATCHES] += 1


@apart
def offer(net: Net, entry: EntryClass, first_stop: StationClass, size: int, may_drop: bool) -> None:
    """A batch from outside."""
    guide, first, admitted, refusal = net.scratch, net.numbered, size, int(Outcome.REFUSED)
    to = destination(guide, first_stop, net.no_node)
    sums = (to if to else first_stop).sums
    sums[ClassTally.OUTSIDE_JOBS] += size
    sums[ClassTally.OUTSIDE_BATCHES] += 1
    _count_batch(net, entry)
    if Has.ADMISSION and to and to.guarded:
        if may_drop and drops_early(to):
            admitted, refusal = 0, Outcome.DROPPED
        elif room_for(to) < size:
            admitted = 0 if to.node.whole_batches else room_for(to)
        to.sums[ClassTally.OUTSIDE_REFUSED] += size - admitted
        to.sums[ClassTally.OUTSIDE_BATCHES_CUT] += admitted < size
    for place in range(size):
        job = spare_job(net)
        note_entry(net, job, entry)
        if Has.ROUTERS and to is not first_stop:
            job.router, job.way = first_stop, guide.way
            visit_routers(net, job)
        if Has.ROUTERS and not to:
            first_stop.sums[ClassTally.ROUTED] -= 1  # it has been counted there as a job from outside
            note_exit(net, job)
            recycle(net, job)
        elif Has.ADMISSION and place >= admitted:
            job.batch = first
            refuse(net, job, to, refusal)
        else:
            admit(net, job, to)


@inlined
def renew(net: Net, source: Source) -> None:
    schedule_inline(net, source.timer, net.now + take(source.interarrival))
    to = next_stop(source.route, net.no_node)
    if Has.ADMISSION and to.guarded and (to.intricate or places_for(to) == 0):
        offer(net, source.entry, to, 1, True)
        return
    to.renewals += 1
    _count_batch(net, source.entry)
    job = spare_job(net)
    note_entry(net, job, source.entry)
    enter(net, job, to)


@inlined
def _entry_by_operative(node: Node, entries: int) -> int:
    operative = int(node.operative.level) - node.in_overtime
    return entries - 1 if node.unlimited and operative else min(operative, entries - 1)


@kernel
def follow_node(net: Net, source: Source) -> None:
    """Keep a rate that depends on the node's state up to date."""
    to, entries = source.route.only, len(source.rates)
    entry = _entry_by_operative(to.node, entries) if source.rate_by_operative else min(to.jobs, entries - 1)
    set_rate(net, source.timer, source.rates[entry])


@kernel
def await_next(net: Net, source: Source) -> None:
    timer, sampler = source.timer, source.interarrival.sampler
    if not Has.GENERAL_SOURCES or sampler.distribution:
        schedule(net, timer, net.now + take(source.interarrival))
    elif len(source.times) == 0:
        rate = source.phases[source.phase].rate if len(source.phases) else timer.rate
        start_timer(net, timer, exponential(sampler.generator), rate)
    elif source.done < len(source.times):
        schedule(net, timer, source.times[source.done] - net.origin)
        source.done += 1
    else:
        schedule(net, timer, math.inf)
        net.live_sources -= 1


@kernel
def arrive(net: Net, source: Source) -> None:
    """A batch, a change of phase, or both."""
    phase, size, table = source.phase, 1, 0
    if len(source.phases):
        move = pick(source.phases[phase].moves, source.interarrival.sampler.generator)
        source.phase, size = move.index, move.size
    await_next(net, source)
    if size and len(source.batches) > 1:
        table = phase if source.batch_by_phase else _entry_by_operative(source.route.only.node, len(source.batches))
    if size:
        size = pick(source.batches[table], source.batch_generator).size
    if size:
        offer(net, source.entry, next_stop(source.route, net.no_node), size, True)
