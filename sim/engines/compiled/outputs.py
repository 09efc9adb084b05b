"""The arrays that the kernels write into during one call of `Replication.run`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines.compiled.records.memory import Row
from queuecheck.sim.engines.compiled.records.state import Net
from queuecheck.sim.engines.earlier import VISIT, Responses, record
from queuecheck.sim.engines.tallies import ClassTally, Layout, NodeTally, Record, Samples

_ENTRIES_PER_JOB = 4
"""One event can end two visits of a job and its time in the network, or end a visit and have it refused."""


class _Growing:
    """An array with room for more rows. Pages that are never written take no memory."""

    def __init__(self, row: Row[Any], dtype: Any, *width: int) -> None:
        self._row, self.array = row, np.empty((0, *width), dtype)

    def reserve(self, used: int, more: int) -> None:
        if used + more > len(self.array):
            earlier = self.array
            self.array = np.empty((2 * used + more + more // 8, *earlier.shape[1:]), earlier.dtype)
            self.array[:used] = earlier[:used]
            self._row.attach(self.array)


class Outputs:
    """A replication keeps one, so that its calls reuse the arrays."""

    def __init__(self, net: Net, layout: Layout) -> None:
        self._net, self._layout, self._output = net, layout, net.output
        output = self._output
        self._states = _Growing(output.states, np.float64, layout.state_width)
        self._weights = _Growing(output.weights, np.float64)
        self._keys = _Growing(output.response_keys, np.int64)
        self._times = _Growing(output.response_times, np.float64)
        self._trace = _Growing(output.trace, VISIT)

    def begin(self, ends: Floats, spacing: float | None, responses: bool) -> None:
        output, segments = self._output, len(ends)
        self._ends = np.ascontiguousarray(ends, dtype=np.float64)
        self._clock, self._sample_ends = np.empty(segments), np.empty(segments, np.int64)
        self._class_sums = np.empty((segments, len(ClassTally), len(self._layout.station_classes)))
        self._node_sums = np.empty((segments, len(NodeTally), len(self._layout.nodes)))
        self._net.ends.attach(self._ends)
        output.clock.attach(self._clock)
        output.sample_ends.attach(self._sample_ends)
        output.class_sums.attach(self._class_sums)
        output.node_sums.attach(self._node_sums)
        output.spacing, output.wants_responses = -1.0 if spacing is None else spacing, responses
        self._net.segments = output.samples = output.responses = output.visits = 0

    def make_room(self) -> None:
        """For whatever the next event may write. The kernels return as soon as that is in doubt."""
        output = self._output
        output.margin = margin = _ENTRIES_PER_JOB * self._net.room + self._net.largest_batch
        if output.spacing >= 0:
            self._states.reserve(output.samples, 16)
            self._weights.reserve(output.samples, 16)
        if output.wants_responses:
            self._keys.reserve(output.responses, margin)
            self._times.reserve(output.responses, margin)
        if output.tracing:
            self._trace.reserve(output.visits, margin)

    def record(self, events: int) -> Record:
        output, samples, responses = self._output, None, None
        if output.spacing >= 0:
            rows = slice(output.samples)
            samples = Samples(self._states.array[rows], self._weights.array[rows], self._sample_ends)
        if output.wants_responses:
            responses = Responses(self._keys.array[: output.responses], self._times.array[: output.responses])
        trace: NDArray[np.void] = self._trace.array[: output.visits]
        return record(self._layout, self._clock, self._class_sums, self._node_sums, events, samples, responses, trace)
