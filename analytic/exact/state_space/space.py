"""The states that a network can reach, as levels and phases. The level is the number of jobs in one queue."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from queuecheck.analytic.chains import Chain
from queuecheck.analytic.chains.blocks import Block
from queuecheck.analytic.exact.budget import SMALL_BLOCK
from queuecheck.analytic.exact.rules.layout import Queue
from queuecheck.analytic.exact.state_space.occupancy import RepeatingRange
from queuecheck.analytic.exact.state_space.transitions import Transitions, unit
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.spec.validation_errors import path


class Space:
    """All levels of the repeating range are explored as one, which gets every phase that any of them has.

    Attributes:
        levels, configurations, counts, moves: For each state in the order of `Occupancy`: its level, the number of its
            configuration, its counts, and the number of its `Moves`.
    """

    def __init__(self, transitions: Transitions, queue: Queue, repeats: RepeatingRange | None) -> None:
        self.transitions, self.queue, self.repeats = transitions, queue, repeats
        self._unit = unit(queue.slot) if repeats else 0
        self._index: dict[int, int] = {}
        self._found: list[int] = []
        self._levels: list[int] = []
        self._sizes: Counter[int] = Counter()
        self._fields, self._moves = array("q"), array("q")
        self._edges, self._rates = array("q"), array("d")  # source, jump and target; rate
        self._landings = array("q")  # source and target of the ways out of the repeating range
        self._explore()
        if repeats and repeats.first not in self._sizes:
            self.repeats = None
        fields = np.array(self._fields).reshape(len(self._found), -1)
        self._refuse_deadlock(fields)
        self._require_affordable()
        self._fill_empty_levels()
        order = np.argsort(self._levels, kind="stable")
        ordered = np.array(self._levels)[order]
        self._phase = np.empty(len(order), int)
        self._phase[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
        order[order >= len(fields)] = 0
        self.levels = ordered
        self.configurations, self.counts, self.moves = fields[order, 0], fields[order, 1:], np.array(self._moves)[order]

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
        jumps: dict[int, list[tuple[int, int]]] = {}
        self._state(transitions.empty, 0)
        for source, code in enumerate(self._found):
            level, (number, counts) = self._levels[source], transitions.decode(code)
            moves = transitions.of(number, counts)
            if moves.number not in jumps:
                jumps[moves.number] = [
                    (step, transitions.jobs_in(self.queue, code + step) - level) for step in moves.steps
                ]
            self._fields.extend((number, *counts))
            self._moves.append(moves.number)
            self._rates.extend(moves.steps.values())
            for step, jump in jumps[moves.number]:
                target, landing = code + step, level + jump
                if level == first or first <= landing <= end:
                    target, landing = target - (landing - first) * one, first
                self._edges.extend((source, jump, self._state(target, landing)))
                if level == first and (jump < 0 or (jump and last is not None)):
                    edge = first + jump if jump < 0 else int(end) + 1
                    for outside in range(edge, edge + abs(jump)):
                        self._landings.extend((source, self._state(target + (outside - first) * one, outside)))

    def _refuse_deadlock(self, fields: Integers) -> None:
        """Without a deadlock, every state can lead to an empty network."""
        pairs = np.vstack([np.array(self._edges).reshape(-1, 3)[:, ::2], np.array(self._landings).reshape(-1, 2)])
        facts, size = self.transitions.facts, len(fields)
        jobs = np.array([sum(map(sum, each.held)) for each in facts])[fields[:, 0]] + fields[:, 1:].sum(axis=1)
        pairs = np.vstack([pairs, np.column_stack([empty := np.flatnonzero(jobs == 0), np.full(len(empty), size)])])
        backwards = csr_array((np.ones(len(pairs)), (pairs[:, 1], pairs[:, 0])), shape=(size + 1, size + 1))
        stuck = np.setdiff1d(np.arange(size), breadth_first_order(backwards, size, return_predecessors=False))
        if len(stuck):
            held = facts[fields[stuck[jobs[stuck].argmin()], 0]].held
            nodes = zip(self.transitions.layout.nodes, held, strict=True)
            names = ", ".join(path("nodes", node.station.name) for node, present in nodes if any(present))
            raise UnsupportedError(
                f"blocking can bring the network to a deadlock{f' at {names}' * bool(names)}, so it has no steady "
                'state; give one node of the cycle when_full = "lose"'
            )

    def _require_affordable(self) -> None:
        edges = np.array(self._edges).reshape(-1, 3)
        up, down = int(edges[:, 1].max(initial=1)), -int(edges[:, 1].min(initial=-1))
        repeating = (self._sizes[self.repeats.first], self.repeats.length) if self.repeats else ()
        self.transitions.budget.require_chain(list(self._sizes.values()), up, down, *repeating)

    def _fill_empty_levels(self) -> None:
        """Batches can skip a level. It gets one state that is never entered, and that counts as the empty state."""
        first, last = self.repeats or (0, 0)
        top = max(self._sizes)
        for level in (*range(first), *range(top + 1 if last is None else last + 1, top + 1)):
            if level not in self._sizes:
                below = first if level - 1 == last else level - 1
                self._edges.extend((len(self._levels), -1, self._levels.index(below)))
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
