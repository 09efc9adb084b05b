"""A short cut for the commonest node, with the same path as the general kernels would give.

A plain node has one server and one class, resumes interrupted jobs, and takes no part in blocking (see
`building.is_plain`). There is nothing to give out: the first job of the waiting line is served whenever the server is
up, and the node's completion timer holds the work that it has left.
"""

from queuecheck.sim.compiled.kernels.calendar import set_rate, start_timer
from queuecheck.sim.compiled.kernels.chance import draw
from queuecheck.sim.compiled.kernels.lines import unlink
from queuecheck.sim.compiled.kernels.recording import accrue, note_first_service, note_start, note_stop
from queuecheck.sim.compiled.lowering import inlined, kernel
from queuecheck.sim.compiled.state import Job, Net, Node, Pair


@inlined
def _restate(net: Net, pair: Pair) -> None:
    accrue(net, pair)
    levels, speed = pair.levels, pair.node.completion.rate
    levels.jobs, levels.busy, levels.speed = pair.waiting.length, speed > 0, speed
    levels.queue = levels.jobs - levels.busy
    if net.output.tracing:
        note_first_service(net, pair.node)


@inlined
def _serve_first(net: Net, pair: Pair) -> None:
    node = pair.node
    speed = node.servers[0].speed if node.operative else 0.0
    start_timer(net, node.completion, draw(pair.service), speed)
    if node.operative:
        note_start(net, pair.waiting.first)


@inlined
def plain_arrival(net: Net, pair: Pair) -> None:
    """After a job has joined the line."""
    if pair.waiting.length == 1:
        _serve_first(net, pair)
    _restate(net, pair)


@inlined
def plain_completion(net: Net, node: Node) -> Job:
    """The finished job, which is yet to leave."""
    pair = node.pairs[0]
    job = pair.waiting.first
    unlink(pair.waiting, job)
    note_stop(net, job)
    if pair.waiting.first:
        _serve_first(net, pair)
    else:
        start_timer(net, node.completion, 0.0, 0.0)
    _restate(net, pair)
    return job


@kernel
def plain_switch(net: Net, node: Node) -> None:
    """After the server has gone down or come up."""
    if len(node.pairs) == 0 or not node.pairs[0].waiting.first:
        return
    pair = node.pairs[0]
    if node.operative:
        note_start(net, pair.waiting.first)
    else:
        note_stop(net, pair.waiting.first)
    set_rate(net, node.completion, node.operative * node.servers[0].speed)
    _restate(net, pair)
