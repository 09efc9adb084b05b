"""How jobs enter the network, pass from node to node, and leave."""

from __future__ import annotations

import math
from typing import Any

from queuecheck.sim.engines import replication as streams
from queuecheck.sim.engines.simpy.jobs import EXIT, Job, Lane
from queuecheck.sim.engines.tallies import Outcome

RunningNetwork = Any  # it stands above this module

# Looking a member up on its enum is slow enough to show in a run.
_MOVED, _EXITED = Outcome.MOVED, Outcome.EXITED


class Admission:
    def __init__(self, network: RunningNetwork) -> None:
        self._network = network
        self.offered = 0
        """Jobs from outside so far."""
        self.jobs = 0
        """Jobs in the network."""
        layout = network.layout
        class_keys = {name: len(layout.station_classes) + index for index, name in enumerate(layout.classes)}
        self._network_keys = [class_keys[job_class] for _, job_class in layout.station_classes]

    def offer(self, lane: Lane, size: int, now: float) -> None:
        """A batch from outside."""
        first, admitted, sums = self.offered, size, lane.sums
        self.offered += size
        sums.outside_jobs += size
        sums.outside_batches += 1
        if lane.can_refuse:
            dropped = lane.drops_early()
            admitted = 0 if dropped else int(min(size, lane.room()))
            if admitted < size:
                if lane.node.station.admission == "whole":
                    admitted = 0
                sums.outside_refused += size - admitted
                sums.outside_batches_cut += 1
                if self._network.recorder.wants_trace:
                    for number in range(first + admitted, first + size):
                        self._trace_refusal(number, lane, now, now, Outcome.DROPPED if dropped else Outcome.REFUSED)
        for number in range(first, first + admitted):
            lane.node.admit(Job(number, now), lane, now)
        self.jobs += admitted
        if self.jobs > streams.MOST_JOBS:
            fullest = max(self._network.nodes, key=lambda node: node.jobs)
            raise streams.runaway_queue(fullest.station.name, fullest.jobs, now)

    def send_on(self, job: Job, now: float) -> Lane | None:
        """Route a finished job. If it is blocked, it stays, and the lane that it waits for is returned."""
        lane = job.lane
        index = lane.routes.draw()
        if index == EXIT:
            lane.sums.completed += 1
            lane.sums.exited += 1
            self._end_visit(job, now, _EXITED)
            self._leave_network(job, now)
            return None
        target = self._network.lanes[index]
        if target.can_refuse and target is not lane:
            if target.drops_early():
                self._refuse(job, target, now, Outcome.DROPPED)
                return None
            if not target.room():
                if target.node.station.when_full != "lose":
                    return target
                self._refuse(job, target, now, Outcome.REFUSED)
                return None
        self.move(job, target, now)
        return None

    def move(self, job: Job, target: Lane, now: float) -> None:
        job.lane.sums.completed += 1
        target.sums.routed += 1
        self._end_visit(job, now, _MOVED)
        target.node.admit(job, target, now)

    def abort(self, job: Job, now: float) -> None:
        """Lose a job that was interrupted or preempted."""
        job.lane.sums.aborted += 1
        self._end_visit(job, now, Outcome.ABORTED)
        self._leave_network(job, now)

    def _refuse(self, job: Job, target: Lane, now: float, outcome: Outcome) -> None:
        job.lane.sums.completed += 1
        target.sums.routed += 1
        target.sums.routed_refused += 1
        self._end_visit(job, now, _MOVED)
        self._leave_network(job, now)
        if self._network.recorder.wants_trace:
            self._trace_refusal(job.number, target, job.entered, now, outcome)

    def _trace_refusal(self, number: int, lane: Lane, entered: float, now: float, outcome: Outcome) -> None:
        self._network.recorder.trace.append((number, lane.index, entered, now, math.nan, now, 0.0, outcome))

    def _end_visit(self, job: Job, now: float, outcome: Outcome) -> None:
        lane, recorder = job.lane, self._network.recorder
        lane.node.discharge(lane, now)
        if recorder.wants_responses:
            recorder.response_keys.append(lane.index)
            recorder.response_times.append(now - job.arrived)
        if recorder.wants_trace:
            row = (job.number, lane.index, job.entered, job.arrived, job.started, now, job.served, outcome)
            recorder.trace.append(row)

    def _leave_network(self, job: Job, now: float) -> None:
        self.jobs -= 1
        recorder = self._network.recorder
        if recorder.wants_responses:
            recorder.response_keys.append(self._network_keys[job.lane.index])
            recorder.response_times.append(now - job.entered)
