"""The state of one server: whether it is up, on duty, free or shared."""

from queuecheck.sim.engines.compiled.kernels.core.calendar import set_key
from queuecheck.sim.engines.compiled.kernels.core.lines import insert
from queuecheck.sim.engines.compiled.kernels.core.statistics import add
from queuecheck.sim.engines.compiled.kernels.nodes.ageing import set_serving, update_ageing
from queuecheck.sim.engines.compiled.kernels.nodes.crew import report_broken
from queuecheck.sim.engines.compiled.kernels.nodes.occupancy import touch
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import NEVER, Has, Path, Policy
from queuecheck.sim.engines.compiled.records.state import Net, Node, Server


@kernel
def set_in_use(net: Net, server: Server, in_use: bool) -> None:
    """Say whether jobs share a free server."""
    node, place = server.node, server.place
    server.in_use = in_use
    node.in_use += 1 if in_use else -1
    node.shared_speed += server.speed if in_use else -server.speed
    if node.in_use == 0:
        node.shared_speed = 0.0  # so that rounding errors do not add up
    set_key(node.used_servers, place, -place if in_use else NEVER)
    set_key(node.unused_servers, place, NEVER if in_use else place)
    set_serving(net, node, server.index, in_use and node.shared_serving)


@kernel
def recount(net: Net, server: Server) -> None:
    """After a change to whether it is operative, or to who holds it."""
    node = server.node
    free = server.up and server.on_duty and (node.unlimited or (not server.job and server.finished == 0))
    if free != server.free:
        server.free = free
        node.free += 1 if free else -1
        set_key(node.free_servers, server.place, server.place if free else NEVER)
        if Has.SHARING and len(node.unused_servers):
            if server.in_use:
                set_in_use(net, server, False)
            set_key(node.unused_servers, server.place, server.place if free else NEVER)
    if Has.BLOCKING:
        held = server.operative and server.finished > 0 and not node.unlimited
        if held != server.counted_as_held:
            server.counted_as_held = held
            server.held_for.held_servers += 1 if held else -1


@inlined
def list_as_starting(net: Net, node: Node, server: Server) -> None:
    """Its job is to start once the network has settled."""
    if not server.starting:
        server.starting, server.next_starting = True, net.no_server
        if node.starting:
            node.last_starting.next_starting = server
        else:
            node.starting = server
        node.last_starting = server


@inlined
def keeps_its_job(server: Server) -> bool:
    """Whether a failure must wait for the end of the service."""
    return server.node.interrupted == Policy.FINISH and bool(server.job) and server.job.running


@kernel
def update_server(net: Net, server: Server) -> None:
    """Act on its failure, repair, outages and duty. A job that it cannot keep has been taken off it."""
    node = server.node
    keeps = keeps_its_job(server) if Has.GENERAL_NODES else False
    if server.failure_due and not keeps:
        server.failure_due, server.broken = False, True
        node.broken += 1
        report_broken(net, server)
    server.up = not server.broken and (server.outages == 0 or keeps)
    working = server.on_duty or (server.working and bool(server.job))
    add(net, node.working, float(int(working) - int(server.working)))
    add(net, node.operative, float(int(working and server.up) - int(server.operative)))
    server.working, server.operative = working, working and server.up
    in_overtime = server.operative and not server.on_duty
    node.in_overtime += int(in_overtime) - int(server.in_overtime)
    server.in_overtime = in_overtime
    update_ageing(net, server)
    if Has.GENERAL_NODES and node.path == Path.GENERAL:
        server.expiring = (keeps and (server.failure_due or server.outages > 0)) or (working and not server.on_duty)
        if server.up and server.job and not server.job.line:  # it has waited for this very server
            insert(net, server.job.station_class.in_service, server.job)
            list_as_starting(net, node, server)
        recount(net, server)
        node.switched = True
        touch(net, node)
