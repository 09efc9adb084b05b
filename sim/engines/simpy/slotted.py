"""A queue in slotted time. Every slot is one event, so it needs no calendar."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.slotted import SlottedQueue
from queuecheck.sim.engines import replication as rules
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.simpy.jobs import Job, Sums
from queuecheck.sim.engines.simpy.recorder import Recorder
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.tallies import VISIT, Layout, Outcome, Record


class SlottedReplication:
    def __init__(self, model: SlottedQueue, seed: int, number: int, trace: bool) -> None:
        layout, clock = Layout.of(model), Clock.of(model)
        random, source = Randomness(seed, number, clock), layout.sources[0]
        self._model, self._recorder = model, Recorder(layout, clock, trace)
        self._servers, self._capacity = model.node.servers, model.capacity or math.inf
        matrices, shares = model.arrivals.matrices(), model.arrivals.phase_shares()
        self._moves = [
            random.choices(
                {
                    (size, to): p
                    for size, matrix in matrices.items()
                    for to, p in enumerate(matrix[phase].tolist())
                    if p
                },
                *("arrival", source, phase),
            )
            for phase in range(len(shares))
        ]
        """From each phase: the size of the batch, and the next phase."""
        self._phase = next(random.choices(dict(enumerate(shares)), "phase", source))
        self._slot = self._offered = 0
        self._line: deque[Job] = deque()

    def run(
        self,
        ends: Floats,
        by: rules.Measure,
        *,
        spacing: float | None = None,
        responses: bool = False,
        waits: bool = False,
    ) -> Record:
        first = self._slot
        self._recorder.begin(first, spacing, responses, waits)
        for end in np.asarray(ends, dtype=float).tolist():
            if end == math.inf:
                raise rules.endless_run()
            start, sums = self._slot, Sums()
            while (self._offered if by == "arrivals" else self._slot) < end:
                self._arrive(sums)
                self._serve(sums)
            sums.queue = sums.jobs - sums.completed
            sums.busy = sums.exited = sums.completed
            servers = (self._slot - start) * self._servers
            self._recorder.end_segment(self._slot, [sums], [(servers, 0, servers)])
        return self._recorder.record(self._slot - first)

    def _arrive(self, sums: Sums) -> None:
        size, self._phase = next(self._moves[self._phase])
        admitted, slot, line = size, self._slot, self._line
        sums.outside_jobs += size
        sums.outside_batches += size > 0
        if len(line) + size > self._capacity:
            admitted = 0 if self._model.node.admission == "whole" else int(self._capacity) - len(line)
            sums.outside_refused += size - admitted
            sums.outside_batches_cut += 1
        for place in range(size):
            job = Job(self._offered + place, slot, 0)
            if place < admitted:
                line.append(job)
            else:
                self._recorder.end_visit(job, 0, slot, None, slot, 0, Outcome.REFUSED, last=False)
        self._offered += size
        if len(line) > rules.MOST_JOBS:
            raise rules.runaway_queue(self._model.node_name, len(line), slot)

    def _serve(self, sums: Sums) -> None:
        line, slot, recorder = self._line, self._slot, self._recorder
        end = self._slot = slot + 1
        served = min(len(line), self._servers)
        if end > recorder.next_sample:
            recorder.sample(end, (len(line), served, self._servers, self._phase))
        sums.jobs += len(line)
        sums.completed += served
        for _ in range(served):
            job = line.popleft()
            if recorder.watches_jobs:
                recorder.end_visit(job, 0, job.entered, slot, end, 1, Outcome.EXITED, last=True)

    def fail(self, node: str, server: int | None, repair: float | None = None) -> bool:
        """No up time runs in slotted time."""
        return False

    def rest(self) -> None:
        """Nothing is kept between calls."""

    def present(self) -> NDArray[np.void]:
        row = self._recorder.row
        return np.array(
            [row(job, 0, job.entered, None, self._slot, 0, Outcome.PRESENT, False) for job in self._line], VISIT
        )
