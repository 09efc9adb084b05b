"""A short cut for the commonest nodes, with the same sample path as the general kernels would give.

The servers are alike, and each has a timer of its own. Jobs take them at once, without waiting for the network to
settle. Only a single server can fail or be preempted, and its job then resumes. `paths` chooses these nodes.
"""

import math

from queuecheck.sim.engines.compiled.kernels.core.calendar import schedule, schedule_inline
from queuecheck.sim.engines.compiled.kernels.core.statistics import add
from queuecheck.sim.engines.compiled.kernels.core.variates import take
from queuecheck.sim.engines.compiled.kernels.core.visits import note_halt, note_resumption, note_start
from queuecheck.sim.engines.compiled.kernels.nodes.ageing import set_serving
from queuecheck.sim.engines.compiled.numba_extension import apart, either, inlined, kernel, rounded
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.state import Job, Line, Net, Node, StationClass, Timer


@inlined
def _append(net: Net, line: Line, job: Job) -> None:
    """These lines are linked forwards only, and `last` means nothing while they are empty."""
    job.next = net.no_job
    either(bool(line.first), line.last, net.scratch).next = job
    line.first, line.last = either(bool(line.first), line.first, job), job


@inlined
def _start(net: Net, timer: Timer, job: Job, station_class: StationClass) -> float:
    """Returns when the service will end."""
    timer.job = job
    add(net, station_class.served, 1.0)
    if (Has.BREAKDOWNS or Has.PRIORITIES) and job.started:
        work = job.work
    else:
        work = take(station_class.service)
        note_start(net, job)
    note_resumption(net, job)
    set_serving(net, timer.node, 0, True)
    if Has.SPEEDS and timer.node.speed != 1:
        work = rounded(work / timer.node.speed)
    return net.now + work


@inlined
def finish_service(net: Net, timer: Timer) -> Job:
    """The job, which is yet to leave."""
    job, timer.job = timer.job, net.no_job
    add(net, job.station_class.served, -1.0)
    note_halt(net, job)
    return job


@kernel
def _interrupt(net: Net, timer: Timer) -> None:
    job = finish_service(net, timer)
    line = job.station_class.line
    job.work = (timer.due - net.now) * timer.node.speed
    job.next = line.first
    if not line.first:
        line.last = job
    line.first = job
    add(net, job.station_class.queue, 1.0)


@inlined
def join_queue(net: Net, job: Job, station_class: StationClass) -> None:
    node = station_class.node
    timer = node.idle
    if timer:
        node.idle = timer.next_idle
    elif Has.PRIORITIES and node.preemptive and _displaces(station_class, node.timers[0].job):
        timer = node.timers[0]
        _interrupt(net, timer)
    else:
        _append(net, station_class.line, job)
        add(net, station_class.queue, 1.0)
        return
    schedule_inline(net, timer, _start(net, timer, job, station_class))


@inlined
def _displaces(station_class: StationClass, job: Job) -> bool:
    return bool(job) and job.station_class.rank > station_class.rank


@inlined
def serve_next(net: Net, timer: Timer) -> None:
    """For a server that has come free."""
    node = timer.node
    line = node.line
    while Has.PRIORITIES and line.lower and not line.first:
        line = line.lower
    job, due = line.first, math.inf
    if job:
        line.first = job.next
        add(net, job.station_class.queue, -1.0)
        due = _start(net, timer, job, job.station_class)
    else:
        timer.next_idle, node.idle = node.idle, timer
        set_serving(net, node, 0, False)
    schedule_inline(net, timer, due)


@apart
def free_server(net: Net, timer: Timer) -> None:
    if timer.node.operative.level > 0:
        serve_next(net, timer)


@kernel
def hold_server(net: Net, timer: Timer, job: Job) -> None:
    """For a finished job that is blocked."""
    job.timer, timer.held_for = timer, job.station_class
    add(net, job.station_class.queue, 1.0)
    add(net, job.station_class.blocked_servers, 1.0)
    set_serving(net, timer.node, 0, False)
    schedule(net, timer, math.inf)


@inlined
def release_server(net: Net, timer: Timer) -> None:
    """After the blocked job that held it has moved."""
    add(net, timer.held_for.queue, -1.0)
    if timer.node.operative.level > 0:
        add(net, timer.held_for.blocked_servers, -1.0)
    timer.held_for = net.no_class
    free_server(net, timer)


@kernel
def switch_server(net: Net, node: Node, up: bool) -> None:
    """After the one server has gone down or come up."""
    timer = node.timers[0]
    if Has.BLOCKING and timer.held_for:
        add(net, timer.held_for.blocked_servers, 1.0 if up else -1.0)
    elif up:
        free_server(net, timer)
    elif timer.job:
        _interrupt(net, timer)
        set_serving(net, node, 0, False)
        schedule(net, timer, math.inf)
    else:
        node.idle = net.no_timer
