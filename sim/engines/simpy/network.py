"""The nodes and sources of one replication, how they start, and how they settle after an event."""

from queuecheck.model.features import Feature
from queuecheck.model.network import Network
from queuecheck.sim.engines.simpy.blocking import Blocking
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.nodes import fcfs
from queuecheck.sim.engines.simpy.nodes.breakdowns import BROKEN, Breakdowns, Crew
from queuecheck.sim.engines.simpy.nodes.fork_join import Fork, Join
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.nodes.shifts import change_shift, work_shifts
from queuecheck.sim.engines.simpy.routing import Dispatcher
from queuecheck.sim.engines.simpy.sources import RunningSource

_NODES = {"queue": GeneralNode, "router": GeneralNode, "fork": Fork, "join": Join}


class RunningNetwork:
    """`steered` says that a user's code may see or change any node, so that none can take the fast path."""

    def __init__(self, flow: Flow, model: Network, steered: bool) -> None:
        self.flow, self.model = flow, model
        self.unsettled: dict[int, GeneralNode] = {}
        self.general: dict[str, GeneralNode] = {}
        self.breakdowns: dict[str, Breakdowns] = {}
        blocks = model.features.has(Feature.BLOCK_AFTER, Feature.BLOCK_BEFORE)
        followed = {to for source in model.sources.values() if source.depends_on_node for to in source.to}
        crews = {name: Crew(crew.repairers, crew.repair_order) for name, crew in model.crews.items()}
        for name, station in model.stations.items():
            is_queue = station.classes and station.role == "queue"
            if is_queue and fcfs.SUPPORT.covers(model, name) and not (steered or blocks or name in followed):
                flow.nodes[name] = fcfs.FcfsNode(flow, station)
            else:
                node = flow.nodes[name] = self.general[name] = _NODES[station.role](flow, station, self.unsettled)
                crew = crews[station.crew] if station.crew else Crew(station.repairers, station.repair_order)
                self.breakdowns[name] = Breakdowns(node, crew)
            flow.classes |= {(name, each.job_class): each for each in flow.nodes[name].classes}
        dispatcher = Dispatcher(flow)
        for (name, job_class), each in flow.classes.items():
            each.route = dispatcher.chooser(each.spec.route, "routing", name, job_class)
            each.lost_route = dispatcher.chooser(each.spec.lost_route, "lost routing", name, job_class)
        for name in model.populations:
            for each in flow.nodes[model.classes[name].reference or ""].classes:
                each.ends_cycles_of.add(flow.layout.classes.index(name))
        self.blocking = Blocking(flow, model) if blocks else None
        routes = {name: dispatcher.chooser(route, "destination", name) for name, route in model.source_routes.items()}
        self.sources = [RunningSource(flow, model, name, route) for name, route in routes.items()]
        self._saturated = {source.target.node.index: source for source in self.sources if source.spec.is_saturated}

    def start(self) -> None:
        """What holds at time 0, before any event."""
        flow = self.flow
        for name, node in self.general.items():
            if shifts := node.station.shifts:
                change_shift(node, shifts.counts[0], "resume", 0)
                flow.env.process(work_shifts(node, shifts))
            self.breakdowns[name].take_down(node.servers.all[: node.station.initially_down], BROKEN, outages=0)
        for stay, jobs in self.model.initial_jobs.items():
            entry_class = flow.layout.classes.index(stay.entry_class)
            for _ in range(jobs):
                flow.offer(flow.classes[stay.at].choose_this, entry_class, 1, 0, may_drop=False)
        self.settle()

    def settle(self) -> None:
        """Each step waits until those before it have nothing more to do, and what it changes is unsettled again."""
        now, blocking, unsettled = self.flow.env.tick, self.blocking, self.unsettled
        changed: dict[int, GeneralNode] = {}
        while unsettled:
            if blocking:
                blocking.release(unsettled.values(), now)
            changed |= unsettled
            indices = sorted(unsettled)
            unsettled.clear()
            for index in indices:
                changed[index].allocate(now)
            if self._saturated and not unsettled:
                for source in (source for index, source in self._saturated.items() if index in changed):
                    source.fill(now)
            if blocking and not unsettled:
                blocking.stall(changed.values(), now)
        for node in changed.values():
            node.start_services(now)
        if blocking:
            blocking.check_deadlock(changed.values())

    def state(self) -> list[float]:
        """The columns of `Samples.states`."""
        state: list[float] = [station_class.jobs for station_class in self.flow.classes.values()]
        for node in self.flow.nodes.values():
            state += node.speeds()
        state += [node.operative.value for node in self.flow.nodes.values()]
        state += [source.phase for source in self.sources]
        state += [jobs.value for jobs in self.flow.totals.jobs]
        return state
