"""Servers go down and come up: one by one, all together, or by a script."""

import math

from queuecheck.sim.engines.compiled.kernels.core.calendar import schedule, start_timer, stop_timer
from queuecheck.sim.engines.compiled.kernels.core.statistics import accrue_operative
from queuecheck.sim.engines.compiled.kernels.core.variates import draw
from queuecheck.sim.engines.compiled.kernels.nodes.crew import assign_crew, report_broken, report_repaired
from queuecheck.sim.engines.compiled.kernels.nodes.fast_path import fast_switch
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import touch
from queuecheck.sim.engines.compiled.kernels.nodes.servers import interrupt, recount
from queuecheck.sim.engines.compiled.kernels.nodes.sharing import stop_sharers
from queuecheck.sim.engines.compiled.numba_extension import kernel
from queuecheck.sim.engines.compiled.records.codes import Family, Kind
from queuecheck.sim.engines.compiled.records.state import Event, Net, Node, Sampler, Script, Server, Timer
from queuecheck.sim.engines.tallies import NodeTally


@kernel
def _interrupt_all(net: Net, node: Node) -> None:
    """Newest first, so that each goes straight to the head of its waiting line."""
    for station_class in node.classes:
        while station_class.in_service.last and not station_class.shared:
            interrupt(net, station_class.in_service.last, node.interrupted)


@kernel
def _take_down(net: Net, server: Server) -> None:
    node = server.node
    if node.unlimited:
        _interrupt_all(net, node)
    elif server.job:
        interrupt(net, server.job, node.interrupted)
    elif server.in_use:
        node.in_use -= 1
        for station_class in node.classes:
            if station_class.sharing:
                stop_sharers(net, station_class, node.interrupted)
                station_class.sharing = node.in_use > 0
    server.up = False
    node.operative -= 1
    recount(server)
    stop_timer(net, server.up_timer)
    report_broken(net, server)


@kernel
def bring_up(net: Net, server: Server) -> None:
    server.up = True
    server.node.operative += 1
    recount(server)
    report_repaired(net, server)
    if server.failure.family != Family.NEVER:
        start_timer(net, server.up_timer, draw(server.failure), 0.0 if server.node.fails_when_busy else 1.0)


@kernel
def _keep_global_timer(net: Net, timer: Timer, time: Sampler, applies: bool) -> None:
    if not applies:
        stop_timer(net, timer)
    elif timer.rate == 0 and time.family != Family.NEVER:
        start_timer(net, timer, draw(time), 1.0)


@kernel
def respond(net: Net, node: Node) -> None:
    """After servers of the node have gone down or come up."""
    if node.repairers:
        assign_crew(net, node)
    _keep_global_timer(net, node.global_up_timer, node.global_failure, node.operative > 0)
    _keep_global_timer(net, node.global_repair_timer, node.global_repair, node.operative < len(node.servers))
    if node.fast:
        fast_switch(net, node.classes[0], node.operative * node.servers[0].speed)
    else:
        touch(net, node)


@kernel
def await_outage(net: Net, script: Script) -> None:
    if len(script.outages):
        schedule(net, script.slot, script.outages[script.done].time if script.done < len(script.outages) else math.inf)


@kernel
def _follow_script(net: Net, node: Node, script: Script) -> None:
    while script.done < len(script.outages) and script.outages[script.done].time == net.now:
        for server in script.outages[script.done].servers:
            if script is node.outage_starts:
                _take_down(net, server)
            else:
                bring_up(net, server)
        node.sums[NodeTally.OUTAGES] += script is node.outage_starts
        script.done += 1
    await_outage(net, script)


@kernel
def switch_servers(net: Net, event: Event) -> None:
    """Any event but a completion or an arrival."""
    node, kind = event.node, event.kind
    accrue_operative(net, node)
    node.sums[NodeTally.OUTAGES] += kind == Kind.FAILURE or kind == Kind.GLOBAL_FAILURE
    if kind == Kind.FAILURE:
        _take_down(net, event.server)
    elif kind == Kind.REPAIR:
        bring_up(net, event.server)
    elif kind == Kind.GLOBAL_FAILURE:
        _interrupt_all(net, node)
        for server in node.servers:
            if server.up:
                _take_down(net, server)
    elif kind == Kind.GLOBAL_REPAIR:
        for server in node.servers:
            if not server.up:
                bring_up(net, server)
    else:
        _follow_script(net, node, node.outage_starts if kind == Kind.OUTAGE_START else node.outage_ends)
    respond(net, node)
