"""Who repairs which broken server."""

from queuecheck.sim.engines.compiled.kernels.core.calendar import mark, set_rate, since, start_timer, stop_timer
from queuecheck.sim.engines.compiled.kernels.core.lines import insert, unlink
from queuecheck.sim.engines.compiled.kernels.core.variates import draw
from queuecheck.sim.engines.compiled.numba_extension import bits_of, float_of, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has, RepairOrder
from queuecheck.sim.engines.compiled.records.state import Crew, Job, Net, Server


@kernel
def _catch_up(net: Net, crew: Crew) -> None:
    """Under shared effort, `work` has been done on each repair, and a repair's order is the work at its end."""
    if crew.timed:
        timer = crew.timed.repair_timer
        crew.work = float_of(crew.timed.repair_job.order) if timer.due <= net.now else _work_done(net, crew)
        stop_timer(net, timer)
        crew.timed = net.no_server
    if not crew.working.first:
        crew.work = 0.0
    mark(net, crew.since)


@inlined
def _work_done(net: Net, crew: Crew) -> float:
    return crew.work + since(net, crew.since) * crew.pace


@kernel
def report_broken(net: Net, server: Server) -> None:
    if not server.repair.distribution:
        return
    crew, time, repair = server.node.crew, draw(server.repair), server.repair_job
    if not (Has.CREWS and crew):
        start_timer(net, server.repair_timer, time, 1.0)
    elif crew.repair_order == RepairOrder.SHARED:
        _catch_up(net, crew)
        repair.order = bits_of(crew.work + time)
        insert(net, crew.working, repair)
    else:
        server.repair_timer.left = time
        crew.breakdowns += 1
        repair.order = crew.breakdowns if crew.repair_order == RepairOrder.FCFS else repair.ticket
        insert(net, crew.waiting, repair)


@inlined
def report_repaired(net: Net, server: Server) -> None:
    """Also when a global repair has made the server's own needless."""
    if Has.CREWS and server.repair_job and server.repair_job.line:
        _catch_up(net, server.node.crew)
        unlink(net, server.repair_job)
    stop_timer(net, server.repair_timer)


@kernel
def _set_working(net: Net, crew: Crew, repair: Job, working: bool) -> None:
    unlink(net, repair)
    insert(net, crew.working if working else crew.waiting, repair)
    set_rate(net, repair.server.repair_timer, 1.0 if working else 0.0)


@kernel
def assign_crew(net: Net, crew: Crew) -> None:
    waiting, working = crew.waiting, crew.working
    if crew.repair_order == RepairOrder.SHARED and working.first and not crew.timed:
        crew.timed, crew.pace = working.first.server, min(1.0, crew.repairers / working.length)
        start_timer(net, crew.timed.repair_timer, max(float_of(working.first.order) - crew.work, 0.0), crew.pace)
    while waiting.first:
        if working.length < crew.repairers:
            _set_working(net, crew, waiting.first, True)
        elif crew.repair_order == RepairOrder.PREEMPTIVE and waiting.first.order < working.last.order:
            _set_working(net, crew, working.last, False)
        else:
            return
