"""What a run writes down: sums over each segment, sampled states, response times and the trace."""

import math

import numpy as np

from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.memory import Row
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass
from queuecheck.sim.engines.tallies import ClassTally, NodeTally, Outcome


@inlined
def accrue(net: Net, station_class: StationClass) -> None:
    """Bring the integrals up to now, before the levels change."""
    levels, sums = station_class.levels, station_class.sums
    elapsed = net.now - levels.since
    levels.since = net.now
    sums[ClassTally.JOBS] += elapsed * levels.jobs
    sums[ClassTally.QUEUE] += elapsed * levels.queue
    sums[ClassTally.BUSY] += elapsed * levels.busy
    sums[ClassTally.BLOCKED] += elapsed * levels.blocked


@kernel
def accrue_operative(net: Net, node: Node) -> None:
    node.sums[NodeTally.OPERATIVE] += (net.now - node.operative_since) * node.operative
    node.operative_since = net.now


@kernel
def _hand_over(sums: Row[float], table: Row[float], segment: int, column: int, columns: int) -> None:
    for tally in range(len(sums)):
        table[(segment * len(sums) + tally) * columns + column] = sums[tally]
        sums[tally] = 0.0


@kernel
def close_segment(net: Net) -> None:
    output, segment = net.output, net.segments
    for station_class in net.station_classes:
        accrue(net, station_class)
        _hand_over(station_class.sums, output.class_sums, segment, station_class.index, len(net.station_classes))
    for node in net.nodes:
        accrue_operative(net, node)
        _hand_over(node.sums, output.node_sums, segment, node.index, len(net.nodes))
    output.clock[segment] = net.now
    output.sample_ends[segment] = output.samples
    net.segments += 1


@kernel
def _instants_before(time: float, spacing: float) -> float:
    """How many whole multiples of the spacing, 0 included, lie before a time. The quotient alone can be one off."""
    count = float(np.ceil(time / spacing))
    if count * spacing < time:
        return count + 1
    return count - 1 if (count - 1) * spacing >= time else count


@kernel
def aim_at_next_instant(net: Net, time: float) -> None:
    output = net.output
    if output.spacing > 0:
        output.instants = _instants_before(time, output.spacing)
        output.next_instant = output.instants * output.spacing
    else:
        output.next_instant = time if output.spacing == 0 else math.inf


@kernel
def _sample(net: Net, until: float) -> None:
    output, station_classes = net.output, len(net.station_classes)
    passed = output.instants
    aim_at_next_instant(net, until)
    weight = (output.instants - passed) * output.spacing if output.spacing > 0 else until - net.now
    output.weights[output.samples] = weight
    at = output.samples * (2 * station_classes + len(net.nodes) + len(net.sources))
    for station_class in net.station_classes:
        output.states[at], output.states[at + station_classes] = station_class.levels.jobs, station_class.levels.speed
        at += 1
    at += station_classes
    for node in net.nodes:
        output.states[at] = node.operative
        at += 1
    for source in net.sources:
        output.states[at] = source.phase
        at += 1
    output.samples += 1
    if output.samples == len(output.weights):
        net.pause_at = 0


@inlined
def move_clock(net: Net, time: float) -> None:
    if time > net.output.next_instant:
        _sample(net, time)
    net.now = time


@kernel
def _add_response(net: Net, key: int, time: float) -> None:
    output = net.output
    output.response_keys[output.responses], output.response_times[output.responses] = key, time
    output.responses += 1
    if output.responses + output.margin > len(output.response_times):
        net.pause_at = 0


@kernel
def _add_visit(net: Net, number: int, station_class: StationClass, entered: float, outcome: Outcome) -> None:
    """A row for a job that is turned away now."""
    output = net.output
    row = output.trace[output.visits]
    row.job, row.station_class, row.entered, row.outcome = number, station_class.index, entered, outcome
    row.arrived, row.started, row.left, row.served = net.now, math.nan, net.now, 0.0
    output.visits += 1
    if output.visits + output.margin > len(output.trace):
        net.pause_at = 0


@inlined
def note_refusal(net: Net, number: int, station_class: StationClass, entered: float, outcome: Outcome) -> None:
    if net.output.tracing:
        _add_visit(net, number, station_class, entered, outcome)


@inlined
def note_visit(net: Net, job: Job, outcome: Outcome) -> None:
    output = net.output
    if output.wants_responses:
        _add_response(net, job.station_class.index, net.now - job.arrived)
    if output.tracing:
        _add_visit(net, job.number, job.station_class, job.entered, outcome)
        row = output.trace[output.visits - 1]
        row.arrived, row.started, row.served = job.arrived, job.started, job.served


@inlined
def note_exit(net: Net, job: Job) -> None:
    if net.output.wants_responses:
        _add_response(net, job.station_class.network_key, net.now - job.entered)


@kernel
def note_first_service(net: Net, node: Node) -> None:
    """Once the node has settled. As a rule the jobs of a class start in order, so the new ones are the last."""
    for station_class in node.classes:
        if station_class.levels.speed == 0:
            continue
        job = station_class.waiting.first if node.fast else station_class.in_service.last
        while job and (station_class.passed_over or math.isnan(job.started)):
            if math.isnan(job.started):
                job.started = net.now
            job = job.previous
        if station_class.waiting.length == 0:
            station_class.passed_over = False


@inlined
def note_serving(net: Net, job: Job, starts: bool) -> None:
    if net.output.tracing:
        job.served += -net.now if starts else net.now
