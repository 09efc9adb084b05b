"""A completion, and what becomes of the finished job and its companions."""

from queuecheck.sim.engines.compiled.kernels.chance import choose
from queuecheck.sim.engines.compiled.kernels.lines import append, is_better, unlink
from queuecheck.sim.engines.compiled.kernels.occupancy import (
    drops_early,
    enter,
    leave,
    list_as_vacated,
    retire,
    room_for,
    touch,
)
from queuecheck.sim.engines.compiled.kernels.recording import note_refusal
from queuecheck.sim.engines.compiled.kernels.servers import let_go, recount
from queuecheck.sim.engines.compiled.kernels.sharing import give_up_share, unfinished
from queuecheck.sim.engines.compiled.lowering import inlined, kernel
from queuecheck.sim.engines.compiled.state import Job, Net, Node, Pair, Server
from queuecheck.sim.engines.tallies import ClassTally, Outcome


@kernel
def _turn_away(net: Net, job: Job, to: Pair, outcome: Outcome) -> None:
    leave(net, job, Outcome.MOVED)
    to.sums[ClassTally.ROUTED] += 1
    to.sums[ClassTally.ROUTED_REFUSED] += 1
    note_refusal(net, job.number, to, job.entered, outcome)
    retire(net, job)


@inlined
def _move(net: Net, job: Job, to: Pair) -> None:
    leave(net, job, Outcome.MOVED)
    to.sums[ClassTally.ROUTED] += 1
    enter(net, job, to)


@inlined
def exit_network(net: Net, job: Job) -> None:
    job.pair.sums[ClassTally.EXITED] += 1
    leave(net, job, Outcome.EXITED)
    retire(net, job)


@inlined
def send_on(net: Net, job: Job, pair: Pair) -> bool:
    """Route a finished job of this pair that is in no line. False if it is blocked."""
    to = choose(pair.routing).pair if pair.branches else pair.next_stop
    if not to:
        exit_network(net, job)
    elif to.guarded and to is not pair and drops_early(to):
        _turn_away(net, job, to, Outcome.DROPPED)
    elif not to.guarded or to is pair or room_for(to) > 0:
        _move(net, job, to)
    elif not to.node.blocks:
        _turn_away(net, job, to, Outcome.REFUSED)
    else:
        job.ticket = net.tickets
        net.tickets += 1
        append(net, to.blocked, job)
        return False
    return True


@kernel
def _take_companion(net: Net, node: Node, before: int) -> Job:
    best, paused = net.no_job, False
    for pair in node.pairs:
        without_share = pair.shared and not pair.sharing and pair.holding.length > 0
        job = pair.holding.first if without_share else pair.waiting.first
        if job and job.ticket < before and pair.stalls == 0 and is_better(job, best):
            best, paused = job, without_share
    if paused:
        give_up_share(net, best)
    elif best:
        unlink(best.pair.waiting, best)
    return best


@inlined
def _end_service(net: Net, job: Job) -> Server:
    """The server that the job would hold if it were blocked."""
    if job.pair.shared:
        give_up_share(net, job)
        return job.pair.node.slowest_in_use
    server = job.server
    let_go(net, job)
    unlink(job.pair.holding, job)
    return server


@kernel
def complete(net: Net, node: Node) -> None:
    job, before = node.finishing, net.tickets
    pair, server = job.pair, _end_service(net, job)
    companions = choose(node.service_batch).size - 1
    touch(net, node)
    while job:
        if not send_on(net, job, job.pair):
            job.server, server.held_for = server, pair
            server.finished += 1
            recount(server)
        job = _take_companion(net, node, before) if companions > 0 else net.no_job
        companions -= 1
    if pair.shared and (unfinished(pair) == 0 or (server.finished > 0 and node.in_use == 1)):
        pair.sharing = False  # it is done, or a blocked job took its last server: neither is a preemption


@kernel
def _longest_awaited(net: Net) -> Pair:
    """Where the longest blocked of the jobs that have room is to go. Nodes with no such job leave the list."""
    best, node = net.no_pair, net.vacated
    net.vacated = net.no_node
    while node:
        following, node.vacated = node.next_vacated, False
        for pair in node.pairs:
            job = pair.blocked.first
            if job and room_for(pair) > 0:
                list_as_vacated(net, node)
                if not best or job.ticket < best.blocked.first.ticket:
                    best = pair
        node = following
    return best


@kernel
def unblock(net: Net) -> None:
    """Move blocked jobs until none has room."""
    to = _longest_awaited(net)
    while to:
        job = to.blocked.first
        unlink(to.blocked, job)
        job.server.finished -= 1
        recount(job.server)
        _move(net, job, to)
        to = _longest_awaited(net)
