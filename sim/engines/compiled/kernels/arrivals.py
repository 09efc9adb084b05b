"""Sources, and the admission of their batches."""

import math

from queuecheck.sim.engines.compiled.kernels.core.calendar import schedule, set_rate, start_timer
from queuecheck.sim.engines.compiled.kernels.core.statistics import note_refusal
from queuecheck.sim.engines.compiled.kernels.core.variates import choose, draw, exponential, pick
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import drops_early, enter, new_job, room_for
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Family
from queuecheck.sim.engines.compiled.records.state import Net, Node, Source, StationClass
from queuecheck.sim.engines.tallies import ClassTally, Outcome


@inlined
def offer(net: Net, station_class: StationClass, size: int) -> None:
    """A batch from outside."""
    admitted, refusal = size, Outcome.REFUSED
    if station_class.guarded:
        if drops_early(station_class):
            admitted, refusal = 0, Outcome.DROPPED
        elif room_for(station_class) < size:
            admitted = 0 if station_class.node.whole_batches else room_for(station_class)
    station_class.sums[ClassTally.OUTSIDE_JOBS] += size
    station_class.sums[ClassTally.OUTSIDE_BATCHES] += 1
    for number in range(net.offered, net.offered + admitted):
        enter(net, new_job(net, number), station_class)
    if admitted < size:
        station_class.sums[ClassTally.OUTSIDE_REFUSED] += size - admitted
        station_class.sums[ClassTally.OUTSIDE_BATCHES_CUT] += 1
        for number in range(net.offered + admitted, net.offered + size):
            note_refusal(net, number, station_class, net.now, refusal)
    net.offered += size


@inlined
def _entry_by_operative(node: Node, entries: int) -> int:
    return entries - 1 if node.unlimited and node.operative else min(node.operative, entries - 1)


@kernel
def follow_node(net: Net, source: Source) -> None:
    """Keep a rate that depends on the node's state up to date."""
    to, entries = source.to.options[0].station_class, len(source.rates)
    entry = _entry_by_operative(to.node, entries) if source.rate_by_operative else min(to.jobs, entries - 1)
    set_rate(net, source.timer, source.rates[entry])


@inlined
def await_next(net: Net, source: Source) -> None:
    if source.interarrival.family != Family.NEVER:
        schedule(net, source.timer.slot, net.now + draw(source.interarrival))
    elif len(source.times) == 0:
        rate = source.phases[source.phase].rate if len(source.phases) else source.timer.rate
        start_timer(net, source.timer, exponential(source.interarrival.generator), rate)
    elif source.done < len(source.times):
        schedule(net, source.timer.slot, source.times[source.done])
        source.done += 1
    else:
        schedule(net, source.timer.slot, math.inf)
        net.live_sources -= 1


@inlined
def arrive(net: Net, source: Source) -> None:
    """A batch, a change of phase, or both."""
    phase, brings_batch = source.phase, True
    if len(source.phases):
        move = pick(source.phases[phase].moves, source.interarrival.generator)
        source.phase, brings_batch = move.phase, move.size > 0
    await_next(net, source)
    if brings_batch:
        station_class, table = choose(source.to).station_class, 0
        if len(source.batches) > 1:
            table = phase if source.batch_by_phase else _entry_by_operative(station_class.node, len(source.batches))
        offer(net, station_class, pick(source.batches[table], source.batch_generator).size)
