"""The event loop."""

import math

from queuecheck.sim.engines.compiled.kernels.arrivals import arrive, await_next
from queuecheck.sim.engines.compiled.kernels.core.statistics import aim_at_next_instant, close_segment, move_clock
from queuecheck.sim.engines.compiled.kernels.core.variates import pick, refill
from queuecheck.sim.engines.compiled.kernels.departures import complete, send_on
from queuecheck.sim.engines.compiled.kernels.nodes.breakdowns import await_outage, bring_up, respond, switch_servers
from queuecheck.sim.engines.compiled.kernels.nodes.fast_path import fast_completion
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import recycle
from queuecheck.sim.engines.compiled.kernels.settlement import settle
from queuecheck.sim.engines.compiled.kernels.slots import run_slots
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel, record_at, time_of
from queuecheck.sim.engines.compiled.records.codes import Kind
from queuecheck.sim.engines.compiled.records.state import Net

_net_at = record_at(Net)


@inlined
def _run_events(net: Net, arrivals: float, time: float) -> bool:
    """Until either end is reached (True), or Python is needed. With no end, until the last job has left."""
    first, drains = net.calendar[1], min(arrivals, time) == math.inf
    while True:
        if net.touched:
            settle(net)
        if net.offered >= arrivals or (drains and net.live_sources == 0 and net.spare == net.room):
            return True
        if net.events >= net.pause_at:
            return False
        due = time_of(first.key)
        if due > time:
            move_clock(net, max(time, net.now))
            return True
        if due == math.inf:
            net.stuck = True
            return False
        move_clock(net, due)
        net.events += 1
        event = net.slots[first.leaf]
        if event.kind == Kind.FAST_COMPLETION:
            send_on(net, fast_completion(net, event.station_class), event.station_class)
        elif event.kind == Kind.ARRIVAL:
            arrive(net, event.source)
        elif event.kind == Kind.COMPLETION:
            complete(net, event.node)
        else:
            switch_servers(net, event)


@kernel
def _begin(net: Net) -> None:
    net.begun = True
    for source in net.sources:
        if len(source.phases):
            source.phase = pick(source.first_phase, source.interarrival.generator).phase
    if net.slot_servers:
        return
    for sampler in net.samplers:
        refill(sampler)
    for source in net.sources:
        await_next(net, source)
    for node in net.nodes:
        for server in node.servers:
            bring_up(net, server)
        await_outage(net, node.outage_starts)
        await_outage(net, node.outage_ends)
        respond(net, node)


def advance(address: int) -> None:
    """Go on towards the ends of the segments, until all are reached or Python is needed."""
    net = _net_at(address)
    for job in net.new_jobs:
        recycle(net, job)
    if not net.begun:
        _begin(net)
    aim_at_next_instant(net, net.now)
    while net.segments < len(net.ends):
        end = net.ends[net.segments]
        arrivals, time = (end, math.inf) if net.by_arrivals else (math.inf, end)
        if not (run_slots(net, arrivals, time) if net.slot_servers else _run_events(net, arrivals, time)):
            return
        close_segment(net)
