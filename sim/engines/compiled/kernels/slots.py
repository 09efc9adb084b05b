"""A queue in slotted time. It is a fast queue without timers, and a tick is a slot."""

from queuecheck.sim.engines.compiled.kernels.arrivals import offer
from queuecheck.sim.engines.compiled.kernels.core.epochs import move_clock
from queuecheck.sim.engines.compiled.kernels.core.statistics import add
from queuecheck.sim.engines.compiled.kernels.core.variates import pick
from queuecheck.sim.engines.compiled.kernels.core.visits import note_exit, note_start
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import leave, recycle
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.state import Net
from queuecheck.sim.engines.tallies import Outcome


@inlined
def _pass_slot(net: Net) -> None:
    source, queue = net.sources[0], net.station_classes[0]
    move = pick(source.phases[source.phase].moves, source.interarrival.sampler.generator)
    source.phase = move.index
    if move.size > 0:
        offer(net, source.entry, queue, move.size, False)
    served, job = min(queue.jobs, net.slot_servers), queue.line.first
    for _ in range(served):
        note_start(net, job)
        job.served, job = 1.0, job.next
    add(net, queue.queue, -1.0 * served)
    add(net, queue.served, 1.0 * served)
    move_clock(net, net.now + 1)
    add(net, queue.served, -1.0 * served)
    for _ in range(served):
        job = queue.line.first
        queue.line.first = job.next
        leave(net, job, Outcome.EXITED)
        note_exit(net, job)
        recycle(net, job)
    queue.completed += served
    queue.exited += served


@kernel
def run_slots(net: Net, arrivals: int, time: float) -> bool:
    """Until either end is reached (True), or Python is needed."""
    while net.offered < arrivals and net.origin + net.now < time:
        if net.events >= net.pause_at:
            return False
        net.events += 1
        _pass_slot(net)
    return True
