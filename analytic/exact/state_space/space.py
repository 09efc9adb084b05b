"""The states that a network can reach, as levels and phases. The level is the number of jobs in one queue."""

import math
import operator
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from queuecheck.analytic.chains import Chain
from queuecheck.analytic.chains.blocks import Block
from queuecheck.analytic.exact.budget import SMALL_BLOCK
from queuecheck.analytic.exact.rules.node_layout import Queue
from queuecheck.analytic.exact.state_space.census import Census
from queuecheck.analytic.exact.state_space.occupancy import RepeatingRange
from queuecheck.analytic.exact.state_space.reachable import all_moves
from queuecheck.analytic.exact.state_space.transitions import Row, Transitions
from queuecheck.model.arrays import Floats, Integers

_BITS = 40
_FIELD = (1 << _BITS) - 1


def _code(row: Row) -> int:
    """A row as one integer, to which the code of a change can be added."""
    return sum([entry << _BITS * column for column, entry in enumerate(row) if entry])


class Space:
    """All levels of the repeating range are explored as one, which gets every phase that any of them has.

    Attributes:
        census: Of the states, in the order of `Occupancy`.
    """

    def __init__(self, transitions: Transitions, queue: Queue, repeats: RepeatingRange | None) -> None:
        self.transitions, self.queue, self.repeats = transitions, queue, repeats
        self._unit = 1 << _BITS * queue.slot if repeats else 0
        self._index: dict[int, int] = {}
        self._found: list[int] = []
        self._levels: list[int] = []
        self._sizes: Counter[int] = Counter()
        self._rows = array("q")
        self._edges, self._rates = array("q"), array("d")  # source, jump and target; rate
        self._landings = array("q")  # source and target of the ways out of the repeating range
        self._coded: dict[int, list[tuple[int, int]]] = {}
        self._explore()
        if repeats and repeats.first not in self._sizes:
            self.repeats = None
        self._require_affordable()
        rows = np.array(self._rows).reshape(len(self._found), -1)
        self._fill_empty_levels()
        order = np.argsort(self._levels, kind="stable")
        ordered, position = np.array(self._levels)[order], np.argsort(order)
        self._phase = position - np.searchsorted(ordered, self._levels)
        rows = rows[order * (order < len(rows))]
        self.census = Census.of(transitions, rows, all_moves(transitions, rows))
        if transitions.layout.can_stick:
            pairs = np.vstack([np.reshape(self._edges, (-1, 3))[:, ::2], np.reshape(self._landings, (-1, 2))])
            self.census.recurrent(csr_array((np.ones(len(pairs)), tuple(position[pairs.T])), shape=(len(rows),) * 2))

    @property
    def phases(self) -> int:
        return max(self._sizes.values())

    def _state(self, code: int, level: int) -> int:
        if (state := self._index.get(code)) is None:
            state = self._index[code] = len(self._found)
            self._found.append(code)
            self._levels.append(level)
            self._sizes[level] += 1
            self.transitions.budget.spend(states=1)
            self.transitions.budget.require_phases(self._sizes[level], at_least=True)
        return state

    def _explore(self) -> None:
        transitions, one = self.transitions, self._unit
        first, last = self.repeats or (-1, -1)
        end = math.inf if last is None else last
        parts, key_of = range(transitions.layout.parts), transitions.keys.of
        shifts = range(0, _BITS * (transitions.layout.slots + len(parts)), _BITS)
        known: dict[tuple[int, ...], tuple[list[tuple[int, int]], list[float]]] = {}
        start = transitions.first_state()
        self._state(_code(start), transitions.configurations.jobs_in(self.queue, start))
        for source, code in enumerate(self._found):
            level, row = self._levels[source], tuple([code >> shift & _FIELD for shift in shifts])
            if (keys := tuple([key_of(part, row) for part in parts])) not in known:
                known[keys] = self._steps(keys, row, level)
            steps, rates = known[keys]
            self._rows.extend(row)
            self._rates.extend(rates)
            for step, jump in steps:
                target, landing = code + step, level + jump
                if level == first or first <= landing <= end:
                    target, landing = target - (landing - first) * one, first
                self._edges.extend((source, jump, self._state(target, landing)))
                if level == first and (jump < 0 or (jump and last is not None)):
                    edge = first + jump if jump < 0 else int(end) + 1
                    for outside in range(edge, edge + abs(jump)):
                        self._landings.extend((source, self._state(target + (outside - first) * one, outside)))

    def _steps(self, keys: tuple[int, ...], row: Row, level: int) -> tuple[list[tuple[int, int]], list[float]]:
        """What each transition adds to the code and to the level, and its rate."""
        steps, rates, jobs_in = [], list[float](), self.transitions.configurations.jobs_in
        for moves in self.transitions.of(keys, row):
            if moves.number not in self._coded:
                changes = [change for _, change in moves.steps]
                afters = (list(map(operator.add, row, change)) for change in changes)
                jumps = (jobs_in(self.queue, after) - level for after in afters)
                self._coded[moves.number] = list(zip(map(_code, changes), jumps, strict=True))
            steps += self._coded[moves.number]
            rates += moves.steps.values()
        return steps, rates

    def _require_affordable(self) -> None:
        edges = np.array(self._edges).reshape(-1, 3)
        up, down = int(edges[:, 1].max(initial=1)), -int(edges[:, 1].min(initial=-1))
        repeating = (self._sizes[self.repeats.first], self.repeats.length) if self.repeats else ()
        self.transitions.budget.require_chain(list(self._sizes.values()), up, down, *repeating)

    def _fill_empty_levels(self) -> None:
        """A level may never be reached. It gets one state that is never entered, and that leads to its neighbour."""
        first, last = self.repeats or (0, 0)
        lowest, top = min(self._sizes), max(self._sizes)
        examples = {level: state for state, level in enumerate(self._levels)}
        above = range(top + 1 if last is None else last + 1, top + 1)
        for level in (*reversed(range(lowest)), *range(lowest, first + 1), *above):
            if level not in self._sizes:
                jump, examples[level] = 1 if level < lowest else -1, len(self._levels)
                self._edges.extend((len(self._levels), jump, examples[self._standing_for(level + jump)]))
                self._rates.append(1.0)
                self._levels.append(level)
                self._sizes[level] = 1

    def chain(self) -> Chain:
        groups: dict[int, dict[int, NDArray[np.intp]]] = defaultdict(dict)
        source, jump, target = np.array(self._edges).reshape(-1, 3).T
        rates, level = np.array(self._rates), np.array(self._levels)[source]
        order = np.lexsort((jump, level))
        for group in np.split(order, np.flatnonzero(np.diff(level[order]) | np.diff(jump[order])) + 1):
            if len(group):
                groups[int(level[group[0]])][int(jump[group[0]])] = group

        def blocks(levels: range) -> Iterator[dict[int, Block]]:
            for at in levels:
                own = self._standing_for(at)
                found: dict[int, Block] = {0: np.zeros(self._sizes[own])}
                for step, edges in groups[own].items():
                    landing, ends = self._standing_for(at + step), target[edges]
                    if shift := landing - self._levels[ends[0]]:
                        ends = np.array([self._index[self._found[end] + shift * self._unit] for end in ends.tolist()])
                    size = self._sizes[own], self._sizes[landing]
                    found[step] = _block(self._phase[source[edges]], self._phase[ends], rates[edges], size)
                yield found

        if self.repeats is None:
            return Chain(bottom=blocks(range(max(self._sizes) + 1)))
        first, last = self.repeats
        start = first - min(-1, *groups[first])
        end = None if last is None else max(last, *self._sizes)
        top = range(0) if last is None or end is None else range(last + 1 - max(0, *groups[first]), end + 1)
        return Chain(
            next(blocks(range(start, start + 1))), bottom=blocks(range(start)), top=blocks(top), last_level=end
        )

    def _standing_for(self, level: int) -> int:
        first, last = self.repeats or (0, 0)
        return first if first <= level and (last is None or level <= last) else level


def _block(rows: Integers, columns: Integers, rates: Floats, size: tuple[int, int]) -> Block:
    if size[0] * size[1] > SMALL_BLOCK:
        return csr_array((rates, (rows, columns)), shape=size)
    return np.bincount(rows * size[1] + columns, rates, size[0] * size[1]).reshape(size)
