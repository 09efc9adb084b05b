"""The limits of the exact method. They count work, never seconds, so a model is in reach on every machine or none."""

from dataclasses import dataclass

from queuecheck.model.errors import UnsupportedError

MOST_UNBOUNDED_QUEUES = 2
MOST_PHASES = 2_500
"""Of one level."""
MOST_LEVELS = 120_000
"""That differ from each other; those that repeat are free."""
MOST_OPERATIONS = 1.5e11
"""Σ phases³ over the levels, a measure of the dense linear algebra."""
MOST_NUMBERS = 1.4e8
"""Σ phases² over the levels: what elimination keeps, at 8 bytes each."""


class TooLargeError(UnsupportedError):
    """The chain is past a limit."""


@dataclass
class Budget:
    """What one piece of work may still spend."""

    outcomes: float
    """Of events worked out by the rules. One at a node of many servers counts for more."""
    states: float
    multiplications: float = 0
    """In the matrix-vector products of a response-time distribution."""

    @classmethod
    def full(cls) -> "Budget":
        return cls(outcomes=200_000, states=600_000, multiplications=2e10)

    @classmethod
    def small(cls) -> "Budget":
        """For rows that nobody asked for by name."""
        return cls(outcomes=12_000, states=60_000, multiplications=2e8)

    def spend(self, outcomes: float = 0, states: float = 0, multiplications: float = 0) -> None:
        self.outcomes -= outcomes
        self.states -= states
        self.multiplications -= multiplications
        if self.outcomes < 0:
            raise TooLargeError("the chain has more different transitions than the limit allows")
        if self.states < 0:
            raise TooLargeError("the chain has more states than the limit allows")
        if self.multiplications < 0:
            raise TooLargeError("the response time spans more events than the limit allows")


def require_phases(phases: float, at_least: bool = False) -> None:
    if phases > MOST_PHASES:
        count = f"{phases:,.0f}" if phases < 1e9 else f"{min(phases, 1e300):.0e}"
        raise TooLargeError(
            f"a level of the chain has {'at least ' * at_least}{count} phases, and the limit is {MOST_PHASES:,}"
        )


def require_levels(levels: int, operations: float, numbers: float) -> None:
    if levels > MOST_LEVELS:
        raise TooLargeError(f"the chain has {levels:,} different levels, and the limit is {MOST_LEVELS:,}")
    if operations > MOST_OPERATIONS or numbers > MOST_NUMBERS:
        excess = max(operations / MOST_OPERATIONS, numbers / MOST_NUMBERS)
        raise TooLargeError(f"the chain's {levels:,} different levels need {excess:.2g} times the work allowed")
