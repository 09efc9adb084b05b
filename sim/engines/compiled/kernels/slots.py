"""A queue in slotted time."""

from queuecheck.sim.engines.compiled.kernels.arrivals import offer
from queuecheck.sim.engines.compiled.kernels.core.lines import unlink
from queuecheck.sim.engines.compiled.kernels.core.statistics import accrue, move_clock
from queuecheck.sim.engines.compiled.kernels.core.variates import pick
from queuecheck.sim.engines.compiled.kernels.departures import exit_network
from queuecheck.sim.engines.compiled.numba_extension import kernel
from queuecheck.sim.engines.compiled.records.state import Net


@kernel
def _pass_slot(net: Net) -> None:
    source, station_class = net.sources[0], net.station_classes[0]
    move = pick(source.phases[source.phase].moves, source.interarrival.generator)
    source.phase = move.phase
    if move.size > 0:
        offer(net, station_class, move.size)
    jobs, levels = station_class.jobs, station_class.levels
    served = min(jobs, net.slot_servers)
    levels.jobs, levels.queue, levels.busy, levels.speed = jobs, jobs - served, served, served
    move_clock(net, net.now + 1)
    accrue(net, station_class)
    for _ in range(served):
        job = station_class.waiting.first
        unlink(station_class.waiting, job)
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
