"""Who repairs which broken server."""

from queuecheck.sim.engines.compiled.kernels.core.calendar import NEVER, set_key, set_rate, start_timer, stop_timer
from queuecheck.sim.engines.compiled.kernels.core.variates import draw
from queuecheck.sim.engines.compiled.numba_extension import kernel
from queuecheck.sim.engines.compiled.records.codes import Family, RepairOrder
from queuecheck.sim.engines.compiled.records.state import Net, Node, Server


@kernel
def report_broken(net: Net, server: Server) -> None:
    node = server.node
    if server.repair.family == Family.NEVER:
        return
    start_timer(net, server.repair_timer, draw(server.repair), 0.0 if node.repairers else 1.0)
    if node.repairers:
        turn = node.breakdowns if node.repair_order == RepairOrder.FCFS else server.index
        node.breakdowns += 1
        server.needs_crew = True
        node.needing_crew += 1
        set_key(node.repair_queue, server.index, turn)


@kernel
def report_repaired(net: Net, server: Server) -> None:
    """Also when a global repair has made the server's own needless."""
    node = server.node
    if server.needs_crew:
        server.needs_crew = False
        node.needing_crew -= 1
        node.repairing -= server.has_repairer
        server.has_repairer = False
        set_key(node.repair_queue, server.index, NEVER)
    stop_timer(net, server.repair_timer)


@kernel
def assign_crew(net: Net, node: Node) -> None:
    if node.repair_order == RepairOrder.FCFS or node.repair_order == RepairOrder.PRIORITY:
        first = node.repair_queue[1]
        while node.repairing < node.repairers and first.key != NEVER:
            server = node.servers[first.leaf]
            set_key(node.repair_queue, server.index, NEVER)
            server.has_repairer = True
            node.repairing += 1
            set_rate(net, server.repair_timer, 1.0)
        return
    ahead = 0
    for server in node.servers:
        if server.needs_crew:
            if node.repair_order == RepairOrder.SHARED:
                set_rate(net, server.repair_timer, min(1.0, node.repairers / node.needing_crew))
            else:
                set_rate(net, server.repair_timer, 1.0 if ahead < node.repairers else 0.0)
            ahead += 1
