"""Servers go down and come up: one by one, all together, or by a script."""

import math

from queuecheck.sim.engines.compiled.codes import Family, Kind
from queuecheck.sim.engines.compiled.kernels.calendar import schedule, start_timer, stop_timer
from queuecheck.sim.engines.compiled.kernels.chance import draw
from queuecheck.sim.engines.compiled.kernels.crew import assign_crew, report_broken, report_mended
from queuecheck.sim.engines.compiled.kernels.occupancy import touch
from queuecheck.sim.engines.compiled.kernels.plain import plain_switch
from queuecheck.sim.engines.compiled.kernels.recording import accrue_operative
from queuecheck.sim.engines.compiled.kernels.servers import recount, unseat
from queuecheck.sim.engines.compiled.kernels.sharing import stop_sharers
from queuecheck.sim.engines.compiled.lowering import kernel
from queuecheck.sim.engines.compiled.state import Event, Net, Node, Sampler, Script, Server, Timer
from queuecheck.sim.engines.tallies import NodeTally


@kernel
def _interrupt_holders(net: Net, node: Node) -> None:
    """Newest first, so that each goes straight to the head of its waiting line."""
    for pair in node.pairs:
        while pair.holding.last and not pair.shared:
            unseat(net, pair.holding.last, node.interrupted)


@kernel
def _take_down(net: Net, server: Server) -> None:
    node = server.node
    if node.unlimited:
        _interrupt_holders(net, node)
    elif server.holder:
        unseat(net, server.holder, node.interrupted)
    elif server.in_use:
        node.in_use -= 1
        for pair in node.pairs:
            if pair.sharing:
                stop_sharers(net, pair, node.interrupted)
                pair.sharing = node.in_use > 0
    server.up = False
    node.operative -= 1
    recount(server)
    stop_timer(net, server.wear)
    report_broken(net, server)


@kernel
def bring_up(net: Net, server: Server) -> None:
    server.up = True
    server.node.operative += 1
    recount(server)
    report_mended(net, server)
    if server.failure.family != Family.NEVER:
        start_timer(net, server.wear, draw(server.failure), 0.0 if server.node.wears_when_busy else 1.0)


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
    _keep_global_timer(net, node.global_wear, node.global_failure, node.operative > 0)
    _keep_global_timer(net, node.global_mending, node.global_repair, node.operative < len(node.servers))
    if node.plain:
        plain_switch(net, node.pairs[0], node.operative * node.servers[0].speed)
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
        _interrupt_holders(net, node)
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
