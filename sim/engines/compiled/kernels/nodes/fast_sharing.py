"""A short cut for processor sharing and for unlimited servers, where nothing ever stops a job's service."""

from queuecheck.sim.engines.compiled.kernels.core.calendar import schedule_inline
from queuecheck.sim.engines.compiled.kernels.core.heaps import (
    catch_up,
    finish_together,
    heap_with,
    heap_without_top,
    set_pace,
)
from queuecheck.sim.engines.compiled.kernels.core.statistics import add, set_level
from queuecheck.sim.engines.compiled.kernels.core.variates import take
from queuecheck.sim.engines.compiled.kernels.core.visits import note_halt, note_resumption, note_start
from queuecheck.sim.engines.compiled.numba_extension import inlined
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, StationClass


@inlined
def _share_out(net: Net, node: Node, jobs: float) -> None:
    servers = min(jobs, node.sharers)
    set_pace(net, node.progress, servers * node.speed, jobs)
    schedule_inline(net, node.timers[0], node.progress.due)
    for station_class in node.classes:
        set_level(net, station_class.busy, servers * station_class.served.level / max(jobs, 1.0))


@inlined
def join_sharers(net: Net, job: Job, station_class: StationClass) -> None:
    node = station_class.node
    catch_up(net, node.progress)
    job.finish, job.ticket = node.progress.work + take(station_class.service), net.tickets
    net.tickets += 1
    note_start(net, job)
    note_resumption(net, job)
    node.progress.jobs = heap_with(net, node.progress.jobs, job)
    add(net, station_class.served, 1.0)
    _share_out(net, node, float(node.jobs))


@inlined
def finish_share(net: Net, node: Node) -> Job:
    """The job, which is yet to leave."""
    job = node.progress.jobs
    catch_up(net, node.progress)
    node.progress.jobs = heap_without_top(net, job)
    finish_together(node.progress)
    add(net, job.station_class.served, -1.0)
    note_halt(net, job)
    _share_out(net, node, node.jobs - 1.0)
    return job
