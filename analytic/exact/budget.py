"""The limits of the exact method. They count work, never seconds, so a model is in reach on every machine or none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from queuecheck.model.errors import UnsupportedError

MOST_UNBOUNDED_QUEUES = 2
MOST_PHASES = 2_500
"""Of one level."""
MOST_LEVELS = 120_000
"""That differ from each other; those that repeat are free."""
MOST_OPERATIONS = 1.5e11
"""Σ phases³ over the levels, a measure of the dense linear algebra."""
MOST_NUMBERS = 1.8e8
"""What the solvers keep, at 8 bytes each."""
SMALL_BLOCK = 64 * 64
"""Entries up to which a dense block is quicker than a sparse one."""
_TOO_MANY = {
    "outcomes": "the model has too many different events to work out",
    "states": "the model has too many states",
    "sparse_states": "the model has too many states",
    "followed": "a job can meet too many states on its way",
    "multiplications": "too many events fall within the times asked about",
}


class TooLargeError(UnsupportedError):
    """The chain is past a limit."""


@dataclass
class Budget:
    """What one piece of work may still spend."""

    outcomes: float
    """Of events worked out by the rules. One at a node of many servers counts for more."""
    states: float
    phases: int
    followed: float
    """Transitions in the chain of a tagged job."""
    multiplications: float
    """In the matrix-vector products of a response-time distribution, or of an iteration."""
    sparse_states: float = 30_000
    """Of a chain that is not arranged in levels."""

    @classmethod
    def full(cls) -> "Budget":
        return cls(200_000, 600_000, MOST_PHASES, followed=2.5e7, multiplications=3e10, sparse_states=2e6)

    @classmethod
    def modest(cls) -> "Budget":
        """For a chain with fitted times, which only stands in for the model."""
        return cls(outcomes=60_000, states=150_000, phases=700, followed=5e6, multiplications=3e9)

    @classmethod
    def medium(cls) -> "Budget":
        """For all the means together that need a tagged job, if nobody asked for them by name."""
        return cls(outcomes=80_000, states=0, phases=0, followed=5e6, multiplications=6e9)

    @classmethod
    def small(cls) -> "Budget":
        """For all the rows together that nobody asked for by name."""
        return cls(outcomes=45_000, states=30_000, phases=150, followed=1.5e6, multiplications=5e8)

    def require(self, **amounts: float) -> None:
        for name, amount in amounts.items():
            if amount > getattr(self, name):
                raise TooLargeError(_TOO_MANY[name])

    def spend(self, **amounts: float) -> None:
        self.require(**amounts)
        for name, amount in amounts.items():
            setattr(self, name, getattr(self, name) - amount)

    def require_phases(self, phases: float, at_least: bool = False) -> None:
        if phases > self.phases:
            count = f"{phases:,.0f}" if phases < 1e9 else f"{min(phases, 1e300):.0e}"
            raise TooLargeError(
                f"the model has too many states: {'at least ' * at_least}{count} for one length of its longest queue, "
                f"where the limit is {self.phases:,}"
            )

    def require_chain(self, sizes: Sequence[int], up: int, down: int, repeating: int = 0, length: float = 0) -> None:
        """For listed levels of the given `sizes`, the longest jumps, and `length` levels of `repeating` phases."""
        require_levels(len(sizes))
        self.require_phases(max(sizes))
        up, down = (jump if length else min(jump, len(sizes)) for jump in (up, down))
        phases = np.array([*sizes, *[repeating] * (up + down)], float)
        numbers = up * (phases**2).sum() + _repeating_numbers(repeating, length, up, down)
        if (excess := max(up * down * (phases**3).sum() / MOST_OPERATIONS, numbers / MOST_NUMBERS)) > 1:
            jumps = f" and up to {max(up, down):,} jobs coming or going at once" * (max(up, down) > 1)
            raise TooLargeError(
                f"the model needs {excess:.2g} times the work allowed, with {max(sizes):,} states for one length of "
                f"its longest queue{jumps}"
            )


def _repeating_numbers(phases: int, length: float, up: int, down: int) -> float:
    """What the solvers keep for the repeating levels: some matrices, and if they end, more for each halving."""
    width = max(up, down)
    if math.isinf(length):
        return 20 * ((down if up >= 4 * down and up**3 >= down * phases else width) * phases) ** 2
    halvings = math.log2(length + 1)
    if length * (1 + up + up * down) < 10 * halvings * width**2:
        return length * up * phases**2
    return (12 + 9 * halvings) * (width * phases) ** 2


def outcome_cost(servers: int) -> float:
    """The rules look at every server of the network in each outcome."""
    return 1 + servers / 12


def require_levels(levels: int) -> None:
    if levels > MOST_LEVELS:
        raise TooLargeError(f"a queue behaves differently at {levels:,} lengths, where the limit is {MOST_LEVELS:,}")
