"""Processor sharing and pooled classes.

All sharing jobs of a class advance alike, so one count of `progress` serves them all and a change of pace touches no
job. When the class has no share, its holding jobs stay as they are, unless they meet a fate other than `resume`.
"""

import math

from queuecheck.sim.engines.compiled.codes import Fate
from queuecheck.sim.engines.compiled.kernels.lines import heap_with, heap_without, unlink
from queuecheck.sim.engines.compiled.kernels.occupancy import meet_fate
from queuecheck.sim.engines.compiled.kernels.servers import promote, set_wear
from queuecheck.sim.engines.compiled.lowering import kernel
from queuecheck.sim.engines.compiled.state import Job, Net, Node, Pair


@kernel
def _catch_up(net: Net, pair: Pair) -> None:
    if pair.pace > 0 and pair.sharers:
        elapsed = net.now - pair.paced
        pair.shared_time += elapsed
        # Rounding must not leave work to a job that is due.
        pair.progress = pair.sharers.finish if net.now >= pair.due else pair.progress + elapsed * pair.pace
    pair.paced, pair.due = net.now, math.inf


@kernel
def give_up_share(net: Net, job: Job) -> None:
    pair = job.pair
    _catch_up(net, pair)
    pair.sharers = heap_without(net, pair.sharers, job)
    unlink(pair.holding, job)
    job.served += pair.shared_time
    if not pair.sharers:
        pair.progress = pair.shared_time = 0.0


@kernel
def stop_sharers(net: Net, pair: Pair, fate: int) -> None:
    while fate != Fate.RESUME and pair.holding.last:
        job = pair.holding.last
        give_up_share(net, job)
        meet_fate(net, job, fate)
    while fate == Fate.LOST and pair.waiting.last:  # those that came in this very event
        job = pair.waiting.last
        unlink(pair.waiting, job)
        meet_fate(net, job, fate)


@kernel
def unfinished(pair: Pair) -> int:
    return pair.waiting.length + pair.holding.length


@kernel
def best_pool(net: Net, node: Node) -> Pair:
    """The best pooled class that has unfinished jobs."""
    pool = net.no_pair
    for pair in node.pairs:
        if pair.shared and unfinished(pair) > 0 and (not pool or pair.rank < pool.rank):
            pool = pair
    return pool


@kernel
def seat_pool(net: Net, node: Node, pool: Pair) -> None:
    """The best pool gets the servers that have no holder, if there are any."""
    for pair in node.pairs:
        had_servers, pair.sharing = pair.sharing, pair is pool and node.free > 0
        if had_servers and not pair.sharing:
            stop_sharers(net, pair, node.preempted)


@kernel
def _use_servers(net: Net, node: Node, count: int, wear: float) -> float:
    """Share out so many of the fastest free servers, and return their total speed."""
    speed, node.in_use = 0.0, 0
    for server in node.by_speed:
        server.in_use = server.free and node.in_use < count
        if server.in_use:
            node.in_use += 1
            node.slowest_in_use = server
            speed += server.speed
        if not server.holder or server.holder.pair.halted:
            set_wear(net, server, wear * server.in_use)
    return speed


@kernel
def _set_pace(net: Net, pair: Pair, pace: float, busy: float, blocked: float) -> None:
    _catch_up(net, pair)
    while pair.sharing and pair.waiting.first:
        job = pair.waiting.first
        promote(net, job)
        job.finish = pair.progress + job.work
        job.served -= pair.shared_time
        pair.sharers = heap_with(net, pair.sharers, job)
    pair.pace = pace
    served = pair.holding.length if pace > 0 else 0
    if served:
        pair.due = net.now + max(pair.sharers.finish - pair.progress, 0.0) / pace
    levels = pair.levels
    levels.queue, levels.speed = pair.jobs - served, served * pace
    levels.busy, levels.blocked = busy, blocked + pair.held_servers


@kernel
def share_processors(net: Net, node: Node) -> None:
    active = stalled = 0
    for pair in node.pairs:
        active += 0 if pair.halted else unfinished(pair)
        stalled += unfinished(pair) if pair.halted else 0
    speed = _use_servers(net, node, active, 1.0)
    for pair in node.pairs:
        jobs = unfinished(pair)
        pair.sharing = jobs > 0 and node.in_use > 0 and not pair.halted
        pace, busy, blocked = 0.0, 0.0, 0.0
        if pair.sharing:
            pace, busy = speed / active, node.in_use * jobs / active
        elif pair.halted and jobs > 0:
            blocked = min(node.free - node.in_use, stalled) * jobs / stalled
        _set_pace(net, pair, pace, busy, blocked)


@kernel
def share_pool(net: Net, node: Node) -> None:
    used, serves = 0, False
    for pair in node.pairs:
        if pair.sharing:
            used, serves = node.free, not pair.halted
    speed = _use_servers(net, node, used, 1.0 * serves)
    for pair in node.pairs:
        if pair.sharing and serves:
            _set_pace(net, pair, speed / unfinished(pair), float(used), 0.0)
        elif pair.shared:
            _set_pace(net, pair, 0.0, 0.0, float(used * pair.sharing))
