"""Collects what one call of `run` hands back."""

import math
from array import array
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter

import numpy as np

from queuecheck.sim.engines.earlier import Responses, record
from queuecheck.sim.engines.simpy.jobs import Sums
from queuecheck.sim.engines.tallies import ClassTally, Layout, Record, Samples

Row = tuple[int, int, float, float, float, float, float, int]
"""The fields of `VISIT`."""

_in_tally_order = attrgetter(*(tally.name.lower() for tally in list(ClassTally)[:13]))


class Recorder:
    def __init__(
        self, layout: Layout, now: float, spacing: float | None = None, responses: bool = False, trace: bool = False
    ) -> None:
        self._layout, self._spacing = layout, spacing
        self.wants_responses, self.wants_trace = responses, trace
        self.response_keys, self.response_times = array("i"), array("d")
        self.trace: list[Row] = []
        self._clock: list[float] = []
        self._pairs, self._nodes = array("d"), array("d")
        self._states, self._weights = array("d"), array("d")
        self._sample_ends: list[int] = []
        self._sampled_until = now
        self.next_sample = math.inf if spacing is None else math.ceil(now / spacing) * spacing if spacing else now
        """`sample` must be called before the clock moves past this."""

    def sample(self, until: float, state: Callable[[], Iterable[float]]) -> None:
        """Let the present state stand for the instants before `until` that no sample stands for yet."""
        if self._spacing is None:
            return
        if self._spacing:
            instants = math.ceil(until / self._spacing)
            weight = (instants - math.ceil(self._sampled_until / self._spacing)) * self._spacing
            self.next_sample = instants * self._spacing
        else:
            weight, self.next_sample = until - self._sampled_until, until
        self._sampled_until = until
        if weight > 0:
            self._states.extend(state())
            self._weights.append(weight)

    def close_batch(self, now: float, pairs: Iterable[Sums], nodes: Iterable[Sequence[float]]) -> None:
        self._clock.append(now)
        self._sample_ends.append(len(self._weights))
        for sums in pairs:
            self._pairs.extend(_in_tally_order(sums))
        for tallies in nodes:
            self._nodes.extend(tallies)

    def record(self, events: int) -> Record:
        layout, batches = self._layout, len(self._clock)
        states = np.array(self._states).reshape(-1, layout.state_width)
        samples = Samples(states, np.array(self._weights), np.array(self._sample_ends, dtype=np.int64))
        responses = Responses(np.array(self.response_keys), np.array(self.response_times))
        return record(
            layout,
            clock=np.array(self._clock),
            station_classes=np.array(self._pairs).reshape(batches, len(layout.station_classes), 13).transpose(0, 2, 1),
            nodes=np.array(self._nodes).reshape(batches, len(layout.nodes), 2).transpose(0, 2, 1),
            events=events,
            samples=None if self._spacing is None else samples,
            responses=responses if self.wants_responses else None,
            trace=self.trace,
        )
