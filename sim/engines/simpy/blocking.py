"""Jobs that wait for room at another node: served ones blocked after service, and classes blocked before it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from typing import cast

from queuecheck.model.components.routing import Target
from queuecheck.model.network import Network
from queuecheck.sim.engines.deadlock import BlockedJob, NodeState, check_deadlock, deadlock_prone, stalling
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
            for target in stalling(model, node, job_class):
                feeder.needs_room_at.append(flow.classes[target])
                self._feeders[flow.classes[target]].append(feeder)

    def release(self, changed: Collection[GeneralNode], now: int) -> None:
        """Move the job blocked longest of all that have room, until none has. Its move adds to those `changed`."""
        while heads := [c.awaited_by[0] for node in changed for c in node.classes if c.awaited_by and c.room()]:
            visit = min(heads, key=lambda visit: _node(visit.station_class).blocked[visit].turn)
            _node(visit.station_class).release(visit, now)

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
        in_service, waiting = node.servers.in_service, node.waiting.heads()
        first_members = Counter(visit.members[0].station_class for visit in in_service)
        unserved = (visit for each in node.classes if each.spec.patience for visit in node.visits_of[each])
        return NodeState(
            jobs={each.job_class: each.jobs for each in node.classes},
            in_service={each.job_class: first_members[each] for each in node.classes},
            blocked=[
                BlockedJob(
                    visit.station_class.job_class, Target(to.node.name, to.job_class), server.index if server else 0
                )
                for visit, (_, _, to, server) in node.blocked.items()
            ],
            in_service_first=not in_service or all(in_service[-1].place < visit.place for visit in waiting),
            impatient=Counter(
                v.station_class.job_class for v in unserved if v.started is None and v not in node.blocked
            ),
        )
