"""A network while it is being written: its records by name, its timers, and the parts of the kernels that it needs."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from queuecheck.model.components.routing import Route as GivenRoute
from queuecheck.model.components.timetables import Timetable as GivenTimetable
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.validation_errors import Place
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.compiled.building.randomness import Randomness, write_options
from queuecheck.sim.engines.compiled.records.codes import NEVER, UNLIMITED, Has, Kind, Rule
from queuecheck.sim.engines.compiled.records.memory import Memory
from queuecheck.sim.engines.compiled.records.randomness import Stock
from queuecheck.sim.engines.compiled.records.state import Job, Net, Node, Route, StationClass, Timer, Timetable, Turn
from queuecheck.sim.engines.tallies import ClassTally, Layout, NetworkTally, NodeTally

_TURNS = {
    **dict.fromkeys([Kind.FAST_COMPLETION, Kind.SHARED_COMPLETION, Kind.COMPLETION], 1),
    **dict.fromkeys([Kind.SHIFT_CHANGE, Kind.OUTAGE_END, Kind.GLOBAL_REPAIR, Kind.REPAIR], 2),
    **dict.fromkeys([Kind.OUTAGE_START, Kind.GLOBAL_FAILURE, Kind.FAILURE], 3),
    Kind.ABANDONMENT: 4,
    **dict.fromkeys([Kind.RATE_STEP, Kind.RENEWAL, Kind.ARRIVAL], 5),
}
"""The order of simultaneous events, as the rules of a run number it."""


class Draft:
    def __init__(self, model: Model) -> None:
        self.memory, self.layout, self.clock = Memory(), Layout.of(model), Clock.of(model)
        self.net = net = self.memory.new(Net)
        self.random, self.needs = Randomness(self.memory, self.clock), Has(0)
        self._timers: dict[int, list[Timer]] = defaultdict(list)
        self._turns: dict[Place, Turn] = {}
        layout = self.layout
        net.per_unit, net.follows_jobs, net.scratch = self.clock.per_unit, layout.follows_jobs, self.memory.new(Job)
        self.need(Has.FOLLOWING, layout.follows_jobs)
        self.nodes = dict(zip(layout.nodes, net.nodes.allocate(len(layout.nodes)), strict=True))
        self.entries = dict(zip(layout.classes, net.entry_classes.allocate(len(layout.classes)), strict=True))
        keys = layout.station_classes
        self.station_classes = dict(zip(keys, net.station_classes.allocate(len(keys)), strict=True))
        net.sources.allocate(len(layout.sources))
        for index, node in enumerate(net.nodes):
            node.index, node.capacity, node.speed = index, UNLIMITED, 1.0
            node.sums.allocate(len(NodeTally))
        for index, entry in enumerate(net.entry_classes):
            entry.index = index
            entry.sums.allocate(len(NetworkTally))
        for index, ((name, _), station_class) in enumerate(self.station_classes.items()):
            station_class.index, station_class.node = index, self.nodes[name]
            station_class.capacity = station_class.drop_above = UNLIMITED
            station_class.sums.allocate(len(ClassTally))

    def need(self, part: Has, needed: object = True) -> None:
        if needed:
            self.needs |= part

    def add_timers(self, timers: Timer, kind: Kind, node: Node) -> None:
        """Within a kind's turn, timers come due in the order in which they are added; completions in reverse."""
        timers.kind, timers.node, timers.due = kind, node, math.inf
        self._timers[_TURNS[kind]].append(timers)

    def write_stock(self, stock: Stock, time: Distribution, *labels: str) -> None:
        """A large network draws fewer times ahead, to stay within the processor's cache."""
        self.random.write_time(stock.sampler, [time], *labels)
        stock.times.allocate(max(8, min(64, 2048 // len(self.station_classes))))

    def write_timetable(self, record: Timetable, given: GivenTimetable, values: Sequence[float]) -> None:
        self.need(Has.SCRIPTS)
        record.ends.fill(self.clock.float_ticks(np.array([*given.starts[1:], given.period])))
        record.values.fill(values)

    def write_route(self, route: Route, given: GivenRoute, *labels: str) -> None:
        targets = [self.station_class_for(*target) for target in given.shares]
        weights = list(given.shares.values())
        if given.exit_probability:
            targets, weights = [*targets, self.net.no_class], [*weights, given.exit_probability]
        route.targets.fill(targets)
        route.branches, route.only = len(targets) > 1, targets[0]
        if route.branches:
            write_options(route.options, weights, value=weights)
            self.random.label(route.generator, *labels)
        if not given.is_markovian:
            self.need(Has.DISPATCH)
            route.by_state, route.rule = True, Rule[given.rule.upper().replace("-", "_")]
            route.skip_down, route.among = given.skip_down, given.among or len(targets)
            route.turn = self._turns.setdefault(given.turn, self.memory.new(Turn))

    def station_class_for(self, node: str, job_class: str) -> StationClass:
        """A task may come to its join in a class that no job has there, and then any stands for the join."""
        return self.station_classes.get((node, job_class)) or self.nodes[node].classes[0]

    def write_calendar(self) -> None:
        """The few timers that come due often get a shallow half of the tree to themselves."""
        net, turns = self.net, self._timers
        turns[1].reverse()
        if not (turns[1] or turns[5]):
            self.add_timers(self.memory.new(Timer), Kind.COMPLETION, net.nodes[0])  # the tree needs a leaf
        net.slots.fill([timers for turn in sorted(turns) for timers in turns[turn]])
        places = [np.reshape(timers.at, -1) for turn in sorted(turns) for timers in turns[turn]]
        seldom = np.repeat([turn in (2, 3) for turn in sorted(turns) for _ in turns[turn]], list(map(len, places)))
        leaves, halves = np.empty(len(seldom), np.int64), (~seldom, seldom)
        for top, half in zip((2, 3), halves, strict=True) if seldom.any() else [(1, ~seldom)]:
            leaves[half] = (top << int(half.sum() - 1).bit_length()) + np.arange(half.sum())
        net.slot_bits = bits = len(leaves).bit_length()
        net.epoch = epoch = 2 ** min(50, 62 - bits)
        slots, tree = np.arange(len(leaves)), np.full(1 << int(leaves.max()).bit_length(), NEVER)
        for height in range(len(tree).bit_length()):
            np.minimum.at(tree, leaves >> height, epoch << bits | slots)
        net.calendar.fill(tree)
        timers = Timer(self.memory, np.concatenate(places))
        timers.slot, timers.leaf = slots, leaves  # type: ignore[assignment]
