"""The transitions that lead into a set of states from outside it: the start of a run, or the choice of a job."""

from collections.abc import Callable
from typing import Any

from scipy.sparse import coo_array

from queuecheck.analytic.exact.state_space.census import Census
from queuecheck.analytic.exact.state_space.reachable import Reachable, all_moves, steps_of, targets_of
from queuecheck.analytic.exact.state_space.transitions import Transitions
from queuecheck.model.arrays import Floats, Integers


class Entry:
    """It adds to `states` the targets of the transitions from `rows`, which may first be `reduced`."""

    def __init__(
        self,
        transitions: Transitions,
        rows: Integers,
        states: Reachable,
        reduced: Callable[[Integers], Integers] | None = None,
    ) -> None:
        self.transitions, self._states = transitions, states
        self._steps = steps_of(transitions, moves := all_moves(transitions, rows))
        transitions.budget.spend(followed=len(self._steps.states))
        targets = targets_of(transitions, rows, self._steps)
        self.census, self._targets = (
            Census.of(transitions, rows, moves),
            states.add(reduced(targets) if reduced else targets),
        )

    def rates(self, scales: Floats | None = None) -> Any:
        """The sparse matrix from the rows to the states. The rates of each actor may be scaled."""
        rates, shape = self.transitions.scaled_rates(scales), (len(self.census.rows), len(self._states.rows))
        return coo_array((rates[self._steps.numbers], (self._steps.states, self._targets)), shape=shape).tocsr()
