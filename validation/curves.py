"""The distributions and the convergence behind a validation, whether it has just run or was read from a file."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from queuecheck.model.errors import AccuracyError, RequestError, UnsupportedError
from queuecheck.model.spec.spelling import shown
from queuecheck.validation.experiments.points import SIMULATION
from queuecheck.validation.validating import Validation

DISTRIBUTION_COLUMNS = ["method", "x", "probability", "low", "high"]
CONVERGENCE_COLUMNS = ["arrivals", "node", "class", "metric", "value", "low", "high"]
LEAST_TAIL = 1e-4
_MOST_POINTS = 60


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SavedValidation(Validation):
    """It holds the curves that plots need, in place of the run and the chains that they came from."""

    distributions: Mapping[tuple[str, str, str], pd.DataFrame]
    """By node, class, and "jobs" or "response"."""
    convergence: pd.DataFrame


def convergence_of(validation: Validation) -> pd.DataFrame:
    return validation.convergence if isinstance(validation, SavedValidation) else validation.simulation.convergence


def distribution_of(validation: Validation, node: str, job_class: str, of: str) -> pd.DataFrame:
    """P(X <= x) by the simulation and by each method that gives it, at the same points."""
    if isinstance(validation, SavedValidation):
        if (node, job_class, of) not in validation.distributions:
            raise RequestError(
                f"the saved results have no distribution of {of} at {shown(node)}; "
                f"validate again with the metric {of}_p95, and plot that run"
            )
        return validation.distributions[node, job_class, of]
    measured = _thinned(validation.simulation.distribution(node, of, job_class))
    tables = [measured.assign(method=SIMULATION)]
    for method, solution in validation.solutions.items():
        with suppress(UnsupportedError, AccuracyError):
            solved = solution.distribution(node, of, job_class, at=measured["x"].to_numpy(float))
            tables.append(solved.assign(method=method))
    return pd.concat(tables, ignore_index=True)[DISTRIBUTION_COLUMNS]


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Points spread evenly in x and in probability, up to where the tail is too thin to measure."""
    table = table.iloc[: int((table["probability"] < 1 - LEAST_TAIL).sum()) + 1]
    evenly = [
        np.searchsorted(column, np.linspace(column[0], column[-1], _MOST_POINTS // 2))
        for column in table[["x", "probability"]].to_numpy(float).T
    ]
    return table if len(table) <= _MOST_POINTS else table.iloc[np.unique(np.minimum(evenly, len(table) - 1))]
