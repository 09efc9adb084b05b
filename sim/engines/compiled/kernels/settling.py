"""After each event blocked jobs move, and the nodes that have changed give out their servers."""

import math

from queuecheck.sim.engines.compiled.kernels.arrivals import follow_node
from queuecheck.sim.engines.compiled.kernels.calendar import due_time, schedule
from queuecheck.sim.engines.compiled.kernels.lines import is_better
from queuecheck.sim.engines.compiled.kernels.moving import unblock
from queuecheck.sim.engines.compiled.kernels.recording import accrue, note_first_service
from queuecheck.sim.engines.compiled.kernels.seating import seat_holders, toggle_stall
from queuecheck.sim.engines.compiled.kernels.sharing import best_pool, seat_pool, share_pool, share_processors
from queuecheck.sim.engines.compiled.lowering import inlined, kernel
from queuecheck.sim.engines.compiled.state import Net, Node, Pair


@inlined
def _give_out(net: Net, node: Node) -> None:
    pool = best_pool(net, node) if node.has_pools else net.no_pair
    seat_holders(net, node, pool)
    if node.has_pools:
        seat_pool(net, node, pool)


@inlined
def _restate_holders(pair: Pair) -> None:
    node, levels = pair.node, pair.levels
    served = 0 if pair.halted else pair.holding.length
    levels.queue, levels.busy = pair.jobs - served, served
    levels.blocked = 0 if node.unlimited else pair.held_servers + pair.holding.length - served
    if node.same_speeds or served == 0:
        levels.speed = served * node.servers[0].speed
        return
    levels.speed, job = 0.0, pair.holding.first
    while job:
        levels.speed += job.server.speed
        job = job.next


@inlined
def _schedule_completion(net: Net, node: Node) -> None:
    job = node.running
    due = job.finish if job else math.inf
    for pair in node.pairs:
        if pair.sharing and pair.pace > 0 and (pair.due < due or (pair.due == due and is_better(pair.sharers, job))):
            job, due = pair.sharers, pair.due
    node.finishing = job
    if due != due_time(net, node.slot):
        schedule(net, node.slot, due)


@inlined
def _work_on(net: Net, node: Node) -> None:
    for pair in node.pairs:
        accrue(net, pair)
        if pair.halted != (pair.stalls > 0):
            toggle_stall(net, pair)
        pair.levels.jobs = pair.jobs
        if not pair.shared:
            _restate_holders(pair)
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
