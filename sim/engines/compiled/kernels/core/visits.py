"""What a run writes down for each job: waits, responses, the trace, and the sums for the network as a whole."""

import math

from queuecheck.sim.engines.compiled.kernels.core.calendar import mark, since
from queuecheck.sim.engines.compiled.kernels.core.statistics import add
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import TIMINGS_PER_VISIT, Has
from queuecheck.sim.engines.compiled.records.state import EntryClass, Job, Net
from queuecheck.sim.engines.tallies import NetworkTally, Outcome, Timing


@kernel
def _add_timing(net: Net, timing: int, index: int, ticks: float) -> None:
    output = net.output
    output.timing_keys[output.timings] = timing * (len(net.station_classes) + len(net.entry_classes)) + index
    output.timing_times[output.timings] = ticks / net.per_unit
    output.timings += 1
    if output.timings + TIMINGS_PER_VISIT * output.margin > len(output.timing_times):
        net.pause_at = 0


@kernel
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


@kernel
def _note_wait(net: Net, job: Job) -> None:
    job.waited = since(net, job.arrived)
    if net.output.wants_waits:
        _add_timing(net, Timing.WAIT, job.station_class.index, job.waited)


@inlined
def note_first_service(net: Net, job: Job) -> None:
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


@kernel
def _note_details(net: Net, job: Job, outcome: int) -> None:
    output, index, stayed = net.output, job.station_class.index, since(net, job.arrived)
    lost = outcome == Outcome.ABORTED or outcome == Outcome.ABANDONED
    if output.wants_responses:
        _add_timing(net, Timing.RESPONSE_LOST if lost else Timing.RESPONSE, index, stayed)
    if output.wants_waits and not job.started:
        _add_timing(net, Timing.WAIT_LOST if lost else Timing.WAIT, index, stayed)
    if Has.TRACE and output.tracing:
        add_row(net, job, outcome)


@kernel
def _note_sojourn(net: Net, job: Job, timing: int) -> None:
    output, ticks = net.output, since(net, job.entered)
    if output.wants_responses:
        _add_timing(net, timing, len(net.station_classes) + job.entry.index, ticks)
    if Has.TRACE and output.tracing:
        output.trace[job.row].sojourn = ticks / net.per_unit


@inlined
def _end_cycle(net: Net, job: Job) -> None:
    if net.output.detailed:
        _note_sojourn(net, job, Timing.RESPONSE)
    job.entry.sums[NetworkTally.EXITED] += 1
    job.entry.sums[NetworkTally.OFFERED] += 1
    net.offered += 1
    mark(net, job.entered)


@inlined
def note_visit(net: Net, job: Job, outcome: int) -> None:
    """An admitted visit has ended."""
    if net.output.detailed:
        _note_details(net, job, outcome)
    if Has.FOLLOWING and net.follows_jobs:
        job.entry.sums[NetworkTally.DELAY] += max(since(net, job.arrived) - job.served, 0.0) / net.per_unit
        if job.station_class.node is job.entry.reference and outcome == Outcome.MOVED:
            _end_cycle(net, job)


@inlined
def note_entry(net: Net, job: Job, entry: EntryClass) -> None:
    """A job comes to the network, from outside or at the start."""
    job.number, job.entry = net.offered, entry
    mark(net, job.entered)
    net.offered += 1
    if Has.FOLLOWING and net.follows_jobs:
        add(net, entry.jobs, 1.0)
        entry.sums[NetworkTally.OFFERED] += 1


@inlined
def note_exit(net: Net, job: Job) -> None:
    """A job leaves the network, served."""
    if net.output.detailed:
        _note_sojourn(net, job, Timing.RESPONSE)
    if Has.FOLLOWING and net.follows_jobs:
        add(net, job.entry.jobs, -1.0)
        job.entry.sums[NetworkTally.EXITED] += 1


@kernel
def note_loss(net: Net, job: Job) -> None:
    """A job leaves the network, unserved."""
    entry, admitted = job.entry, job.batch < 0
    if admitted and net.output.detailed:
        _note_sojourn(net, job, Timing.RESPONSE_LOST)
    if Has.FOLLOWING and net.follows_jobs:
        add(net, entry.jobs, -1.0)
        entry.sums[NetworkTally.LOST if admitted else NetworkTally.REFUSED] += 1
        if not admitted and entry.last_cut != job.batch + 1:
            entry.last_cut = job.batch + 1
            entry.sums[NetworkTally.BATCHES_CUT] += 1
