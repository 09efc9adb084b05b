"""When the up time of a server runs."""

from queuecheck.sim.engines.compiled.kernels.core.calendar import set_rate
from queuecheck.sim.engines.compiled.numba_extension import inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.state import Net, Node, Server


@kernel
def update_ageing(net: Net, server: Server) -> None:
    if server.failure.distribution:
        ages = server.up and not server.failure_due and (server.serving or not server.node.fails_when_busy)
        set_rate(net, server.up_timer, 1.0 if ages else 0.0)


@inlined
def set_serving(net: Net, node: Node, index: int, serving: bool) -> None:
    if Has.BREAKDOWNS and node.fails_when_busy and node.servers[index].serving != serving:
        node.servers[index].serving = serving
        update_ageing(net, node.servers[index])
