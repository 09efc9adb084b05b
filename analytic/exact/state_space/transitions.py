"""The transitions out of each state, worked out by the rules once for all states that must behave alike.

A state is coded as one integer: the number of its configuration in the lowest field, then a field for each count. A
transition is then a number to add, and serves every state whose counts differ only far from any threshold.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from queuecheck.analytic.exact.budget import Budget, outcome_cost
from queuecheck.analytic.exact.rules.chance import Chance, outcomes
from queuecheck.analytic.exact.rules.events import Event, NodeView, events
from queuecheck.analytic.exact.rules.layout import AHEAD, Queue, StateLayout
from queuecheck.analytic.exact.rules.step import Configuration, Rules, Step, Tagging, empty_configuration
from queuecheck.analytic.exact.state_space.margins import listed_rates, long_enough, most_joining
from queuecheck.analytic.totals import Tally

_BITS = 40
_FIELD = (1 << _BITS) - 1


def unit(slot: int) -> int:
    """What one more job in a count adds to a state's code."""
    return 1 << _BITS * (slot + 1)


@dataclass(eq=False)
class Moves:
    """All that happens in some states."""

    number: int
    steps: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    """What is added to the code -> rate."""
    joins: dict[tuple[int, int], float] = field(default_factory=lambda: defaultdict(float))
    """The same where the tagged job joins a queue, with the count that is then to be added to AHEAD."""
    leaving: float = 0.0
    """The rate at which the tagged job leaves."""
    tallies: dict[tuple[Tally, int, int], float] = field(default_factory=lambda: defaultdict(float))
    """By what, node and class. The jobs in the counts are left out."""
    served: list[int] = field(default_factory=list)
    """The counts whose jobs are being served."""


class Gauge(NamedTuple):
    """The distance from the sum of some counts up to a threshold, as far as it can matter."""

    slots: tuple[int, ...]
    threshold: int
    least: int
    most: int


class ConfigurationFacts(NamedTuple):
    configuration: Configuration
    held: list[list[int]]
    """By node and class, the jobs that are not in the counts."""
    operative: list[int]


