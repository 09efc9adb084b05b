"""What an analytic method hands back, and the result that a user gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import RequestError, UnsupportedError
from queuecheck.model.results.metrics import Quantity, quantities
from queuecheck.model.results.result import Result
from queuecheck.model.results.windows import Window
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown

Cdf = Callable[[str, str, str, Floats], Floats]
"""From a node, a class, "jobs", "response" or "wait", and points x, to P(X <= x), or an `UnsupportedError`."""

_DEFAULT_REACH = 0.999
_DEFAULT_POINTS = 200


@dataclass(frozen=True)
class Answer:
    """The values that a method can give, with their evidence."""

    values: Mapping[Quantity, float]
    solver: str | None = None
    residual: float | None = None
    iterations: int | None = None
    neglected_mass: float | None = None
    notes: tuple[str, ...] = ()
    cdf: Cdf | None = None
    estimated_errors: Mapping[Quantity, float] | None = None
    """The relative error of each value, if the method can estimate it."""
    windows: Mapping[Window, Mapping[Quantity, float]] = field(default_factory=dict)
    """Over a horizon, the values in each of its windows; `values` are then those of the whole."""
    error_bound: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Result):
    """The values that one method gives for a model, as `solve` returns them: a `table`, with its evidence.

    Example:
        >>> qc.solve(qc.load("example:pair")).value("all", "mean_jobs")
    """

    method: str
    solver: str | None = None
    """What solved the Markov chains, if there were any."""
    residual: float | None = None
    """How far the answer is from satisfying its equations."""
    iterations: int | None = None
    neglected_mass: float | None = None
    """The probability of the states that a truncation left out."""
    duration: float | None = None
    """For how long the model was followed from its start, if it was."""
    cycle: float | None = None
    """The period of the timetables, if the values are those of the long run in each part of it."""
    error_bound: float | None = None
    """Over time, the most probability that the computation can have misplaced."""
    _cdf: Cdf | None = field(default=None, metadata={"evidence": False})

    def distribution(
        self,
        node: str,
        of: Literal["jobs", "response", "wait"] = "jobs",
        job_class: str = ALL,
        at: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """The columns `x` and `probability` = P(X <= x), for the `"jobs"` present, the `"response"` or the `"wait"`.

        With no points `at`, they reach past the 99.9th percentile.
        """
        if of not in ("jobs", "response", "wait"):
            raise RequestError(f'of: {shown(of)} has no distribution; choose "jobs", "response" or "wait"')
        if Quantity(node, job_class, f"{of}_p95") not in quantities(self.model, [f"{of}_p95"]):
            raise RequestError(f"the model has no class {shown(job_class)} at a node {shown(node)}; look in .table")
        if self._cdf is None:
            raise UnsupportedError(f"{self.method} gives no distributions for this model; simulate it instead")
        cdf = self._cdf

        def probability(points: ArrayLike) -> Floats:
            return cdf(node, job_class, of, np.atleast_1d(np.asarray(points, dtype=float)))

        points = np.atleast_1d(at) if at is not None else _points(probability, whole=of == "jobs")
        return pd.DataFrame({"x": points, "probability": probability(points)})

    def __getstate__(self) -> dict[str, object]:
        # The distributions hold on to whole chains, which are too large to send between processes.
        return {**self.__dict__, "_cdf": None}


def _points(probability: Callable[[ArrayLike], Floats], whole: bool) -> Floats:
    end = 1.0
    while probability(end)[0] < _DEFAULT_REACH and end < 1e60:
        end *= 2
    while not whole and end > 1e-60 and probability(end / 2)[0] >= _DEFAULT_REACH:
        end /= 2
    points = np.linspace(0, end, _DEFAULT_POINTS + 1)
    return np.unique(points.round()) if whole else points
