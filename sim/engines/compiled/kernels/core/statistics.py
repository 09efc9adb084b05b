"""What a run writes down for each segment: sums, and sampled states."""

import math

from queuecheck.sim.engines.compiled.numba_extension import apart, floored, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has, Path
from queuecheck.sim.engines.compiled.records.memory import Row
from queuecheck.sim.engines.compiled.records.state import Integral, Net, StationClass
from queuecheck.sim.engines.tallies import ClassTally, NetworkTally, NodeTally


@inlined
def add(net: Net, integral: Integral, change: float) -> None:
    """Change a level."""
    integral.level += change
    integral.total -= change * net.now


@inlined
def set_level(net: Net, integral: Integral, level: float) -> None:
    integral.total -= (level - integral.level) * net.now
    integral.level = level


@kernel
def _cut(net: Net, integral: Integral) -> float:
    """The integral so far, in the model's unit of time. It begins again."""
    total = integral.total + integral.level * net.now
    integral.total = -integral.level * net.now
    return max(total, 0.0) / net.per_unit


@kernel
def _hand_over(sums: Row[float], table: Row[float], segment: int, column: int, columns: int) -> None:
    for tally in range(len(sums)):
        table[(segment * len(sums) + tally) * columns + column] = sums[tally]
        sums[tally] = 0.0


@kernel
def _add_counts(station_class: StationClass) -> None:
    sums = station_class.sums
    sums[ClassTally.ROUTED] += station_class.routed
    sums[ClassTally.COMPLETED] += station_class.completed
    sums[ClassTally.EXITED] += station_class.exited
    sums[ClassTally.OUTSIDE_JOBS] += station_class.renewals
    sums[ClassTally.OUTSIDE_BATCHES] += station_class.renewals
    station_class.routed = station_class.completed = station_class.exited = station_class.renewals = 0


@apart
def close_segment(net: Net) -> None:
    output, segment = net.output, net.segments
    for station_class in net.station_classes:
        sums, served, busy = station_class.sums, _cut(net, station_class.served), _cut(net, station_class.busy)
        sums[ClassTally.QUEUE] = _cut(net, station_class.queue)
        sums[ClassTally.JOBS] = sums[ClassTally.QUEUE] + served
        sums[ClassTally.BUSY] = served if station_class.path == Path.FAST_QUEUE else busy
        sums[ClassTally.BLOCKED] = _cut(net, station_class.blocked_servers)
        _add_counts(station_class)
        _hand_over(sums, output.class_sums, segment, station_class.index, len(net.station_classes))
    for node in net.nodes:
        node.sums[NodeTally.OPERATIVE] = _cut(net, node.operative)
        node.sums[NodeTally.ON_DUTY] = _cut(net, node.working)
        _hand_over(node.sums, output.node_sums, segment, node.index, len(net.nodes))
    if Has.FOLLOWING and net.follows_jobs:
        for entry in net.entry_classes:
            entry.sums[NetworkTally.JOBS] = _cut(net, entry.jobs)
            _hand_over(entry.sums, output.network_sums, segment, entry.index, len(net.entry_classes))
    output.clock[segment] = (net.origin + net.now) / net.per_unit
    output.sample_ends[segment], output.timing_ends[segment] = output.samples, output.timings
    net.segments += 1


@kernel
def aim_at_first_instant(net: Net) -> None:
    """The first whole multiple of the spacing that is not past. The quotient alone can be one off."""
    output, time = net.output, net.origin + net.now
    output.next_instant = net.now if output.spacing == 0 else math.inf
    if output.spacing > 0:
        count = floored(time / output.spacing)
        count += count * output.spacing < time
        output.next_instant = max(count * output.spacing - net.origin, net.now)


@inlined
def _speed(station_class: StationClass) -> float:
    if station_class.path == Path.GENERAL:
        return station_class.speed
    level = station_class.served.level if station_class.path == Path.FAST_QUEUE else station_class.busy.level
    return level * station_class.node.speed


@kernel
def sample(net: Net, until: float) -> None:
    """Record the state for the instants from the next one up to, but not including, a time."""
    output, classes = net.output, len(net.station_classes)
    weight = until - output.next_instant
    if output.spacing > 0:
        weight = -floored(-weight / output.spacing) * output.spacing
    output.next_instant = max(output.next_instant + weight, until) if output.spacing > 0 else until
    output.weights[output.samples] = weight / net.per_unit
    width = 2 * classes + len(net.nodes) + len(net.sources) + net.follows_jobs * len(net.entry_classes)
    at = output.samples * width
    for station_class in net.station_classes:
        output.states[at], output.states[at + classes] = station_class.jobs, _speed(station_class)
        at += 1
    at += classes
    for node in net.nodes:
        output.states[at] = node.operative.level
        at += 1
    for source in net.sources:
        output.states[at] = source.phase
        at += 1
    if Has.FOLLOWING and net.follows_jobs:
        for entry in net.entry_classes:
            output.states[at + entry.index] = entry.jobs.level
    output.samples += 1
    if output.samples == len(output.weights):
        net.pause_at = 0
