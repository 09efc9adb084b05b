"""States as rows of numbers, and what of a row can matter to each part of the network.

A row holds the counts, and then the number of each part's configuration. The parts are those of `StateLayout`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from queuecheck.analytic.exact.rules.layout import StateLayout
from queuecheck.analytic.exact.rules.node_layout import AHEAD, MANY, NodeLayout, Queue
from queuecheck.analytic.exact.rules.node_state import NodeState
from queuecheck.analytic.exact.rules.step import initial_parts
from queuecheck.analytic.exact.state_space.margins import listed_rates, long_enough, most_joining
from queuecheck.analytic.exact.state_space.tables import distinct_rows
from queuecheck.model.arrays import Integers


class Configurations:
    """Numbers the configurations of each part as they are met, from 0 for that before the start.

    Attributes:
        met: By part and number.
        held: By node, number and class, the jobs that are not in the counts.
        operative: By node and number, the operative servers.
    """

    def __init__(self, layout: StateLayout) -> None:
        self.layout = layout
        self.met: list[list[Any]] = [[] for _ in range(layout.parts)]
        self.held: list[list[list[int]]] = [[] for _ in layout.nodes]
        self.operative: list[list[int]] = [[] for _ in layout.nodes]
        self._numbers: list[dict[Any, int]] = [{} for _ in range(layout.parts)]
        for part, configuration in enumerate(initial_parts(layout)):
            self.number(part, configuration)

    def number(self, part: int, configuration: Any) -> int:
        if (number := self._numbers[part].get(configuration)) is None:
            number = self._numbers[part][configuration] = len(self.met[part])
            self.met[part].append(configuration)
            if part < len(self.layout.nodes):
                node = NodeState(self.layout.nodes[part], configuration, [0] * self.layout.slots)
                classes = range(len(self.layout.network.class_names))
                self.held[part].append([node.jobs_of(c) if c in node.layout.classes else 0 for c in classes])
                self.operative[part].append(len(node.breakdowns.operative))
        return number

    def jobs_in(self, queue: Queue, row: Sequence[int]) -> int:
        held = self.held[queue.node][row[self.layout.slots + queue.node]]
        return sum([held[job_class] for job_class in queue.classes] + [row[slot] for slot in queue.slots.values()])


class Gauge(NamedTuple):
    """The distance from the sum of some counts up to a threshold, as far as it can matter."""

    slots: tuple[int, ...]
    threshold: int
    least: int
    most: int


class Keys:
    """Gives a part the same key in all states in which its counts differ only far from any threshold."""

    def __init__(self, configurations: Configurations, limits: Mapping[Queue, int]) -> None:
        self._configurations, self._layout, self._limits = configurations, configurations.layout, dict(limits)
        self._slots = [
            [AHEAD, *(slot for queue in node.queues for slot in queue.slots.values())] for node in self._layout.nodes
        ]
        self._joining = [most_joining(self._layout, node) + 1 for node in self._layout.nodes]
        self._readings: dict[tuple[int, int], tuple[list[int], list[Gauge]]] = {}
        self._numbers: dict[tuple[int, ...], int] = {}

    def move_limits(self, limits: Mapping[Queue, int]) -> None:
        """Keys hold the distance to each limit, so they keep their meaning while the same queues are truncated."""
        self._limits = dict(limits)
        self._readings.clear()

    def of(self, part: int, row: Sequence[int]) -> int:
        number = row[self._layout.slots + part]
        if part >= len(self._slots):
            return number
        caps, gauges = self._reading(part, number)
        key = [number, *map(min, map(row.__getitem__, self._slots[part]), caps)]
        for slots, distance, least, most in gauges:
            for slot in slots:
                distance -= row[slot]
            key.append(least if distance < least else most if distance > most else distance)
        return self._numbers.setdefault(tuple(key), len(self._numbers))

    def of_all(self, rows: Integers) -> Integers:
        """By state and part."""
        keys = rows[:, self._layout.slots :].astype(int)
        for node, slots in enumerate(self._slots):
            numbers, which = np.unique(keys[:, node], return_inverse=True)
            caps, gauges = zip(*(self._reading(node, number) for number in numbers.tolist()), strict=True)
            columns = [which, *np.minimum(rows[:, slots], np.array(caps)[which]).T]
            for alike in zip(*gauges, strict=True):
                distances = np.array([gauge.threshold for gauge in alike])[which] - rows[:, alike[0].slots].sum(axis=1)
                columns.append(distances.clip(alike[0].least, alike[0].most))
            examples, which = distinct_rows(columns)
            keys[:, node] = np.array([self.of(node, row) for row in rows[examples].tolist()])[which]
        return keys

    def _reading(self, node: int, number: int) -> tuple[list[int], list[Gauge]]:
        """What of a node's counts can matter to a configuration: each up to its cap, and the gauges."""
        if (reading := self._readings.get((node, number))) is None:
            layout = self._layout.nodes[node]
            reading = self._readings[node, number] = self._caps(layout, number), list(self._gauges(layout, number))
        return reading

    def _caps(self, node: NodeLayout, number: int) -> list[int]:
        caps, listed = {AHEAD: 0}, self._configurations.met[node.index][number].listed
        enough = long_enough(self._layout, node, self._configurations.operative[node.index][number])
        for queue in node.queues:
            tagged = bool(queue.slots and listed[queue.rank])
            from_the_front = node.in_order and not (queue.shared or node.station.push_out)
            cap = enough if queue.regular and (from_the_front or not tagged) else MANY
            caps |= dict.fromkeys([*queue.slots.values(), *[AHEAD] * tagged], cap)
        return [caps[slot] for slot in self._slots[node.index]]

    def _gauges(self, node: NodeLayout, number: int) -> Iterator[Gauge]:
        held, joining = self._configurations.held[node.index][number], self._joining[node.index]
        rooms: list[tuple[Sequence[int], int | None]] = [(list(node.classes), node.station.capacity)]
        rooms += [(queue.classes, self._limits.get(queue)) for queue in node.queues]
        rooms += [([job_class], own.capacity) for job_class, own in node.classes.items()]
        thresholds = [(classes, room, -MANY, joining) for classes, room in rooms if room]
        for job_class, own in node.classes.items():
            if own.early_drop:
                thresholds.append(([job_class], own.early_drop.above, -1, joining))
            if rates := listed_rates(self._layout, node.index, job_class):
                thresholds.append(([job_class], rates, 0, MANY))
        for classes, threshold, least, most in thresholds:
            slots = tuple(slot for slot, _ in node.counts_of(classes))
            yield Gauge(slots, threshold - sum(held[job_class] for job_class in classes), least, most)
