"""What a run writes down: sums over each batch, sampled states, response times and the trace."""

import math

import numpy as np

from queuecheck.sim.engines.compiled.lowering import inlined, kernel
from queuecheck.sim.engines.compiled.memory import Row
from queuecheck.sim.engines.compiled.state import Job, Net, Node, Pair
from queuecheck.sim.engines.tallies import ClassTally, NodeTally, Outcome


@inlined
def accrue(net: Net, pair: Pair) -> None:
    """Bring the integrals up to now, before the levels change."""
    levels, sums = pair.levels, pair.sums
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
def _hand_over(sums: Row[float], table: Row[float], batch: int, column: int, columns: int) -> None:
    for tally in range(len(sums)):
        table[(batch * len(sums) + tally) * columns + column] = sums[tally]
        sums[tally] = 0.0


@kernel
def close_batch(net: Net) -> None:
    output, batch = net.output, net.batches
    for pair in net.pairs:
        accrue(net, pair)
        _hand_over(pair.sums, output.pair_sums, batch, pair.index, len(net.pairs))
    for node in net.nodes:
        accrue_operative(net, node)
        _hand_over(node.sums, output.node_sums, batch, node.index, len(net.nodes))
    output.clock[batch] = net.now
    output.sample_ends[batch] = output.samples
    net.batches += 1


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
    output, pairs = net.output, len(net.pairs)
    passed = output.instants
    aim_at_next_instant(net, until)
    weight = (output.instants - passed) * output.spacing if output.spacing > 0 else until - net.now
    output.weights[output.samples] = weight
    at = output.samples * (2 * pairs + len(net.nodes) + len(net.sources))
    for pair in net.pairs:
        output.states[at], output.states[at + pairs] = pair.levels.jobs, pair.levels.speed
        at += 1
    at += pairs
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
def _add_visit(net: Net, number: int, pair: Pair, entered: float, outcome: Outcome) -> None:
    """A row for a job that is turned away now."""
    output = net.output
    row = output.trace[output.visits]
    row.job, row.pair, row.entered, row.outcome = number, pair.index, entered, outcome
    row.arrived, row.started, row.left, row.served = net.now, math.nan, net.now, 0.0
    output.visits += 1
    if output.visits + output.margin > len(output.trace):
        net.pause_at = 0


@inlined
def note_refusal(net: Net, number: int, pair: Pair, entered: float, outcome: Outcome) -> None:
    if net.output.tracing:
        _add_visit(net, number, pair, entered, outcome)


@inlined
def note_visit(net: Net, job: Job, outcome: Outcome) -> None:
    output = net.output
    if output.wants_responses:
        _add_response(net, job.pair.index, net.now - job.arrived)
    if output.tracing:
        _add_visit(net, job.number, job.pair, job.entered, outcome)
        row = output.trace[output.visits - 1]
        row.arrived, row.started, row.served = job.arrived, job.started, job.served


@inlined
def note_exit(net: Net, job: Job) -> None:
    if net.output.wants_responses:
        _add_response(net, job.pair.network_key, net.now - job.entered)


@kernel
def note_first_service(net: Net, node: Node) -> None:
    """Once the node has settled. As a rule the jobs of a class start in order, so the new ones are the last."""
    for pair in node.pairs:
        if pair.levels.speed == 0:
            continue
        job = pair.waiting.first if node.plain else pair.holding.last
        while job and (pair.passed_over or math.isnan(job.started)):
            if math.isnan(job.started):
                job.started = net.now
            job = job.previous
        if pair.waiting.length == 0:
            pair.passed_over = False


@inlined
def note_start(net: Net, job: Job) -> None:
    if net.output.tracing:
        job.served -= net.now


@inlined
def note_stop(net: Net, job: Job) -> None:
    if net.output.tracing:
        job.served += net.now
