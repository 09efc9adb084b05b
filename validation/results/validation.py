"""What a validation holds, whether it has just run or was read from a file."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from queuecheck.analytic.answer import Solution
from queuecheck.model.errors import AccuracyError, RequestError, UnsupportedError
from queuecheck.model.results.result import Result
from queuecheck.model.spec.spelling import shown
from queuecheck.validation.results.conclusion import by_window, conclusion_of, summary_of, when_each_holds
from queuecheck.validation.verdicts import SIMULATION, VERDICTS

Variable = Literal["jobs", "response"]
DISTRIBUTION_COLUMNS = ["method", "x", "probability", "low", "high"]
LEAST_TAIL = 1e-4
_MOST_POINTS = 60

if TYPE_CHECKING:  # the heading of every result asks whether it is a validation, and need not load the simulators
    from queuecheck.sim import Simulation


class Curves(NamedTuple):
    """What a saved validation keeps for its plots, in place of the run and the chains that they came from."""

    distributions: Mapping[tuple[str, str, str], pd.DataFrame]
    """By node, class, and "jobs" or "response"."""
    convergence: pd.DataFrame


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ValidationData(Result):
    tolerance: float
    confidence: float
    simulation: "Simulation"
    solutions: Mapping[str, Solution]
    """By method."""
    skipped: Mapping[str, str] = field(default_factory=dict)
    """Why each other method gave no answer."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The arguments that, with the model, the methods and the tolerance, fix the numbers."""
    _curves: Curves | None = field(default=None, metadata={"evidence": False})

    def counts(self) -> dict[str, int]:
        """How many rows have each verdict."""
        return {name: int((self.table["verdict"] == name).sum()) for name in VERDICTS}

    @property
    def conclusion(self) -> str:
        """Which methods can be trusted here, and the worst error of each, in a line or two. With windows, also when."""
        return "\n".join([conclusion_of(self.table, self.tolerance), *when_each_holds(self.table)])

    def by_window(self) -> pd.DataFrame:
        """For each window and method, the `verdict` on all its rows there, their counts, and their worst `error`."""
        return by_window(self.table)

    def summary(self) -> pd.DataFrame:
        """One row for each method, best first: its `verdict`, its counts, and its worst `error` and where.

        The counts leave out the flows and shares that every method gets right.
        """
        return summary_of(self.table)

    def _heading(self) -> list[str]:
        return [*self.conclusion.splitlines(), *super()._heading()]

    @property
    def arguments(self) -> dict[str, Any]:
        """The `options`, with the tolerance and each method by its name."""
        return {"methods": [*self.solutions, *self.skipped], "tolerance": self.tolerance, **self.options}

    @property
    def convergence(self) -> pd.DataFrame:
        """Each simulated mean and its interval as they stood after so many `arrivals`."""
        return (self._curves or self.simulation).convergence

    def distribution(self, node: str, of: Variable, job_class: str) -> pd.DataFrame:
        """P(X <= x) by the simulation and by each method that gives it, at the same points."""
        if self._curves:
            if (node, job_class, of) not in self._curves.distributions:
                raise RequestError(
                    f"the saved results have no distribution of {of} at {shown(node)}; "
                    f"validate again with the metric {of}_p95, and plot that run"
                )
            return self._curves.distributions[node, job_class, of]
        measured = thinned(self.simulation.distribution(node, of, job_class))
        tables = [measured.assign(method=SIMULATION)]
        for method, solution in self.solutions.items():
            with suppress(UnsupportedError, AccuracyError):
                solved = solution.distribution(node, of, job_class, at=measured["x"].to_numpy(float))
                tables.append(solved.assign(method=method))
        return pd.concat(tables, ignore_index=True)[DISTRIBUTION_COLUMNS]


def thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Points spread evenly in x and in probability, up to where the tail is too thin to measure."""
    table = table.iloc[: int((table["probability"] < 1 - LEAST_TAIL).sum()) + 1]
    evenly = [
        np.searchsorted(column, np.linspace(column[0], column[-1], _MOST_POINTS // 2))
        for column in table[["x", "probability"]].to_numpy(float).T
    ]
    return table if len(table) <= _MOST_POINTS else table.iloc[np.unique(np.minimum(evenly, len(table) - 1))]
