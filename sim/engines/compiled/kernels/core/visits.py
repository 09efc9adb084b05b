"""What a run writes down for each job: waits, responses, the trace, and the sums for the network as a whole."""

import math

from queuecheck.sim.engines.compiled.kernels.core.calendar import mark, since
from queuecheck.sim.engines.compiled.kernels.core.statistics import add
from queuecheck.sim.engines.compiled.numba_extension import apart, bits_of, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import KEY_SHIFT, Has
from queuecheck.sim.engines.compiled.records.state import EntryClass, Job, Net
from queuecheck.sim.engines.tallies import NetworkTally, Outcome, Timing

_STRIDE = 1627
"""Between the bins of one key and the next: more than a key commonly fills."""


@inlined
def _add_timing(net: Net, timing: int, index: int, ticks: float) -> None:
    output = net.output
    output.timing_keys[output.timings], output.timing_times[output.timings] = timing * output.keys + index, ticks
    output.timings += 1
    if output.timings >= output.timings_limit:
        net.pause_at = 0


@apart
def convert_timings(net: Net) -> None:
    """Turn the new ones from ticks into times, and count them in their bins. One whose bin is taken stays listed."""
    output, bins = net.output, net.output.bins
    keys, times, kept = output.timing_keys, output.timing_times, output.converted
    unit, dropped, last = net.per_unit, output.dropped_bits, len(bins) - 1
    for index in range(kept, output.timings):
        times[index] /= unit
    if dropped:
        for index in range(kept, output.timings):
            key, digits = keys[index], bits_of(times[index]) >> dropped
            code, place = key << KEY_SHIFT | digits, bins[(digits + key * _STRIDE) & last]
            if place.code == code or place.count == 0:
                place.code = code
                place.count += 1
            else:
                keys[kept], times[kept] = key, times[index]
                kept += 1
        output.timings = kept
    output.converted = output.timings


@apart
def add_row(net: Net, job: Job, outcome: int) -> None:
    output, unit, stayed = net.output, net.per_unit, since(net, job.arrived)
    row, arrived = output.trace[output.visits], job.arrived.origin + job.arrived.ticks
    row.job, row.station_class, row.entry_class = job.number, job.station_class.index, job.entry.index
    row.entered, row.arrived = (job.entered.origin + job.entered.ticks) / unit, arrived / unit
    row.started = (arrived + job.waited) / unit if job.started else math.nan
    row.left, row.outcome, row.sojourn = (net.origin + net.now) / unit, outcome, math.nan
    row.served, row.stayed = job.served / unit, stayed / unit
    row.waited = (job.waited if job.started else stayed) / unit
    job.row, job.present = output.visits, False
    output.visits += 1
    if output.visits + output.margin > len(output.trace):
        net.pause_at = 0


@inlined
def note_arrival(net: Net, job: Job) -> None:
    mark(net, job.arrived)
    job.started = False
    if Has.FOLLOWING and net.following:
        job.served = 0.0


@apart
def _note_wait(net: Net, job: Job) -> None:
    job.waited = since(net, job.arrived)
    if net.output.wants_waits:
        _add_timing(net, Timing.WAIT, job.station_class.index, job.waited)


@inlined
def note_start(net: Net, job: Job) -> None:
    job.started = True
    if net.output.detailed:
        _note_wait(net, job)


@inlined
def note_resumption(net: Net, job: Job) -> None:
    if Has.FOLLOWING and net.following:
        mark(net, job.resumed)
        job.timed = True


@inlined
def note_halt(net: Net, job: Job) -> None:
    if Has.FOLLOWING and net.following:
        job.served += since(net, job.resumed)
        job.timed = False


@apart
def _note_details(net: Net, job: Job, outcome: int, lost: bool) -> None:
    if net.output.wants_waits and not job.started:
        _add_timing(net, Timing.WAIT_LOST if lost else Timing.WAIT, job.station_class.index, since(net, job.arrived))
    if Has.TRACE and net.output.tracing:
        add_row(net, job, outcome)


@inlined
def _note_sojourn(net: Net, job: Job, timing: int) -> None:
    output = net.output
    if output.wants_responses:
        _add_timing(net, timing, len(net.station_classes) + job.entry.index, since(net, job.entered))
    if Has.TRACE and output.tracing:
        output.trace[job.row].sojourn = since(net, job.entered) / net.per_unit


@inlined
def _end_cycle(net: Net, job: Job) -> None:
    _note_sojourn(net, job, Timing.RESPONSE)
    job.entry.sums[NetworkTally.EXITED] += 1
    job.entry.sums[NetworkTally.OFFERED] += 1
    net.offered += 1
    mark(net, job.entered)


@inlined
def note_visit(net: Net, job: Job, outcome: int) -> None:
    """An admitted visit has ended."""
    lost = outcome == Outcome.ABORTED or outcome == Outcome.ABANDONED
    if net.output.wants_responses:
        timing = Timing.RESPONSE_LOST if lost else Timing.RESPONSE
        _add_timing(net, timing, job.station_class.index, since(net, job.arrived))
    if net.output.detailed:
        _note_details(net, job, outcome, lost)
    if Has.FOLLOWING and net.follows_jobs:
        job.entry.sums[NetworkTally.DELAY] += max(since(net, job.arrived) - job.served, 0.0) / net.per_unit
        if job.station_class.node is job.entry.reference and outcome == Outcome.MOVED:
            _end_cycle(net, job)


@inlined
def note_entry(net: Net, job: Job, entry: EntryClass) -> None:
    """A job comes to the network, from outside or at the start."""
    job.number, job.entry = net.numbered, entry
    net.numbered += 1
    mark(net, job.entered)
    net.offered += 1
    if Has.FOLLOWING and net.follows_jobs:
        add(net, entry.jobs, 1.0)
        entry.sums[NetworkTally.OFFERED] += 1


@inlined
def note_exit(net: Net, job: Job) -> None:
    """A job leaves the network, served."""
    _note_sojourn(net, job, Timing.RESPONSE)
    if Has.FOLLOWING and net.follows_jobs:
        add(net, job.entry.jobs, -1.0)
        job.entry.sums[NetworkTally.EXITED] += 1


@kernel
def note_loss(net: Net, job: Job) -> None:
    """A job leaves the network, unserved."""
    entry, admitted = job.entry, job.batch < 0
    if admitted:
        _note_sojourn(net, job, Timing.RESPONSE_LOST)
    if Has.FOLLOWING and net.follows_jobs:
        add(net, entry.jobs, -1.0)
        entry.sums[NetworkTally.LOST if admitted else NetworkTally.REFUSED] += 1
        entry.sums[NetworkTally.ABANDONED] += job.gave_up
        if not admitted and entry.last_cut != job.batch + 1:
            entry.last_cut = job.batch + 1
            entry.sums[NetworkTally.BATCHES_CUT] += 1
