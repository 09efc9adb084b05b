"""A queue in slotted time."""

from queuecheck.sim.engines.compiled.kernels.arrivals import offer
from queuecheck.sim.engines.compiled.kernels.chance import pick
from queuecheck.sim.engines.compiled.kernels.lines import unlink
from queuecheck.sim.engines.compiled.kernels.moving import exit_network
from queuecheck.sim.engines.compiled.kernels.recording import accrue, move_clock
from queuecheck.sim.engines.compiled.lowering import kernel
from queuecheck.sim.engines.compiled.state import Net


@kernel
def _pass_slot(net: Net) -> None:
    source, pair = net.sources[0], net.pairs[0]
    move = pick(source.phases[source.phase].moves, source.gap.dice)
    source.phase = move.phase
    if move.size > 0:
        offer(net, pair, move.size)
    served, levels = min(pair.jobs, net.slot_servers), pair.levels
    levels.jobs, levels.queue, levels.busy, levels.speed = pair.jobs, pair.jobs - served, served, served
    move_clock(net, net.now + 1)
    accrue(net, pair)
    for _ in range(served):
        job = pair.waiting.first
        unlink(pair.waiting, job)
        job.started, job.served = net.now - 1, 1.0
        exit_network(net, job)


@kernel
def run_slots(net: Net, arrivals: float, time: float) -> bool:
    """Until either end is reached (True), or Python is needed."""
    while net.offered < arrivals and net.now < time:
        if net.events >= net.pause_at:
            return False
        net.events += 1
        _pass_slot(net)
    return True
