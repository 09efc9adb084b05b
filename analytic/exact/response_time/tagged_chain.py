"""The chain of a tagged job. It can have millions of states, so they are handled many at a time.

A state is a row: the number of its configuration, then its counts.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from queuecheck.analytic.exact.budget import TooLargeError
from queuecheck.analytic.exact.response_time.absorption import Absorption
from queuecheck.analytic.exact.rules.layout import AHEAD
from queuecheck.analytic.exact.state_space.transitions import Moves, Transitions, unit
from queuecheck.model.arrays import Floats, Integers

_AT_ONCE = 50_000
_MOST_CONFIGURATIONS = 2**19
_ROUND_OVERHEAD = 1_000  # the transitions that take as long as one round of the search


class Onward(NamedTuple):
    """The transitions out of some states, in the order of those states."""

    number: Integers
    leaving: Floats
    """Both by state."""
    targets: NDArray[np.signedinteger[Any]]
    """As states, or later as their codes or their numbers."""
    rates: Floats


class Follower:
    def __init__(self, transitions: Transitions) -> None:
        self.transitions = transitions
        self._tables: dict[Moves, tuple[Integers, Floats]] = {}

    def onward(self, states: Integers) -> Onward:
        _, first, which = np.unique(_packed(self._keys(states)), return_index=True, return_inverse=True)
        examples = states[first].tolist()
        moves = [self.transitions.of(number, counts) for number, *counts in examples]
        changes, rates = zip(*map(self._table, moves, examples), strict=True)
        sizes = np.array([len(each) for each in rates])
        number = sizes[which]
        self.transitions.budget.spend(followed=int(number.sum()) + _ROUND_OVERHEAD)
        rows = np.arange(number.sum()) + np.repeat(np.cumsum(sizes)[which] - np.cumsum(number), number)
        change, before = np.concatenate(changes)[rows], np.repeat(states, number, axis=0)
        targets = before + change[:, 1:]
        targets[:, 1 + AHEAD] += before[np.arange(len(before)), 1 + change[:, 0]] - before[:, 1 + AHEAD]
        return Onward(number, np.array([each.leaving for each in moves])[which], targets, np.concatenate(rates)[rows])

    def _keys(self, states: Integers) -> Integers:
        """Rows that are equal where `Transitions.of` gives the same moves."""
        configurations, which = np.unique(states[:, 0], return_inverse=True)
        caps, gauges = zip(*map(self.transitions.reading, configurations.tolist()), strict=True)
        counts = states[:, 1:]
        columns = [states[:, 0], np.minimum(counts, np.array(caps)[which])]
        for by_configuration in zip(*gauges, strict=True):
            slots, _, least, most = by_configuration[0]
            thresholds = np.array([gauge.threshold for gauge in by_configuration])
            columns.append((thresholds[which] - counts[:, slots].sum(axis=1)).clip(least, most))
        return np.column_stack(columns)

    def _table(self, moves: Moves, state: list[int]) -> tuple[Integers, Floats]:
        """For each transition, the count that AHEAD is to follow and then the change in the state; and its rate."""
        if moves not in self._tables:
            counts, rows = state[1:], []
            code = state[0] + sum(count * unit(slot) for slot, count in enumerate(counts))
            for step, slot in (*((step, AHEAD) for step in moves.steps), *moves.joins):
                joined = counts[slot] - counts[AHEAD]
                number, after = self.transitions.decode(code + step + joined * unit(AHEAD))
                after[AHEAD] -= joined
                rows.append([slot, number, *after])
            changes = np.array(rows, int).reshape(-1, len(state) + 1) - [0, *state]
            self._tables[moves] = changes, np.array([*moves.steps.values(), *moves.joins.values()])
        return self._tables[moves]


def _packed(rows: Integers) -> Integers:
    """A number for each row, equal only for equal rows."""
    packed = np.zeros(len(rows), int)
    for column in (rows - rows.min(axis=0)).T:
        if int(packed.max()) * (radix := int(column.max()) + 1) > 2**61:
            packed = np.unique(packed, return_inverse=True)[1]
        packed = packed * radix + column
    return packed


def in_parts(rows: int) -> Iterator[slice]:
    return (slice(start, start + _AT_ONCE) for start in range(0, rows, _AT_ONCE))


class _Seen:
    """A set of codes, as a few sorted runs of falling length."""

    def __init__(self) -> None:
        self._runs: list[Integers] = []

    def add(self, codes: Integers) -> Integers:
        """Returns those that are new."""
        new = np.sort(codes)
        new = new[np.diff(new, prepend=-1) > 0]
        for run in self._runs:
            new = new[run[np.searchsorted(run, new).clip(max=len(run) - 1)] != new]
        merged = new
        while self._runs and len(self._runs[-1]) < 2 * len(merged):
            merged = np.sort(np.append(self._runs.pop(), merged), kind="stable")
        self._runs += [merged] * bool(len(merged))
        return new


def absorption(follower: Follower, start: Integers, weights: Floats, most: list[int]) -> Absorption:
    """From the states `start` with their probabilities, where no count can pass its entry in `most`."""
    radices = (_MOST_CONFIGURATIONS, *(count + 1 for count in most))
    if math.prod(radices) >= 2**63:
        raise TooLargeError("following a job takes more states than the limit allows")
    seen, first = _Seen(), np.ravel_multi_index(tuple(start.T), radices)
    waiting, codes, parts = [seen.add(first)], [], []
    while len(frontier := np.concatenate(waiting)):
        codes.append(frontier)
        waiting = []
        for part in in_parts(len(frontier)):
            onward = follower.onward(np.column_stack(np.unravel_index(frontier[part], radices)))
            parts.append(onward._replace(targets=np.ravel_multi_index(tuple(onward.targets.T), radices)))
            waiting.append(seen.add(parts[-1].targets))
    order = np.argsort(known := np.concatenate(codes)).astype(np.int32)
    known = known[order]
    for index, onward in enumerate(parts):
        parts[index] = onward._replace(targets=order[np.searchsorted(known, onward.targets)])
    number, leaving, columns, rates = map(np.concatenate, zip(*parts, strict=True))
    del parts
    matrix = csr_array((rates, columns, np.append(0, np.cumsum(number)).astype(np.int32)), shape=(len(known),) * 2)
    initial = np.bincount(order[np.searchsorted(known, first)], weights, len(known))
    return Absorption(initial.astype(float), matrix, leaving, follower.transitions.budget)