class Transitions:
    def __init__(self, layout: StateLayout, budget: Budget, tagging: Tagging | None = None) -> None:
        self.layout, self.budget, self._rules = layout, budget, Rules(layout, {}, tagging)
        self.facts: list[ConfigurationFacts] = []
        self.moves: list[Moves] = []
        self._numbers: dict[Configuration, int] = {}
        self._known: dict[tuple[int, ...], Moves] = {}
        self._readings: dict[int, tuple[list[int], list[Gauge]]] = {}
        self._joining = [most_joining(layout, node) + 1 for node in layout.nodes]
        self._shifts = range(_BITS, _BITS * (layout.slots + 1), _BITS)
        self._cost = outcome_cost(sum(node.servers for node in layout.nodes))
        self.empty = self.encode(empty_configuration(layout), ())

    def truncate(self, limits: Mapping[Queue, int]) -> None:
        """What is known stays true if the same queues are truncated, as it is kept by the distance to each limit."""
        if list(limits) != list(self._rules.limits):
            self._known.clear()
        self._rules.limits = dict(limits)
        self._readings.clear()

    def encode(self, configuration: Configuration, counts: Iterable[int]) -> int:
        if (number := self._numbers.get(configuration)) is None:
            number = self._numbers[configuration] = len(self.facts)
            self.facts.append(self._facts_of(configuration))
        return number + sum([count << shift for count, shift in zip(counts, self._shifts, strict=False)])

    def decode(self, code: int) -> tuple[int, list[int]]:
        """The number of the configuration, and the counts."""
        return code & _FIELD, [code >> shift & _FIELD for shift in self._shifts]

    def jobs_in(self, queue: Queue, code: int) -> int:
        number, counts = self.decode(code)
        held = self.facts[number].held[queue.node]
        return sum([held[job_class] for job_class in queue.classes] + [counts[slot] for slot in queue.slots.values()])

    def reading(self, number: int) -> tuple[list[int], list[Gauge]]:
        """What of the counts can matter to a configuration: each up to its cap, and the gauges."""
        if (reading := self._readings.get(number)) is None:
            reading = self._readings[number] = self._caps(number), list(self._gauges(number))
        return reading

    def of(self, number: int, counts: list[int]) -> Moves:
        caps, gauges = self.reading(number)
        key = [number, *map(min, counts, caps)]
        for slots, distance, least, most in gauges:
            for slot in slots:
                distance -= counts[slot]
            key.append(least if distance < least else most if distance > most else distance)
        if (moves := self._known.get(known := tuple(key))) is None:
            moves = self._known[known] = self._work_out(self.facts[number].configuration, tuple(counts))
        return moves

    def _facts_of(self, configuration: Configuration) -> ConfigurationFacts:
        state = Step(self._rules, configuration, (0,) * self.layout.slots, Chance())
        nodes = [state.view(node.index) for node in self.layout.nodes]
        classes = range(len(self.layout.network.class_names))
        held = [
            [node_state.jobs_of(c) if c in node_state.layout.classes else 0 for c in classes] for node_state in nodes
        ]
        return ConfigurationFacts(configuration, held, [len(node_state.breakdowns.operative) for node_state in nodes])

    def _caps(self, number: int) -> list[int]:
        """For each count, the value past which it makes no further difference."""
        caps = [_FIELD] * self.layout.slots
        for queue in self.layout.queues:
            tagged = bool(self.facts[number].configuration.nodes[queue.node].marks[queue.rank])
            if queue.regular and not (queue.shared and tagged):
                caps[queue.slot] = long_enough(self.layout.nodes[queue.node], self.facts[number].operative[queue.node])
                caps[AHEAD] = caps[queue.slot] if tagged else caps[AHEAD]
        return caps

    def _gauges(self, number: int) -> Iterator[Gauge]:
        for node, held, joining in zip(self.layout.nodes, self.facts[number].held, self._joining, strict=True):
            rooms: list[tuple[Sequence[int], int | None]] = [(list(node.classes), node.station.capacity)]
            rooms += [(queue.classes, self._rules.limits.get(queue)) for queue in node.queues]
            rooms += [([job_class], station_class.capacity) for job_class, station_class in node.classes.items()]
            thresholds = [(classes, room, -_FIELD, joining) for classes, room in rooms if room]
            for job_class, station_class in node.classes.items():
                if station_class.early_drop:
                    thresholds.append(([job_class], station_class.early_drop.above, -1, joining))
                if rates := listed_rates(self.layout, node.index, job_class):
                    thresholds.append(([job_class], rates, 0, _FIELD))
            for classes, threshold, least, most in thresholds:
                slots = tuple(slot for slot, _ in node.counts_of(classes))
                yield Gauge(slots, threshold - sum(held[job_class] for job_class in classes), least, most)

    def _work_out(self, configuration: Configuration, counts: tuple[int, ...]) -> Moves:
        tagging, moves, code = self._rules.tagging, Moves(len(self.moves)), self.encode(configuration, counts)
        state = Step(self._rules, configuration, counts, Chance())
        for event in events(state):
            for (step, after), weight in outcomes(partial(self._carry_out, configuration, counts, event)):
                self.budget.spend(outcomes=self._cost)
                rate = event.rate * weight
                if tagging is None:
                    for what, node, job_class, amount in step.tallies:
                        moves.tallies[what, node, job_class] += rate * amount
                elif tagging.entering and not step.tag_chosen:
                    continue
                change = self.encode(after, step.counts) - code
                if step.tag_left:
                    moves.leaving += rate
                elif step.tag_joined != AHEAD:
                    joined = counts[step.tag_joined] - counts[AHEAD]
                    moves.joins[change - joined * unit(AHEAD), step.tag_joined] += rate
                elif change and rate:
                    moves.steps[change] += rate
        for view in () if tagging else (NodeView(state, node.index) for node in self.layout.nodes):
            moves.served += view.served_slots()
            for what, job_class, share in view.amounts():
                moves.tallies[what, view.node, job_class] += share
        self.moves.append(moves)
        return moves

    def _carry_out(
        self, configuration: Configuration, counts: tuple[int, ...], event: Event, chance: Chance
    ) -> tuple[Step, Configuration]:
        step = Step(self._rules, configuration, counts, chance)
        event.method(step, *event.arguments)
        return step, step.settle()
