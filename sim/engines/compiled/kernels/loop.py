"""The event loop."""

import math

from queuecheck.sim.engines.compiled.kernels.arrivals import arrive, await_next, offer, renew
from queuecheck.sim.engines.compiled.kernels.core.calendar import next_timer, set_rate, shift_calendar
from queuecheck.sim.engines.compiled.kernels.core.epochs import earliest, move_clock
from queuecheck.sim.engines.compiled.kernels.core.scripts import await_outage, await_step, next_step
from queuecheck.sim.engines.compiled.kernels.core.statistics import aim_at_first_instant, close_segment
from queuecheck.sim.engines.compiled.kernels.core.variates import pick
from queuecheck.sim.engines.compiled.kernels.core.visits import convert_timings
from queuecheck.sim.engines.compiled.kernels.departures import complete
from queuecheck.sim.engines.compiled.kernels.nodes.breakdowns import draw_up_time, respond, switch_servers
from queuecheck.sim.engines.compiled.kernels.nodes.fast_queue import (
    finish_service,
    free_server,
    hold_server,
    serve_next,
)
from queuecheck.sim.engines.compiled.kernels.nodes.fast_sharing import finish_share
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import recycle
from queuecheck.sim.engines.compiled.kernels.nodes.removal import expel
from queuecheck.sim.engines.compiled.kernels.nodes.servers import update_server
from queuecheck.sim.engines.compiled.kernels.routing import send_on
from queuecheck.sim.engines.compiled.kernels.settlement import settle
from queuecheck.sim.engines.compiled.kernels.slots import run_slots
from queuecheck.sim.engines.compiled.numba_extension import apart, floored, kernel
from queuecheck.sim.engines.compiled.records.codes import UNLIMITED, Has, Kind, Path
from queuecheck.sim.engines.compiled.records.state import Net, Timer
from queuecheck.sim.engines.tallies import Outcome


@apart
def _take_other_event(net: Net, timer: Timer) -> None:
    kind = timer.kind
    if Has.GENERAL_NODES and kind == Kind.COMPLETION:
        complete(net, timer.node)
    elif Has.GENERAL_SOURCES and kind == Kind.ARRIVAL:
        arrive(net, timer.source)
    elif Has.SCRIPTS and kind == Kind.RATE_STEP:
        set_rate(net, timer.source.timer, next_step(net, timer.source.timetable))
    elif Has.LOSSES and Has.GENERAL_NODES and kind == Kind.ABANDONMENT:
        expel(net, timer.node.impatient, Outcome.ABANDONED)
    elif Has.BREAKDOWNS:
        switch_servers(net, timer)


@apart
def _wait(net: Net, due: float, end: float) -> bool:
    """Move the clock to the next event, past what `watch` stands for. False if the end comes first, or nothing does."""
    if due >= net.epoch:
        due = earliest(net)
    until = min(due, max(end - net.origin, net.now))
    net.stuck = until == math.inf
    if net.stuck:
        return False
    move_clock(net, until)
    net.watch = max(min(min(net.output.next_instant, end - net.origin), net.epoch - 1), net.now)
    return until == due


@apart
def _run_events(net: Net, arrivals: int, end: float) -> bool:
    """Until either end is reached (True), or Python is needed. With no end, until the last job has left."""
    drains = arrivals == UNLIMITED and end == math.inf
    net.watch = -1.0
    while True:
        if (Has.BLOCKING or Has.GENERAL_NODES or Has.LOSSES) and net.unsettled:
            settle(net)
        if net.offered >= arrivals or (drains and net.live_sources == 0 and net.spare == net.room):
            return True
        if net.events >= net.pause_at:
            return False
        timer = next_timer(net)
        if timer.due > net.watch:
            if _wait(net, timer.due, end):
                continue
            return not net.stuck
        net.now = timer.due
        net.events += 1
        if timer.kind == Kind.FAST_COMPLETION:
            job = finish_service(net, timer)
            if send_on(net, job):
                serve_next(net, timer)
            elif Has.BLOCKING:
                hold_server(net, timer, job)
        elif timer.kind == Kind.RENEWAL:
            renew(net, timer.source)
        elif Has.FAST_SHARING and timer.kind == Kind.SHARED_COMPLETION:
            send_on(net, finish_share(net, timer.node))
        else:
            _take_other_event(net, timer)


@apart
def _begin(net: Net) -> None:
    net.begun = True
    for source in net.sources:
        if Has.GENERAL_SOURCES and len(source.phases):
            source.phase = pick(source.first_phase, source.interarrival.sampler.generator).index
        if not net.slot_servers:
            await_next(net, source)
        if Has.SCRIPTS:
            await_step(net, source.timetable)
    for node in net.nodes:
        if Has.BREAKDOWNS or Has.GENERAL_NODES:
            for server in node.servers:
                if Has.BREAKDOWNS:
                    draw_up_time(server)
                update_server(net, server)
        if Has.SCRIPTS:
            await_outage(net, node.outage_starts)
            await_outage(net, node.outage_ends)
            await_step(net, node.shifts)
    if Has.BREAKDOWNS:
        for node in net.nodes:
            respond(net, node)


@apart
def _populate(net: Net) -> None:
    """The servers of fast queues come free only afterwards, so that they take the best of the jobs."""
    net.populated = True
    if Has.GENERAL_SOURCES:
        for start in net.starts:
            for _ in range(start.count):
                offer(net, start.entry, start.station_class, 1, False)
    for node in net.nodes:
        for index in range(len(node.timers) if node.path == Path.FAST_QUEUE else 0):
            free_server(net, node.timers[index])


@kernel
def _has_room(net: Net) -> bool:
    output = net.output
    sampled = output.spacing >= 0 and output.samples == len(output.weights)
    return net.spare >= net.reserve and not (sampled or output.tracing or net.stuck)


@kernel
def advance(net: Net) -> None:
    """Go on towards the ends of the segments, until all are reached or Python is needed."""
    for job in net.new_jobs:
        recycle(net, job)
    if not net.begun:
        _begin(net)
    if not net.populated and net.last_segment:
        _populate(net)
    if net.disordered:
        net.disordered = False
        shift_calendar(net, 0.0)
    if net.output.next_instant < 0:
        aim_at_first_instant(net)
    pause_at = net.pause_at
    while net.segments < net.last_segment:
        arrivals, time = UNLIMITED, net.ends[net.segments]
        if net.by_arrivals:
            arrivals, time = -int(floored(-min(time, UNLIMITED / 2))), math.inf
        if Has.SLOTTED and net.slot_servers:
            reached = run_slots(net, arrivals, time)
        else:
            reached = _run_events(net, arrivals, time)
        listed = net.output.timings
        convert_timings(net)
        if reached:
            close_segment(net)
        elif listed >= net.output.timings_limit > 2 * net.output.timings and _has_room(net):
            net.pause_at = pause_at  # the timings that filled their list are in bins now
        else:
            return
