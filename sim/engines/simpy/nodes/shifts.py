"""Servers that come on duty and go off it."""

from typing import Literal

from queuecheck.model.node import InterruptionPolicy
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.nodes.servers import by_place

ShiftEnd = InterruptionPolicy | Literal["finish"]


def change_shift(node: GeneralNode, count: int, policy: ShiftEnd, now: int) -> None:
    """Put the first `count` servers on duty, and no others."""
    servers = node.servers
    node.touch(now)
    leaving = [server for server in servers.all[count:] if server.on_duty and not server.overtime]
    for server in servers.all[:count]:
        with servers.changing(server):
            server.on_duty, server.overtime = True, False
    for server in leaving:
        with servers.changing(server):  # with a job it works overtime, if only until the job is taken from it below
            server.on_duty = server.overtime = server.visit is not None
    for visit in sorted((server.visit for server in leaving if server.visit), key=by_place):
        if servers.free:
            servers.vacate(visit, now)
            servers.give(servers.free.pop(0), visit)
        elif policy != "finish" or visit.since is None:
            node.stop(visit, "resume" if policy == "finish" else policy, now)
    if not servers.free:
        node.sharing.pool = None  # it pauses, which is no preemption
