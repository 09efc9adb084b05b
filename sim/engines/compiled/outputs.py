"""The arrays that the kernels write into during one call of `Replication.run`."""

from typing import Any

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines.compiled.building.network import Outline
from queuecheck.sim.engines.compiled.records.codes import KEY_SHIFT
from queuecheck.sim.engines.compiled.records.memory import Row
from queuecheck.sim.engines.compiled.records.state import Net
from queuecheck.sim.engines.tallies import VISIT, ClassTally, NetworkTally, NodeTally, Record, Samples, Timings

_TIMINGS_PER_VISIT = 3
"""At most: a wait, a response, and one for the network."""
_TIMINGS_AT_ONCE = 2**13
"""So many stay in the processor's cache until they are counted in their bins."""
_BINS_PER_KEY, _MOST_BINS = 2**10, 2**17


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

    def __init__(self, net: Net, outline: Outline) -> None:
        self._net, self._outline, self._output = net, outline, net.output
        output, layout = self._output, outline.layout
        self._states = _Growing(output.states, np.float64, layout.state_width)
        self._weights = _Growing(output.weights, np.float64)
        self._keys = _Growing(output.timing_keys, np.int64)
        self._times = _Growing(output.timing_times, np.float64)
        self._trace = _Growing(output.trace, VISIT)
        self._ends = _Growing(net.ends, np.float64)
        self._clock = _Growing(output.clock, np.float64)
        self._sample_ends = _Growing(output.sample_ends, np.int64)
        self._timing_ends = _Growing(output.timing_ends, np.int64)
        self._class_sums = _Growing(output.class_sums, np.float64, len(ClassTally), len(layout.station_classes))
        self._node_sums = _Growing(output.node_sums, np.float64, len(NodeTally), len(layout.nodes))
        self._network_sums = _Growing(output.network_sums, np.float64, len(NetworkTally), layout.followed_classes)
        self._dropped_bits, output.keys = output.dropped_bits, layout.timing_keys
        bins = min(_BINS_PER_KEY << layout.timing_keys.bit_length(), _MOST_BINS) if self._dropped_bits else 0
        self._bins = np.zeros((bins, 2), np.int64)
        output.bins.attach(self._bins)
        self._tracing, self._sampling, self._timing = output.tracing, False, False

    def begin(self, ends: Floats, spacing: float | None, responses: bool, waits: bool) -> None:
        net, output = self._net, self._output
        sums = self._class_sums, self._node_sums, self._network_sums
        for array in (self._ends, self._clock, self._sample_ends, self._timing_ends, *sums):
            array.reserve(0, len(ends))
        self._ends.array[: len(ends)] = ends
        self._sampling, self._timing = spacing is not None, responses or waits
        output.spacing = -1.0 if spacing is None else spacing * self._outline.clock.per_unit
        output.wants_responses, output.wants_waits, output.detailed = responses, waits, waits or self._tracing
        output.next_instant, net.last_segment = -1.0, len(ends)
        net.segments = output.samples = output.timings = output.converted = output.visits = 0

    def make_room(self) -> None:
        """For whatever the next event may write. The kernels return as soon as that is in doubt."""
        output = self._output
        if self._sampling:
            self._states.reserve(output.samples, 256)
            self._weights.reserve(output.samples, 256)
        if self._timing or self._tracing:
            output.margin = margin = self._outline.visits * self._net.room
            if self._timing:
                self._keys.reserve(output.timings, _TIMINGS_PER_VISIT * margin + _TIMINGS_AT_ONCE)
                self._times.reserve(output.timings, _TIMINGS_PER_VISIT * margin + _TIMINGS_AT_ONCE)
                output.timings_limit = len(self._keys.array) - _TIMINGS_PER_VISIT * margin
            if self._tracing:
                self._trace.reserve(output.visits, margin + 256)

    def record(self, events: int) -> Record:
        output, done, samples, timings = self._output, slice(self._net.segments), None, None
        if self._sampling:
            rows = slice(output.samples)
            samples = Samples(self._states.array[rows], self._weights.array[rows], self._sample_ends.array[done])
        if self._timing:
            rows = slice(output.timings)
            timings = Timings(self._keys.array[rows], self._times.array[rows], self._timing_ends.array[done])
            timings = self._with_bins(timings) if self._dropped_bits else timings
        # Callers keep the sums of several calls, and these are small.
        clock, classes, nodes, network = (
            sums.array[done].copy() for sums in (self._clock, self._class_sums, self._node_sums, self._network_sums)
        )
        trace = self._trace.array[: output.visits]
        followed = network if self._outline.layout.follows_jobs else None
        return Record(clock, classes, nodes, events, samples, timings, trace, followed)

    def _with_bins(self, listed: Timings) -> Timings:
        """The bins are emptied."""
        used = np.flatnonzero(self._bins[:, 1] != 0)
        codes, counts = self._bins.take(used, axis=0).T
        self._bins[:, 1] = 0
        times = ((codes & 2**KEY_SHIFT - 1) << self._dropped_bits).view(np.float64)
        keys, counts = np.append(listed.keys, codes >> KEY_SHIFT), np.append(np.ones(len(listed.keys)), counts)
        return Timings(keys, np.append(listed.times, times), np.full_like(listed.ends, len(keys)), counts)
