"""The nodes and sources of one sample path, and how they settle after an event."""

from queuecheck.model.network import Network
from queuecheck.sim.engines.simpy import fcfs
from queuecheck.sim.engines.simpy.admission import Admission
from queuecheck.sim.engines.simpy.blocking import Blocking
from queuecheck.sim.engines.simpy.calendar import Calendar
from queuecheck.sim.engines.simpy.general import GeneralNode
from queuecheck.sim.engines.simpy.node import Node
from queuecheck.sim.engines.simpy.recorder import Recorder
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.sources import Process, Throttled, open_source
from queuecheck.sim.engines.tallies import Layout


class RunningNetwork:
    def __init__(self, model: Network, random: Randomness) -> None:
        self.layout, self.random = Layout.of(model), random
        self.calendar = Calendar()
        self.now = 0.0
        """The calendar's clock, which is a property there and slower to read."""
        self.recorder = Recorder(self.layout, self.now)
        self.admission = Admission(self)
        self.blocking = Blocking(self, model)
        self.unsettled: list[GeneralNode] = []

        followed = {to for source in model.sources.values() if source.depends_on_node for to in source.to}
        self.nodes: list[Node] = []
        for name, station in model.stations.items():
            if station.classes and fcfs.SUPPORT.covers(model, name) and name not in followed | self.blocking.involved:
                self.nodes.append(fcfs.FcfsNode(self, station))
            else:
                self.nodes.append(node := GeneralNode(self, station))
                node.holds_up_others = name in self.blocking.targets
        self.lanes = [lane for node in self.nodes for lane in node.lanes]

        self.sources: list[Process] = []
        self.throttled: list[Throttled] = []
        for index, (name, source) in enumerate(model.sources.items()):
            self.sources.append(process := open_source(self, index, name, source, model.class_of(source)))
            if isinstance(process, Throttled):
                followed_node = self.nodes[self.layout.node_index[process.timer.node]]
                assert isinstance(followed_node, GeneralNode)
                followed_node.followers.append(len(self.throttled))
                self.throttled.append(process)

    def settle(self) -> None:
        now, blocking, unsettled = self.now, self.blocking, self.unsettled
        while True:
            if blocking.openings:
                blocking.release(now)
            jobs = self.admission.jobs
            for node in unsettled:
                node.give_out_servers(now)
            if self.admission.jobs == jobs:
                break
        for node in unsettled:
            node.work_on(now)
        if blocking.deadlock_prone:
            blocking.check_deadlock(unsettled, now)
        unsettled.clear()

    def state(self) -> list[float]:
        """The columns of `Samples.states`."""
        state: list[float] = [lane.jobs for lane in self.lanes]
        for node in self.nodes:
            state += node.speeds()
        state += [node.operative for node in self.nodes]
        state += [source.phase for source in self.sources]
        return state
