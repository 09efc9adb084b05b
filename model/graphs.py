"""Small facts about the graphs in a description: routes between nodes, and changes between phases."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable, KeysView, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.gth import class_vectors

T = TypeVar("T", bound=Hashable)


def reachable(starts: Iterable[T], onward: Callable[[T], Iterable[T]]) -> KeysView[T]:
    """The starts, and all that can be reached from them, the nearest first."""
    found = dict.fromkeys(starts)
    frontier = deque(found)
    while frontier:
        for item in onward(frontier.popleft()):
            if item not in found:
                found[item] = None
                frontier.append(item)
    return found.keys()


def a_cycle(onward: Mapping[T, Iterable[T]]) -> list[T]:
    """The items on one cycle, in order; empty if there is none."""
    try:
        TopologicalSorter(onward).prepare()
    except CycleError as error:
        return list(reversed(error.args[1][1:]))
    return []


def require_connected(changes: Floats) -> None:
    """Otherwise the long run would depend on the phase in which it started."""
    phases = set(range(len(changes)))
    for matrix, words in ((changes, "be reached from"), (changes.T, "lead to")):
        onward = [np.flatnonzero(row).tolist() for row in matrix]
        if missed := phases - reachable([0], onward.__getitem__):
            raise ValueError(f"phase {min(missed) + 1} cannot {words} phase 1; let every phase lead to every other")


def phase_shares(changes: Floats) -> Floats:
    """The long-run share of each phase, from the rates or probabilities of change. The diagonal is ignored."""
    return class_vectors(changes)[0]
