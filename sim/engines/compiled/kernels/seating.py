"""Which jobs hold a server of their own, and which server each holds."""

from queuecheck.sim.engines.compiled.kernels.lines import is_better
from queuecheck.sim.engines.compiled.kernels.servers import (
    begin_service,
    halt_service,
    let_go,
    promote,
    take_server,
    unseat,
)
from queuecheck.sim.engines.compiled.lowering import inlined, kernel
from queuecheck.sim.engines.compiled.state import Job, Net, Node, Pair


@kernel
def toggle_stall(net: Net, pair: Pair) -> None:
    pair.halted = not pair.halted
    job = net.no_job if pair.shared else pair.holding.first
    while job:
        if pair.halted:
            halt_service(net, job)
        else:
            begin_service(net, job)
        job = job.next


@inlined
def _best_waiting(net: Net, node: Node) -> Job:
    best = net.no_job
    for pair in node.pairs:
        if pair.waiting.first and not pair.shared and is_better(pair.waiting.first, best):
            best = pair.waiting.first
    return best


@kernel
def _preempt_below(net: Net, node: Node, rank: int) -> bool:
    """Put out the worst holder, if its priority is worse than `rank`."""
    worst = net.no_job
    for pair in node.pairs:
        job = pair.holding.last
        if job and pair.rank > rank and not pair.shared and (not worst or is_better(worst, job)):
            worst = job
    if not worst:
        return False
    unseat(net, worst, node.preempted)
    return True


@inlined
def _choose_holders(net: Net, node: Node, pool: Pair) -> Job:
    """The new holders, which have no server yet, best first and chained by `sibling`."""
    while pool and node.preemptive and _preempt_below(net, node, pool.rank):
        pass
    first, last, chosen = net.no_job, net.no_job, 0
    while chosen < node.free or node.preemptive:
        job = _best_waiting(net, node)
        if not job or (pool and job.pair.rank > pool.rank):
            break
        if chosen == node.free and not _preempt_below(net, node, job.pair.rank):
            break
        promote(net, job)
        job.server, job.sibling = net.no_server, net.no_job
        if last:
            last.sibling = job
        else:
            first = job
        last = job
        chosen += not node.unlimited
    return first


@kernel
def _next_best_holder(net: Net, node: Node) -> Job:
    best = net.no_job
    for pair in node.pairs:
        if pair.cursor and is_better(pair.cursor, best):
            best = pair.cursor
    if best:
        best.pair.cursor = best.next
    return best


@kernel
def _match_speeds(net: Net, node: Node) -> None:
    for pair in node.pairs:
        pair.cursor = net.no_job if pair.shared else pair.holding.first
    for server in node.by_speed:
        if server.up and server.finished == 0:
            job = _next_best_holder(net, node)
            if not job:
                break
            if job.server and job.server.speed != server.speed:
                let_go(net, job)
    # The servers that the others need are now the fastest free ones.
    for pair in node.pairs:
        pair.cursor = net.no_job if pair.shared else pair.holding.first
    job = _next_best_holder(net, node)
    while job:
        if not job.server:
            take_server(net, job)
        job = _next_best_holder(net, node)


@inlined
def seat_holders(net: Net, node: Node, pool: Pair) -> None:
    job = _choose_holders(net, node, pool)
    if not node.same_speeds:
        _match_speeds(net, node)
        return
    while job:
        following = job.sibling
        take_server(net, job)
        job = following
