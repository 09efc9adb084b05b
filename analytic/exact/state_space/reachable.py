"""The states that can be reached from some others. There may be millions, so they are handled many at a time."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array

from queuecheck.analytic.exact.rules.node_layout import AHEAD
from queuecheck.analytic.exact.state_space.tables import Table, distinct, spread
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.errors import AccuracyError

_AT_ONCE = 50_000
_ROUND_OVERHEAD = 2_000  # the transitions that take as long as one round of the search


class Pairs(NamedTuple):
    """States, each with the number of one of its moves, or of one of its steps."""

    states: Integers
    numbers: Integers


def moves_of(transitions: Transitions, rows: Integers) -> Pairs:
    keys, actors = transitions.keys.of_all(rows), len(transitions.actors)
    states, questions = np.repeat(np.arange(len(rows)), actors), np.tile(np.arange(actors), len(rows))
    found = [Pairs(states[:0], states[:0])]
    while len(states):
        given = keys[states, transitions.asked.rows[questions]]
        examples, which = distinct(questions << 32 | given)
        cases = questions[examples].tolist(), given[examples].tolist(), map(tuple, rows[states[examples]].tolist())
        moves = np.array([each.number for each in map(transitions.answer, *cases)])[which]
        found.append(Pairs(states, moves))
        owners, questions = spread(transitions.spans.rows[moves, 0], transitions.spans.rows[moves, 1])
        states = states[owners]
    return joined(found)


def steps_of(transitions: Transitions, moves: Pairs) -> Pairs:
    owners, steps = spread(transitions.spans.rows[moves.numbers, 2], transitions.spans.rows[moves.numbers, 3])
    return Pairs(moves.states[owners], steps)


def targets_of(transitions: Transitions, rows: Integers, steps: Pairs) -> Integers:
    targets = rows[steps.states]
    targets[:, AHEAD] = rows[steps.states, transitions.follows.rows[steps.numbers]]
    return np.asarray(targets + transitions.changes.rows[steps.numbers])


def joined(parts: list[Pairs]) -> Pairs:
    halved: list[Any] = [np.concatenate(columns, dtype=np.int32) for columns in zip(*parts, strict=True)]
    return Pairs(*halved)


def all_moves(transitions: Transitions, rows: Integers) -> Pairs:
    """`moves_of`, in little memory."""
    found = ((first, moves_of(transitions, rows[first : first + _AT_ONCE])) for first in range(0, len(rows), _AT_ONCE))
    return joined([Pairs(moves.states + first, moves.numbers) for first, moves in found])


class Reachable:
    """Numbers the states in the order of a breadth-first search.

    A state is looked up by a hash that is linear in its row, so that the hash of a target follows from those of its
    source and of the change. A second hash shows any collision.
    """

    def __init__(self, transitions: Transitions) -> None:
        self.transitions, width = transitions, transitions.changes.rows.shape[1]
        self._factors = np.random.default_rng(0).integers(-(2**63), 2**63, (width, 2)) | 1
        self._rows, self._hashes, self._step_hashes = Table("int32", width), Table(int, 2), Table(int, 2)
        self._runs: list[tuple[Integers, Integers]] = []
        """Sorted hashes with their states, in a few runs of falling length."""
        self._explored = 0
        self._moves: list[Pairs] = [Pairs(*np.zeros((2, 0), int))]
        self._steps: list[Pairs] = [*self._moves]
        self._targets: list[Integers] = [np.zeros(0, np.int32)]

    @property
    def rows(self) -> Integers:
        return self._rows.rows

    @property
    def moves(self) -> Pairs:
        self._moves = [joined(self._moves)]
        return self._moves[0]

    def add(self, rows: Integers) -> Integers:
        """The numbers of some states. All that they lead to are added too."""
        numbers, new = self._number(rows @ self._factors)
        self._rows.extend(rows[new], len(new))
        while self._explored < self._rows.size:
            self._explore(self._explored, self.rows[self._explored : self._explored + _AT_ONCE])
        return numbers

    def rates(self, scales: Floats | None = None) -> Any:
        """The sparse matrix of the rates between the states. Those of each actor may be scaled."""
        self._steps, self._targets = [joined(self._steps)], [np.concatenate(self._targets)]
        (sources, steps), rates = self._steps[0], self.transitions.scaled_rates(scales)
        matrix = coo_array((rates[steps], (sources, self._targets[0])), shape=(self._rows.size,) * 2).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def _explore(self, first: int, rows: Integers) -> None:
        transitions = self.transitions
        steps = steps_of(transitions, moves := moves_of(transitions, rows))
        changes = transitions.changes.rows[self._step_hashes.size :]
        self._step_hashes.extend(changes @ self._factors, len(changes))
        hashes = self._hashes.rows[first + steps.states] + self._step_hashes.rows[steps.numbers]
        if transitions.tagging:
            ahead = rows[steps.states, transitions.follows.rows[steps.numbers]] - rows[steps.states, AHEAD]
            hashes += ahead[:, None] * self._factors[AHEAD]
            transitions.budget.spend(followed=len(hashes) + _ROUND_OVERHEAD)
        targets, new = self._number(hashes)
        if not transitions.tagging:
            transitions.budget.spend(sparse_states=len(new) + _ROUND_OVERHEAD / 100)
        self._rows.extend(targets_of(transitions, rows, Pairs(steps.states[new], steps.numbers[new])), len(new))
        self._moves.append(Pairs(moves.states + first, moves.numbers))
        self._steps.append(joined([Pairs(steps.states + first, steps.numbers)]))
        self._targets.append(targets.astype(np.int32))
        self._explored += len(rows)

    def _number(self, hashes: Integers) -> tuple[Integers, Integers]:
        """The state of each pair of hashes, and one index for each state that is new."""
        examples, which = distinct(hashes[:, 0])
        order = np.argsort(hashes[examples, 0])
        codes, numbers = hashes[examples[order], 0], np.full(len(examples), -1)
        for known, states in self._runs:
            places = np.searchsorted(known, codes).clip(max=len(known) - 1)
            met = known[places] == codes
            numbers[order[met]] = states[places[met]]
        fresh, new = numbers[order] < 0, np.flatnonzero(numbers < 0)
        numbers[new] = np.arange(len(new)) + self._hashes.extend(hashes[examples[new]], len(new)).start
        if (self._hashes.rows[numbers[which], 1] != hashes[:, 1]).any():
            raise AccuracyError("two states of the model could not be told apart; list its nodes in another order")
        codes, states = codes[fresh], numbers[order[fresh]]
        while self._runs and len(self._runs[-1][0]) < 2 * len(codes):
            codes, states = map(np.concatenate, zip(self._runs.pop(), (codes, states), strict=True))
            order = np.argsort(codes, kind="stable")
            codes, states = codes[order], states[order]
        self._runs += [(codes, states)] * bool(len(codes))
        return numbers[which], examples[new]
