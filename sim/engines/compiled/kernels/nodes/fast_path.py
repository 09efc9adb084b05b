"""A short cut for the commonest node, with the same sample path as the general kernels would give.

The node has one server and one class, resumes interrupted jobs, and takes no part in blocking. The first job of its
waiting line is served whenever the server is up. All that an event needs is in the station class, which counts where a
network outgrows the processor's cache.
"""

from queuecheck.sim.engines.compiled.kernels.core.calendar import set_rate, start_timer
from queuecheck.sim.engines.compiled.kernels.core.lines import unlink
from queuecheck.sim.engines.compiled.kernels.core.statistics import accrue, note_first_service, note_serving
from queuecheck.sim.engines.compiled.kernels.core.variates import draw
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.state import Job, Net, StationClass


@inlined
def _restate(net: Net, station_class: StationClass) -> None:
    accrue(net, station_class)
    levels, jobs, busy = station_class.levels, station_class.waiting.length, int(station_class.work.rate > 0)
    levels.jobs, levels.queue, levels.busy, levels.speed = jobs, jobs - busy, busy, station_class.work.rate
    if net.output.tracing:
        note_first_service(net, station_class.node)


@inlined
def _serve_first(net: Net, station_class: StationClass) -> None:
    start_timer(net, station_class.work, draw(station_class.service), station_class.server_speed)
    if station_class.server_speed > 0:
        note_serving(net, station_class.waiting.first, True)


@inlined
def fast_arrival(net: Net, station_class: StationClass) -> None:
    """After a job has joined the line."""
    if station_class.waiting.length == 1:
        _serve_first(net, station_class)
    _restate(net, station_class)


@inlined
def fast_completion(net: Net, station_class: StationClass) -> Job:
    """The finished job, which is yet to leave."""
    job = station_class.waiting.first
    unlink(station_class.waiting, job)
    note_serving(net, job, False)
    if station_class.waiting.length > 0:
        _serve_first(net, station_class)
    else:
        start_timer(net, station_class.work, 0.0, 0.0)
    _restate(net, station_class)
    return job


@kernel
def fast_switch(net: Net, station_class: StationClass, speed: float) -> None:
    """After the server has gone down or come up."""
    station_class.server_speed = speed
    if station_class.waiting.first:
        note_serving(net, station_class.waiting.first, speed > 0)
        set_rate(net, station_class.work, speed)
        _restate(net, station_class)
