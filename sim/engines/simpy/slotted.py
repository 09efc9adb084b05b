"""A queue in slotted time. Every slot is one event, so it needs no calendar."""

import math
from bisect import bisect
from collections import deque

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.slotted import SlottedQueue
from queuecheck.sim.engines import replication as streams
from queuecheck.sim.engines.earlier import widened
from queuecheck.sim.engines.simpy.jobs import Sums
from queuecheck.sim.engines.simpy.recorder import Recorder
from queuecheck.sim.engines.simpy.sampling import Randomness, bounds_list
from queuecheck.sim.engines.tallies import Layout, Outcome, Record

_VISIT_KEY, _NETWORK_KEY = 0, 1


class SlottedStream:
    def __init__(self, model: SlottedQueue, random: Randomness, trace: bool) -> None:
        self._layout, self._trace = Layout.of(model), trace
        self._servers, self._capacity = model.node.servers, model.capacity or math.inf
        self._whole = model.node.admission == "whole"
        matrices = model.arrivals.matrices()
        sizes = list(matrices)
        self._moves: list[list[tuple[int, int]]] = []
        """From each phase: the size of the batch, and the next phase."""
        self._bounds: list[list[float]] = []
        for phase in range(len(matrices[sizes[0]])):
            chances = np.array([matrix[phase] for matrix in matrices.values()])
            self._moves.append([(sizes[row], onward) for row, onward in np.argwhere(chances > 0).tolist()])
            self._bounds.append(bounds_list(chances[chances > 0]))
        self._uniforms = random.uniforms("arrival", self._layout.sources[0])
        self._phase = bisect(bounds_list(model.arrivals.phase_shares()), self._uniforms.draw())
        self._slot = self._offered = 0
        self._line: deque[tuple[int, int]] = deque()
        """Each job's number and slot of arrival."""

    def run(
        self,
        ends: Floats,
        by: streams.Measure,
        *,
        spacing: float | None = None,
        responses: bool = False,
        waits: bool = False,
    ) -> Record:
        first = self._slot
        recorder = Recorder(self._layout, first, spacing, responses, self._trace)
        for end in np.asarray(ends, dtype=float).tolist():
            if end == math.inf:
                raise streams.endless_run()
            start, sums = self._slot, Sums()
            while (self._offered if by == "arrivals" else self._slot) < end:
                self._arrive(sums, recorder)
                self._serve(sums, recorder)
            sums.queue = sums.jobs - sums.completed
            sums.busy = sums.exited = sums.completed
            recorder.close_batch(float(self._slot), [sums], [((self._slot - start) * self._servers, 0)])
        return recorder.record(self._slot - first)

    def _arrive(self, sums: Sums, recorder: Recorder) -> None:
        size, self._phase = self._moves[self._phase][bisect(self._bounds[self._phase], self._uniforms.draw())]
        if not size:
            return
        first, slot, line = self._offered, self._slot, self._line
        self._offered += size
        sums.outside_jobs += size
        sums.outside_batches += 1
        admitted = size
        if len(line) + size > self._capacity:
            admitted = 0 if self._whole else int(self._capacity) - len(line)
            sums.outside_refused += size - admitted
            sums.outside_batches_cut += 1
            if recorder.wants_trace:
                refused = range(first + admitted, first + size)
                recorder.trace += [(job, 0, slot, slot, math.nan, slot, 0, Outcome.REFUSED) for job in refused]
        for number in range(first, first + admitted):
            line.append((number, slot))
        if len(line) > streams.MOST_JOBS:
            raise streams.runaway_queue(self._layout.nodes[0], len(line), slot)

    def _serve(self, sums: Sums, recorder: Recorder) -> None:
        line, slot = self._line, self._slot
        end = self._slot = slot + 1
        if end > recorder.next_sample:
            recorder.sample(end, self._state)
        served = min(len(line), self._servers)
        sums.jobs += len(line)
        sums.completed += served
        for _ in range(served):
            number, arrived = line.popleft()
            if recorder.wants_responses:
                recorder.response_keys.extend((_VISIT_KEY, _NETWORK_KEY))
                recorder.response_times.extend((end - arrived, end - arrived))
            if recorder.wants_trace:
                recorder.trace.append((number, 0, arrived, arrived, slot, end, 1, Outcome.EXITED))

    def _state(self) -> tuple[int, int, int, int]:
        return len(self._line), min(len(self._line), self._servers), self._servers, self._phase

    def rest(self) -> None:
        """Nothing is kept between calls."""

    def present(self) -> NDArray[np.void]:
        rows = [(job, 0, slot, slot, math.nan, math.nan, 0, Outcome.PRESENT) for job, slot in self._line]
        return widened(rows)
