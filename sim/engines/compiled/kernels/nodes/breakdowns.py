"""Servers go down and come up: one by one, all together, or by a script."""

from queuecheck.sim.engines.compiled.kernels.core.calendar import start_timer, stop_timer
from queuecheck.sim.engines.compiled.kernels.core.scripts import await_outage, due_outage, next_step
from queuecheck.sim.engines.compiled.kernels.core.variates import draw
from queuecheck.sim.engines.compiled.kernels.nodes.allocation import next_in_service, rewind
from queuecheck.sim.engines.compiled.kernels.nodes.crew import assign_crew, report_repaired
from queuecheck.sim.engines.compiled.kernels.nodes.fast_queue import switch_server
from queuecheck.sim.engines.compiled.kernels.nodes.servers import keeps_its_job, update_server
from queuecheck.sim.engines.compiled.kernels.nodes.service import interrupt, interrupt_at, let_go, take_server
from queuecheck.sim.engines.compiled.kernels.nodes.sharing import stop_sharers
from queuecheck.sim.engines.compiled.numba_extension import apart, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has, Kind, Path, Policy
from queuecheck.sim.engines.compiled.records.randomness import Sampler
from queuecheck.sim.engines.compiled.records.state import Net, Node, Script, Server, Timer
from queuecheck.sim.engines.tallies import NodeTally


@kernel
def _update(net: Net, server: Server) -> None:
    was_up = server.up
    update_server(net, server)
    if server.node.path == Path.FAST_QUEUE and server.up != was_up:
        switch_server(net, server.node, server.up)


@kernel
def _strike(net: Net, server: Server) -> None:
    """After a failure has come due, or an outage has begun."""
    node, shared = server.node, server.in_use
    if Has.GENERAL_NODES and node.unlimited:
        for station_class in node.classes:
            while station_class.in_service.first:
                interrupt(net, station_class.in_service.first, node.interrupted)
    elif Has.GENERAL_NODES and server.up and server.job and not keeps_its_job(server):
        interrupt_at(net, server, node.interrupted)
    _update(net, server)
    if Has.SHARING and shared:
        for station_class in node.classes:
            if station_class.sharing:
                stop_sharers(net, station_class, node.interrupted)
                station_class.sharing = node.in_use > 0


@inlined
def draw_up_time(server: Server) -> None:
    """While its timer stands still."""
    if server.failure.distribution:
        server.up_timer.left = draw(server.failure)


@kernel
def _repair(net: Net, server: Server) -> None:
    server.broken = False
    server.node.broken -= 1
    report_repaired(net, server)
    draw_up_time(server)
    _update(net, server)


@kernel
def _keep_global_timer(net: Net, timer: Timer, time: Sampler, applies: bool) -> None:
    if not applies:
        stop_timer(net, timer)
    elif timer.rate == 0:
        start_timer(net, timer, draw(time), 1.0)


@inlined
def respond(net: Net, node: Node) -> None:
    """After servers of the node have broken or been repaired."""
    if Has.CREWS and node.crew:
        assign_crew(net, node.crew)
    if node.global_failure.distribution:
        _keep_global_timer(net, node.global_up_timer, node.global_failure, node.broken < len(node.servers))
    if node.global_repair.distribution:
        _keep_global_timer(net, node.global_repair_timer, node.global_repair, node.broken > 0)


@kernel
def _follow_script(net: Net, node: Node, script: Script, starts: bool) -> None:
    outage = due_outage(net, script)
    while outage:
        for server in outage.servers:
            server.outages += 1 if starts else -1
            if starts:
                _strike(net, server)
            else:
                _update(net, server)
        node.sums[NodeTally.OUTAGES] += starts
        outage = due_outage(net, script)
    await_outage(net, script)


@kernel
def _set_duty(net: Net, server: Server, on_duty: bool) -> None:
    server.on_duty = on_duty
    update_server(net, server)


@kernel
def _change_shift(net: Net, node: Node) -> None:
    count = next_step(net, node.shifts)
    for server in node.servers:
        if server.on_duty != (server.index < count) and not (server.on_duty and server.job):
            _set_duty(net, server, not server.on_duty)
    for station_class in node.classes:  # jobs that shared servers pause, which is no preemption
        station_class.sharing = station_class.sharing and node.in_use > 0
    rewind(net, node)
    job = next_in_service(net, node)
    while job:
        if job.server.on_duty and job.server.index >= count:
            moves = node.migrate and node.free > 0 and not job.server.expiring
            _set_duty(net, job.server, False)
            if moves:
                let_go(net, job)
                take_server(net, node, job)
            elif node.shift_end != Policy.FINISH or not job.running:
                interrupt(net, job, node.shift_end)
        job = next_in_service(net, node)
    for server in node.servers:
        if server.on_duty and server.index >= count:  # its job waits there for a repair
            _set_duty(net, server, False)
            interrupt(net, server.job, node.shift_end)


@apart
def switch_servers(net: Net, timer: Timer) -> None:
    node, kind = timer.node, timer.kind
    if kind == Kind.FAILURE:
        timer.server.failure_due = True
        _strike(net, timer.server)
    elif kind == Kind.REPAIR:
        _repair(net, timer.server)
    elif kind == Kind.GLOBAL_FAILURE:
        stop_timer(net, timer)
        for server in node.servers:
            if not server.broken:
                server.failure_due = True
                _strike(net, server)
    elif kind == Kind.GLOBAL_REPAIR:
        for server in node.servers:
            if server.broken:
                _repair(net, server)
    elif Has.SCRIPTS and Has.GENERAL_NODES and kind == Kind.SHIFT_CHANGE:
        _change_shift(net, node)
    elif Has.SCRIPTS:
        starts = kind == Kind.OUTAGE_START
        _follow_script(net, node, node.outage_starts if starts else node.outage_ends, starts)
    node.sums[NodeTally.OUTAGES] += kind == Kind.FAILURE or kind == Kind.GLOBAL_FAILURE
    respond(net, node)
