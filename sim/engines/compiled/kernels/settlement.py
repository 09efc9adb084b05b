"""After each event blocked jobs move, and the nodes that have changed give out their servers."""

import math

from queuecheck.sim.engines.compiled.kernels.arrivals import follow_node
from queuecheck.sim.engines.compiled.kernels.core.calendar import due_time, schedule
from queuecheck.sim.engines.compiled.kernels.core.lines import is_better
from queuecheck.sim.engines.compiled.kernels.core.statistics import accrue, note_first_service
from queuecheck.sim.engines.compiled.kernels.departures import unblock
from queuecheck.sim.engines.compiled.kernels.nodes.allocation import allocate_servers, toggle_blocked_before
from queuecheck.sim.engines.compiled.kernels.nodes.sharing import allocate_pool, best_pool, share_pool, share_processors
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.state import Net, Node, StationClass


@inlined
def _give_out(net: Net, node: Node) -> None:
    pool = best_pool(net, node) if node.has_pools else net.no_class
    allocate_servers(net, node, pool)
    if node.has_pools:
        allocate_pool(net, node, pool)


@inlined
def _restate_in_service(station_class: StationClass) -> None:
    node, levels = station_class.node, station_class.levels
    served = 0 if station_class.blocked_before else station_class.in_service.length
    levels.queue, levels.busy = station_class.jobs - served, served
    levels.blocked = 0 if node.unlimited else station_class.held_servers + station_class.in_service.length - served
    if node.same_speeds or served == 0:
        levels.speed = served * node.servers[0].speed
        return
    levels.speed, job = 0.0, station_class.in_service.first
    while job:
        levels.speed += job.server.speed
        job = job.next


@inlined
def _schedule_completion(net: Net, node: Node) -> None:
    job = node.running
    due = job.finish if job else math.inf
    for each in node.classes:
        if each.sharing and each.pace > 0 and (each.due < due or (each.due == due and is_better(each.sharers, job))):
            job, due = each.sharers, each.due
    node.finishing = job
    if due != due_time(net, node.slot):
        schedule(net, node.slot, due)


@inlined
def _work_on(net: Net, node: Node) -> None:
    for station_class in node.classes:
        accrue(net, station_class)
        if station_class.blocked_before != (station_class.blockers > 0):
            toggle_blocked_before(net, station_class)
        station_class.levels.jobs = station_class.jobs
        if not station_class.shared:
            _restate_in_service(station_class)
    if node.processor_sharing:
        share_processors(net, node)
    elif node.has_pools:
        share_pool(net, node)
    if net.output.tracing:
        note_first_service(net, node)
    _schedule_completion(net, node)
    for source in node.watchers:
        follow_node(net, source)


@kernel
def settle(net: Net) -> None:
    spare = -1
    while spare != net.spare:  # again if a preempted job was lost
        if net.vacated:
            unblock(net)
        spare, node = net.spare, net.touched
        while node:
            if not node.processor_sharing:
                _give_out(net, node)
            node = node.next_touched
    while net.touched:
        node = net.touched
        net.touched, node.touched = node.next_touched, False
        _work_on(net, node)
