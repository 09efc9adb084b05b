"""After an event, lost and blocked jobs move, and the general nodes that have changed give out their servers."""

import math

from queuecheck.sim.engines.compiled.kernels.arrivals import follow_node, offer
from queuecheck.sim.engines.compiled.kernels.core.calendar import schedule, schedule_inline
from queuecheck.sim.engines.compiled.kernels.core.lines import is_better
from queuecheck.sim.engines.compiled.kernels.core.statistics import set_level
from queuecheck.sim.engines.compiled.kernels.nodes.allocation import allocate_servers, next_in_service, rewind
from queuecheck.sim.engines.compiled.kernels.nodes.breakdowns import respond
from queuecheck.sim.engines.compiled.kernels.nodes.disciplines import next_job, put_in_service, shuffle, waiting_jobs
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import places_for
from queuecheck.sim.engines.compiled.kernels.nodes.service import (
    begin_service,
    halt_service,
    interrupt_at,
    is_blocked_before,
)
from queuecheck.sim.engines.compiled.kernels.nodes.sharing import (
    allocate_pool,
    best_pool,
    share_pool,
    share_processors,
    unfinished,
)
from queuecheck.sim.engines.compiled.kernels.routing import reroute_lost, unblock
from queuecheck.sim.engines.compiled.numba_extension import apart, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import UNLIMITED, Has, Order, Policy
from queuecheck.sim.engines.compiled.records.state import Net, Node


@inlined
def _give_out(net: Net, node: Node) -> None:
    if Has.DISCIPLINES and node.order == Order.RANDOM:
        shuffle(net, node)
    if node.unlimited or (Has.SHARING and node.processor_sharing):
        return
    pool = best_pool(net, node) if Has.SHARING and node.has_pools else net.no_class
    allocate_servers(net, node, pool)
    if Has.SHARING and node.has_pools:
        allocate_pool(net, node, pool)


@kernel
def _saturate(net: Net, node: Node) -> None:
    wanted = node.free * max(node.most, 1) - waiting_jobs(node)
    for station_class in node.classes:
        wanted -= unfinished(station_class) * node.processor_sharing
        if station_class.shared and station_class.rank < node.saturated.rank and unfinished(station_class):
            return  # a better pool has every server that is free
    for _ in range(min(wanted, places_for(node.saturated))):
        offer(net, node.saturated_entry, node.saturated, 1, False)


@kernel
def _block_before(net: Net, node: Node) -> None:
    """Stop the jobs whose class has come to be blocked before service."""
    changed = False
    for station_class in node.classes:
        changed = changed or station_class.blocked_before != (station_class.blockers > 0)
        station_class.blocked_before = station_class.blockers > 0
    if not changed:
        return
    node.restarts = True
    rewind(net, node)
    job = next_in_service(net, node)
    while job:
        if job.running and is_blocked_before(job):
            server = job.server
            if Has.BREAKDOWNS and server.expiring:
                interrupt_at(net, server, Policy.RESUME)
                net.unsettled = True
            else:
                halt_service(net, job)
        job = next_in_service(net, node)


@kernel
def _start_at_unlimited(net: Net, node: Node) -> None:
    job = next_job(net, node, UNLIMITED)
    while job:
        job = put_in_service(net, node, job)
        job.server = node.servers[0]
        begin_service(net, job)
        job = next_job(net, node, UNLIMITED)


@kernel
def _restart(net: Net, node: Node) -> None:
    node.restarts = False
    rewind(net, node)
    job = next_in_service(net, node)
    while job:
        begin_service(net, job)
        job = next_in_service(net, node)


@inlined
def _start_services(net: Net, node: Node) -> None:
    if Has.BLOCKING and node.restarts:
        _restart(net, node)
    if node.unlimited and node.free:
        _start_at_unlimited(net, node)
    while node.starting:
        server = node.starting
        node.starting, server.starting = server.next_starting, False
        if server.job and server.up:
            begin_service(net, server.job)
    if Has.SHARING and node.processor_sharing:
        share_processors(net, node)
    elif Has.SHARING and node.has_pools:
        share_pool(net, node)


@inlined
def _restate(net: Net, node: Node) -> None:
    """Its levels and its timers."""
    job = node.running
    due = job.finish if job else math.inf
    for station_class in node.classes:
        set_level(net, station_class.queue, float(station_class.jobs - station_class.serving))
        set_level(net, station_class.served, float(station_class.serving))
        if Has.SHARING and station_class.shared:
            progress = station_class.progress
            if progress.pace > 0 and (progress.due < due or (progress.due == due and is_better(progress.jobs, job))):
                job, due = progress.jobs, progress.due
            continue
        set_level(net, station_class.busy, float(station_class.running))
        if Has.BLOCKING and not node.unlimited:
            held = station_class.held_servers + station_class.in_service.length - station_class.running
            set_level(net, station_class.blocked_servers, float(held))
    node.finishing = job
    if due != node.timers[0].due:
        schedule_inline(net, node.timers[0], due)
    if Has.LOSSES and node.patience_timer.node:
        due = node.impatient.finish if node.impatient else math.inf
        if due != node.patience_timer.due:
            schedule(net, node.patience_timer, due)
    if Has.BREAKDOWNS and node.switched:
        node.switched = False
        respond(net, node)
    if Has.GENERAL_SOURCES:
        for source in node.watchers:
            follow_node(net, source)


@inlined
def _settle_nodes(net: Net) -> None:
    """It stops short whenever a step makes the earlier ones needed again."""
    node = net.touched
    while node:
        _give_out(net, node)
        node = node.next_touched
    node = net.touched
    while Has.GENERAL_SOURCES and node and not net.unsettled:
        if node.saturated:
            _saturate(net, node)
        node = node.next_touched
    node = net.touched
    while Has.BLOCKING and node and not net.unsettled:
        if node.is_feeder:
            _block_before(net, node)
        node = node.next_touched
    while net.touched and not net.unsettled:
        node = net.touched
        net.touched, node.touched = node.next_touched, False
        _start_services(net, node)
        _restate(net, node)


@apart
def settle(net: Net) -> None:
    while net.unsettled:
        while (Has.LOSSES and net.lost.first) or (Has.BLOCKING and net.vacated):
            if Has.LOSSES and net.lost.first:
                reroute_lost(net)
            if Has.BLOCKING and net.vacated:
                unblock(net)
        net.unsettled = False
        if Has.GENERAL_NODES:
            _settle_nodes(net)
