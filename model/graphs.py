"""Small facts about the graphs in a description: routes between nodes, and changes between phases."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.gth import class_vectors

T = TypeVar("T", bound=Hashable)


def reachable(starts: Iterable[T], onward: Callable[[T], Iterable[T]]) -> set[T]:
    """The starts, and all that can be reached from them."""
    found = set(starts)
    frontier = list(found)
    while frontier:
        for item in onward(frontier.pop()):
            if item not in found:
                found.add(item)
                frontier.append(item)
    return found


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
