"""Jobs that wait for room at another node: finished ones that are blocked, and classes that are stalled."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from queuecheck.model.network import Network
from queuecheck.sim.engines.deadlock import BlockedJob, NodeState, check_deadlock, deadlock_prone, holding_up
from queuecheck.sim.engines.simpy.general import GeneralNode
from queuecheck.sim.engines.simpy.jobs import Job, Lane
from queuecheck.sim.engines.simpy.node import Node
from queuecheck.sim.engines.simpy.servers import Server

RunningNetwork = Any  # it stands above this module


class Blocked(NamedTuple):
    turn: int
    job: Job
    server: Server | None
    target: Lane


class Blocking:
    def __init__(self, network: RunningNetwork, model: Network) -> None:
        self._network, self._model = network, model
        pairs = network.layout.station_class_index
        self._stalled_by: dict[int, list[int]] = defaultdict(list)
        """For a lane at a block-before node, the lanes that stall while it has no room."""
        self.targets: set[str] = set()
        """The nodes that can hold others up."""
        self.involved: set[str] = set()
        """Those, and the nodes that can be held up."""
        for (node, job_class), index in pairs.items():
            for target in holding_up(model, node, job_class):
                self.targets.add(target)
                self.involved |= {node, target}
                if model.stations[target].when_full == "block-before":
                    self._stalled_by[pairs[target, job_class]].append(index)
        self.deadlock_prone = deadlock_prone(model)
        self._full: set[int] = set()
        """The keys of `_stalled_by` that have no room."""
        self._waiting_for: dict[int, deque[Blocked]] = defaultdict(deque)
        """By target lane, longest blocked first."""
        self._held_at: dict[int, dict[int, Blocked]] = defaultdict(dict)
        """By node and turn."""
        self._turns = 0
        self.openings: set[int] = set()
        """Lanes that blocked jobs wait for, and that may have room."""

    def block(self, job: Job, server: Server | None, target: Lane) -> None:
        self._turns += 1
        blocked = self._held_at[job.lane.node.index][self._turns] = Blocked(self._turns, job, server, target)
        self._waiting_for[target.index].append(blocked)

    def room_changed(self, node: GeneralNode, now: float) -> None:
        for lane in node.lanes:
            index, full = lane.index, not lane.room()
            if not full and self._waiting_for.get(index):
                self.openings.add(index)
            if index in self._stalled_by and full != (index in self._full):
                self._full ^= {index}
                for feeder in self._stalled_by[index]:
                    self._stall(self._network.lanes[feeder], 1 if full else -1, now)

    def _stall(self, lane: Lane, change: int, now: float) -> None:
        lane.stalls += change
        if lane.jobs:
            node = _general(lane)
            node.touch(now)
            node.stalls_changed = True

    def release(self, now: float) -> None:
        """Move the job blocked longest of all that have room, until none has."""
        lanes, waiting_for = self._network.lanes, self._waiting_for
        while True:
            self.openings = {index for index in self.openings if waiting_for[index] and lanes[index].room()}
            if not self.openings:
                return
            first = min(self.openings, key=lambda index: waiting_for[index][0].turn)
            turn, job, server, target = waiting_for[first].popleft()
            node = _general(job.lane)
            node.touch(now)
            del self._held_at[node.index][turn]
            if server:
                node.servers.let_go(server)
            self._network.admission.move(job, target, now)

    def jobs(self) -> Iterator[Job]:
        return (blocked.job for held in self._held_at.values() for blocked in held.values())

    def check_deadlock(self, nodes: Iterable[Node], now: float) -> None:
        if suspects := [node.station.name for node in nodes if self._is_suspect(node)]:
            check_deadlock(self._model, now, suspects, self._state_of)

    def _is_suspect(self, node: Node) -> bool:
        return (
            node.station.name in self.deadlock_prone
            and any(lane.index in self._full or self._waiting_for.get(lane.index) for lane in node.lanes)
            and (bool(self._held_at[node.index]) or any(lane.stalls and lane.jobs for lane in node.lanes))
        )

    def _state_of(self, name: str) -> NodeState:
        node = self._network.nodes[self._network.layout.node_index[name]]
        jobs = {lane.job_class: lane.jobs for lane in node.lanes}
        if not isinstance(node, GeneralNode):
            return NodeState(jobs, {lane.job_class: lane.in_service for lane in node.lanes}, [], in_service_first=True)
        holders, waiting = node.servers.holders, node.line.best()
        return NodeState(
            jobs=jobs,
            in_service={lane.job_class: node.servers.holding[lane.index] for lane in node.lanes},
            blocked=[
                BlockedJob(target.job_class, target.node.station.name, server.index if server else 0)
                for _, _, server, target in self._held_at[node.index].values()
            ],
            in_service_first=not (holders and waiting) or holders[-1].place < waiting.place,
        )


def _general(lane: Lane) -> GeneralNode:
    assert isinstance(lane.node, GeneralNode), "nodes involved in blocking never take the fast path"
    return lane.node
