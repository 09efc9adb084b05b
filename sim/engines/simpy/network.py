"""The nodes and sources of one replication, and how they settle after an event."""

from collections.abc import Callable

from queuecheck.model.features import Feature
from queuecheck.model.network import Network
from queuecheck.sim.engines.simpy.blocking import Blocking
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.jobs import ClassState, Visit
from queuecheck.sim.engines.simpy.nodes import fcfs
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode
from queuecheck.sim.engines.simpy.sources import RunningSource
from queuecheck.sim.engines.simpy.timing import Kind, Timeout


class RunningNetwork:
    """`steered` says that a user's code may change any node, so that none can take the fast path."""

    def __init__(self, flow: Flow, model: Network, steered: bool) -> None:
        self.flow = flow
        self.unsettled: dict[int, GeneralNode] = {}
        blocks = model.features.has(Feature.BLOCK_AFTER, Feature.BLOCK_BEFORE)
        followed = {to for source in model.sources.values() if source.depends_on_node for to in source.to}
        for name, station in model.stations.items():
            fast = station.classes and fcfs.SUPPORT.covers(model, name) and not (steered or blocks or name in followed)
            node = fcfs.FcfsNode(flow, station) if fast else GeneralNode(flow, station, self.unsettled)
            flow.nodes[name] = node
            flow.classes |= {(name, each.job_class): each for each in node.classes}
        for station_class in flow.classes.values():
            station_class.route = self._router(station_class)
        self.blocking = Blocking(flow, model) if blocks else None
        self.sources = [RunningSource(flow, name, each, model.class_of(each)) for name, each in model.sources.items()]
        self.settle()
        started = Timeout(flow.env).at(0, Kind.NOTICE.priority())
        while not started.processed:  # each process runs up to its first wait
            flow.env.step()

    def _router(self, origin: ClassState) -> Callable[[Visit], ClassState | None]:
        chances: dict[ClassState | None, float] = {
            self.flow.classes[to, origin.job_class]: chance for to, chance in origin.spec.routing.items()
        }
        chances[None] = origin.spec.exit_probability
        targets = self.flow.random.choices(chances, "routing", origin.node.name, origin.job_class)
        return lambda _: next(targets)

    def settle(self) -> None:
        now, blocking, unsettled = self.flow.env.tick, self.blocking, self.unsettled
        changed: dict[int, GeneralNode] = {}
        while unsettled:  # a node that loses a preempted job is unsettled again
            if blocking:
                blocking.release(unsettled.values(), now)
            changed |= unsettled
            indices = sorted(unsettled)
            unsettled.clear()
            for index in indices:
                changed[index].allocate(now)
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
        return state
