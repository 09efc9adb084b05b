"""The result of a simulation."""

import numbers
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS, Result
from queuecheck.model.spec.fields import ALL, keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.sim.runs.output import CONFIDENCE, Output
from queuecheck.sim.statistics.estimates import Interval

METHOD = "simulation"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """Measured values with their 95% intervals in `low` and `high`."""

    engine: str
    seed: int
    streams: int
    """Independent sample paths."""
    arrivals: int
    """Jobs from outside, over all streams, the warm-up included."""
    warm_up: int
    """Those of them that came before measuring began."""
    duration: float
    """The simulated time that was measured, over all streams."""
    controls: int
    """How many drift controls narrowed the intervals."""
    trustworthy: bool
    """If not, `notes` says why."""
    interrupted: bool = False
    """Whether Ctrl-C ended the run."""
    trace: pd.DataFrame | None = field(default=None, metadata={"evidence": False})
    """If asked for: one row for each visit of a job to a node."""
    _output: Output | None = field(default=None, metadata={"evidence": False})

    def intervals(self, confidence: float = CONFIDENCE, *, controls: bool = True) -> dict[Quantity, Interval]:
        """The value and the ends of the interval for each row, at any level; also as they are without `controls`."""
        found = self._observed.intervals(_level(confidence), controls=controls)
        return {key: found[key] for key in map(Quantity._make, self.table[KEYS].itertuples(index=False))}

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """Each mean and its 95% interval as they stood after so many `arrivals`."""
        every = self._observed.convergence()
        return every[every["metric"].isin(self.table["metric"])].reset_index(drop=True)

    def distribution(
        self, node: str, of: str = "jobs", job_class: str = ALL, *, confidence: float = CONFIDENCE
    ) -> pd.DataFrame:
        """For the "jobs" present or the "response" time: the `probability` of X <= `x`, with its `low` and `high`.

        Response times are kept only if the metrics include one of their percentiles, as they do by default.
        """
        observer, kinds = self._observed.estimates.observer, ("jobs", "response")
        places = observer.columns.pairs_at
        if (kind := keyword(of)) not in kinds:
            raise RequestError(f"of: {shown(of)} is not known; {suggest(of, kinds)}")
        if (node, ALL) not in places:
            raise RequestError(f"no job comes to a node {shown(node)}; {suggest(node, (name for name, _ in places))}")
        if (node, job_class) not in places:
            classes = (name for place, name in places if place == node)
            raise RequestError(f"no class {shown(job_class)} comes to {shown(node)}; {suggest(job_class, classes)}")
        if kind == "response" and not observer.keeps_responses:
            raise RequestError("this run kept no response times; run it with a metric such as response_p95")
        return self._observed.distribution((node, job_class), str(kind), _level(confidence))

    @property
    def _observed(self) -> Output:
        if self._output is None:
            raise RequestError("a saved result holds only its tables; simulate the model again")
        return self._output


def _level(confidence: object) -> float:
    if isinstance(confidence, bool) or not isinstance(confidence, numbers.Real) or not 0 < float(confidence) < 1:
        raise RequestError(f"confidence: {shown(confidence)} is not allowed; give a share below 1, such as 0.99")
    return float(confidence)
