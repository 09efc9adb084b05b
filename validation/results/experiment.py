"""What an experiment holds: the results at many points, such as those of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from queuecheck.model.results.result import Result
from queuecheck.validation.results.conclusion import conclusion_of

OK, UNTRUSTED, UNSTABLE, UNSUPPORTED = "ok", "untrusted", "unstable", "unsupported"
INVALID, FAILED, NOT_RUN = "invalid", "failed", "not run"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExperimentData(Result):
    """Where a method gave no answer, its row has a `status` other than "ok" and a `reason`."""

    tolerance: float
    seed: int | None
    """None if nothing was simulated."""
    engine: str | None
    points: int
    reused: int
    """How many of the points were taken from saved results."""
    interrupted: bool
    """Whether some points were not run."""
    runs: pd.DataFrame
    """The evidence of each method and of the simulation, at each point."""
    options: Mapping[str, Any]
    """The arguments that settle the numbers, with each method by its name."""

    @property
    def conclusion(self) -> str:
        """Which methods can be trusted at every point where they were judged, and the worst error of each."""
        return conclusion_of(self.table, self.tolerance, " at all points judged")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SweepData(ExperimentData):
    vary: Mapping[str, tuple[Any, ...]]
    """The values of each varied parameter, by its column in the table."""
