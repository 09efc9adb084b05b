"""What can be asked of any kind of run, once it has results."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from typing import NamedTuple, Protocol

import pandas as pd

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import SimulationError
from queuecheck.model.results.metrics import Quantity, is_metric
from queuecheck.model.results.result import interval_table
from queuecheck.model.results.windows import Window, with_windows
from queuecheck.sim.runs.engines import Opener
from queuecheck.sim.runs.progress import Report
from queuecheck.sim.runs.trace import Visits
from queuecheck.sim.statistics.columns import Scope
from queuecheck.sim.statistics.intervals import Interval
from queuecheck.sim.statistics.meter import Meter
from queuecheck.sim.statistics.ratios import is_share

METHOD = "simulation"
CONFIDENCE = 0.95
Intervals = dict[Quantity, Interval]


class Effort(NamedTuple):
    """The fields of `Simulation` with these names."""

    streams: int
    arrivals: int
    warm_up: int
    duration: float
    controls: int = 0
    rare_events: str | None = None


class Findings(ABC):
    @property
    @abstractmethod
    def meter(self) -> Meter: ...

    @property
    @abstractmethod
    def effort(self) -> Effort: ...

    @property
    @abstractmethod
    def reasons_to_distrust(self) -> list[str]: ...

    @abstractmethod
    def intervals(
        self, confidence: float, wanted: Collection[Quantity] | None = None, *, controls: bool = True
    ) -> Intervals:
        """For the whole run: the means, a user's quantities, and the percentiles that are `wanted`, by default all."""

    def window_intervals(
        self, confidence: float, wanted: Collection[Quantity] | None = None
    ) -> dict[Window, Intervals]:
        return {}

    @abstractmethod
    def leave_one_out(self) -> list[dict[Quantity, Floats]]:
        """Each mean from all the run's independent parts, and then without each: crude, and with control variates."""

    def allowance(self, quantity: Quantity, value: float) -> float:
        """How far what the run has met too seldom could move a mean."""
        return 0.0

    @abstractmethod
    def distribution(self, scope: Scope, of: str, confidence: float) -> pd.DataFrame: ...

    @abstractmethod
    def convergence(self) -> list[tuple[int, Intervals]]:
        """The means as they stood after so many arrivals."""

    @abstractmethod
    def without_trace(self) -> tuple["Findings", list[Visits]]:
        """A lighter copy, and each replication's visits."""

    def table(self, rows: Sequence[Quantity], confidence: float, whole: Intervals | None = None) -> pd.DataFrame:
        """The `rows` for the whole run, if they are not known already, and for each window."""

        def tabled(found: Intervals) -> pd.DataFrame:
            return interval_table(METHOD, {row: _possible(row, found[row]) for row in rows})

        windows = {window: tabled(found) for window, found in self.window_intervals(confidence).items()}
        return with_windows(tabled(whole or self.intervals(confidence)), windows)

    def widest(self, targets: Collection[Quantity]) -> tuple[float, Quantity | None]:
        """The largest relative half-width among the `targets`, and whose it is.

        A window that is quieter than the whole run is measured against the whole, or an empty night would never do.
        """
        whole = self.intervals(CONFIDENCE, set(targets))
        widths: dict[Quantity, float] = {}
        parts: list[Mapping[Quantity, Interval]] = [whole, *self.window_intervals(CONFIDENCE, set(targets)).values()]
        for target in targets:
            overall = abs(whole.get(target, (0.0,))[0])
            for part in parts:
                value, low, high = part.get(target, (0.0, 0.0, math.inf))
                if high != low and (part is whole or not math.isnan(value)):
                    scale = max(abs(value), overall)
                    width = (high - low) / 2 / scale if 0 < scale < math.inf and high > low else math.inf
                    widths[target] = max(width, widths.get(target, 0.0))
        worst = max(widths, key=widths.__getitem__, default=None)
        return (widths[worst] if worst else 0.0), worst


def _possible(row: Quantity, interval: Interval) -> Interval:
    """The last check of a value: no negative count or time, and no share above 1, beyond rounding."""
    if not is_metric(row.metric):
        return interval
    top = 1.0 if is_share(row.metric) else math.inf
    if interval[0] < -1e-6 or interval[0] > top + 1e-6:
        raise SimulationError(
            f"the run gave {interval[0]:.6g} for {row.metric} at node {row.node!r}, which is impossible, so the "
            "simulator has a bug; please report it, with the model"
        )
    value, low, high = (min(max(each, 0.0), top) for each in interval)
    return value, low, high


class Run(Protocol):
    @property
    def opener(self) -> Opener: ...

    @property
    def precision(self) -> float | None: ...

    @property
    def steady(self) -> bool:
        """Whether it asks for the long run, which an overloaded model does not have."""

    @property
    def most_workers(self) -> int:
        """How many it is worth starting."""

    def finish(self, executor: Executor, report: Report) -> Findings: ...

    def so_far(self) -> Findings | None:
        """After Ctrl-C: what there is, if anything."""
