"""Jobs that wait for room at another node: served ones blocked after service, and classes blocked before it."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import cast

from queuecheck.model.network import Network
from queuecheck.sim.engines.deadlock import BlockedJob, NodeState, check_deadlock, deadlock_prone, holding_up
from queuecheck.sim.engines.simpy.flow import Flow
from queuecheck.sim.engines.simpy.jobs import ClassState
from queuecheck.sim.engines.simpy.nodes.general import GeneralNode


def _node(station_class: ClassState) -> GeneralNode:
    """No node takes the fast path in a model with blocking."""
    return cast("GeneralNode", station_class.node)


class Blocking:
    def __init__(self, flow: Flow, model: Network) -> None:
        self._flow, self._model = flow, model
        self.deadlock_prone = deadlock_prone(model)
        self._feeders: dict[ClassState, list[ClassState]] = defaultdict(list)
        """For a class at a block-before node, those that are not served while it has no room."""
        for (node, job_class), feeder in flow.classes.items():
            for name in holding_up(model, node, job_class):
                if model.stations[name].when_full == "block-before":
                    feeder.needs_room_at.append(flow.classes[name, job_class])
                    self._feeders[feeder.needs_room_at[-1]].append(feeder)

    def release(self, changed: Iterable[GeneralNode], now: int) -> None:
        """Move the job blocked longest of all that have room, until none has."""
        openings = [station_class for node in changed for station_class in node.classes]
        while heads := [each.awaited_by[0] for each in openings if each.awaited_by and each.room()]:
            openings = [_node(visit.station_class).blocked[visit].target for visit in heads]
            visit = min(heads, key=lambda visit: _node(visit.station_class).blocked[visit].turn)
            node = _node(visit.station_class)
            node.release(node.blocked[visit].target.awaited_by.popleft(), now)
            openings += node.classes

    def stall(self, changed: Iterable[GeneralNode], now: int) -> None:
        """Stop or resume the classes that feed a block-before node."""
        for feeder in [feeder for node in changed for each in node.classes for feeder in self._feeders.get(each, ())]:
            if feeder.stalled != feeder.lacks_room_ahead():
                _node(feeder).set_stalled(feeder, not feeder.stalled, now)

    def heed_changes(self, node: GeneralNode) -> None:
        """Give up looking for deadlocks where a process adds servers or loses jobs, as it may do so again."""
        lossy = node.station.interrupted == "lost"
        if node.name in self.deadlock_prone and (lossy or node.on_duty.value != max(1, len(node.station.servers))):
            self.deadlock_prone = set()

    def check_deadlock(self, changed: Collection[GeneralNode]) -> None:
        if self.deadlock_prone and (suspects := [node.name for node in changed if self._is_suspect(node)]):
            check_deadlock(self._model, self._flow.env.now, suspects, self._state_of)

    def _is_suspect(self, node: GeneralNode) -> bool:
        return (
            node.name in self.deadlock_prone
            and any(each.awaited_by or (each in self._feeders and not each.room()) for each in node.classes)
            and (bool(node.blocked) or any(each.stalled and each.jobs for each in node.classes))
        )

    def _state_of(self, name: str) -> NodeState:
        node = cast("GeneralNode", self._flow.nodes[name])
        in_service, waiting = node.servers.in_service, node.waiting.best()
        return NodeState(
            jobs={each.job_class: each.jobs for each in node.classes},
            in_service={each.job_class: node.servers.allocated[each] for each in node.classes},
            blocked=[
                BlockedJob(target.job_class, target.node.name, server.index if server else 0)
                for _, target, server in node.blocked.values()
            ],
            in_service_first=not (in_service and waiting) or in_service[-1].place < waiting.place,
        )
