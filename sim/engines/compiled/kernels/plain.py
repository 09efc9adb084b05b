"""A short cut for the commonest node, with the same path as the general kernels would give.

A plain node has one server and one class, resumes interrupted jobs, and takes no part in blocking (see
`building.is_plain`). There is nothing to give out: the first job of the waiting line is served whenever the server is
up. All that an event needs is in the pair, which counts where a network outgrows the processor's cache.
"""

from queuecheck.sim.engines.compiled.kernels.calendar import set_rate, start_timer
from queuecheck.sim.engines.compiled.kernels.chance import draw
from queuecheck.sim.engines.compiled.kernels.lines import unlink
from queuecheck.sim.engines.compiled.kernels.recording import accrue, note_first_service, note_start, note_stop
from queuecheck.sim.engines.compiled.lowering import inlined, kernel
from queuecheck.sim.engines.compiled.state import Job, Net, Pair


@inlined
def _restate(net: Net, pair: Pair) -> None:
    accrue(net, pair)
    levels, jobs, busy = pair.levels, pair.waiting.length, int(pair.work.rate > 0)
    levels.jobs, levels.queue, levels.busy, levels.speed = jobs, jobs - busy, busy, pair.work.rate
    if net.output.tracing:
        note_first_service(net, pair.node)


@inlined
def _serve_first(net: Net, pair: Pair) -> None:
    start_timer(net, pair.work, draw(pair.service), pair.server_speed)
    if pair.server_speed > 0:
        note_start(net, pair.waiting.first)


@inlined
def plain_arrival(net: Net, pair: Pair) -> None:
    """After a job has joined the line."""
    if pair.waiting.length == 1:
        _serve_first(net, pair)
    _restate(net, pair)


@inlined
def plain_completion(net: Net, pair: Pair) -> Job:
    """The finished job, which is yet to leave."""
    job = pair.waiting.first
    unlink(pair.waiting, job)
    note_stop(net, job)
    if pair.waiting.length > 0:
        _serve_first(net, pair)
    else:
        start_timer(net, pair.work, 0.0, 0.0)
    _restate(net, pair)
    return job


@kernel
def plain_switch(net: Net, pair: Pair, speed: float) -> None:
    """After the server has gone down or come up."""
    pair.server_speed = speed
    if pair.waiting.first:
        if speed > 0:
            note_start(net, pair.waiting.first)
        else:
            note_stop(net, pair.waiting.first)
        set_rate(net, pair.work, speed)
        _restate(net, pair)
