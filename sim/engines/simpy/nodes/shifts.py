"""Servers that come on duty and go off it."""

from queuecheck.model.components.timetables import Shifts
from queuecheck.model.node import CutShort
from queuecheck.sim.engines.simpy.jobs import by_place
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.timing import Kind, Steps, Timeout


def work_shifts(node: GeneralNode, shifts: Shifts) -> Steps:
    env = node.flow.env
    for start, count in shifts.steps():
        if start:  # the first shift is part of the start of the run
            yield Timeout(env).at(env.clock.ticks(start), Kind.REPAIR.priority(node.index))
            change_shift(node, int(count), node.station.shift_end, env.tick)


def change_shift(node: GeneralNode, count: int, policy: CutShort, now: int) -> None:
    """Put the first `count` servers on duty, and no others."""
    servers = node.servers
    node.touch(now)
    leaving = [server for server in servers.all[count:] if server.on_duty and not server.overtime]
    for server in servers.all[:count]:
        if server.overtime or not server.on_duty:
            with servers.changing(server):
                server.on_duty, server.overtime = True, False
    for server in leaving:
        with servers.changing(server):  # with a job it works overtime, if only until the job is taken from it below
            server.on_duty = server.overtime = server.visit is not None
    for visit in sorted((server.visit for server in leaving if server.visit), key=by_place):
        if servers.free and node.station.migrate and not servers.server_of[visit].put_off:
            servers.vacate(visit, now)
            servers.give(visit)
        elif policy != "finish" or visit.since is None:
            node.stop(visit, policy, now)
    if not servers.free:
        node.sharing.pool = None  # it pauses, which is no preemption
    node.send_lost(now)
