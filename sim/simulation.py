"""The result of a simulation."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS, Result
from queuecheck.model.spec.fields import ALL, keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.sim.runs.options import Confidence, checked
from queuecheck.sim.runs.output import CONFIDENCE, Output
from queuecheck.sim.statistics.intervals import Interval

METHOD = "simulation"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Simulation(Result):
    """What `simulate` returns: measured values with their 95% intervals in `low` and `high`, and their evidence.

    Example:
        >>> result = qc.simulate(qc.load("example:pair"), arrivals=100_000)
        >>> result.trustworthy, result.table, result.intervals(0.99)
    """

    engine: str
    seed: int
    streams: int
    """The number of replications: independent sample paths."""
    arrivals: int
    """Jobs from outside, over all replications, the warm-up included."""
    warm_up: int
    """Those of them that came before measuring began."""
    duration: float
    """The simulated time that was measured, over all replications."""
    controls: int
    """How many control variates narrowed the intervals."""
    trustworthy: bool
    """If not, `notes` says why."""
    interrupted: bool = False
    """Whether Ctrl-C ended the run."""
    trace: pd.DataFrame | None = field(default=None, metadata={"evidence": False})
    """If asked for: one row for each visit of a job to a node."""
    _output: Output | None = field(default=None, metadata={"evidence": False})

    def intervals(self, confidence: float = CONFIDENCE, *, controls: bool = True) -> dict[Quantity, Interval]:
        """The value and the ends of the interval for each row, at any level; also as they are without `controls`."""
        found = self._observed.intervals(checked("confidence", confidence, Confidence), controls=controls)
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
        meter, kinds = self._observed.history.observer.meter, ("jobs", "response")
        scopes = meter.columns.station_classes_at
        if (kind := keyword(of)) not in kinds:
            raise RequestError(f"of: {shown(of)} is not known; {suggest(of, kinds)}")
        if (node, ALL) not in scopes:
            raise RequestError(f"no job comes to a node {shown(node)}; {suggest(node, (name for name, _ in scopes))}")
        if (node, job_class) not in scopes:
            classes = (name for scope, name in scopes if scope == node)
            raise RequestError(f"no class {shown(job_class)} comes to {shown(node)}; {suggest(job_class, classes)}")
        if kind == "response" and kind not in meter.binned:
            raise RequestError("this run kept no response times; run it with a metric such as response_p95")
        return self._observed.distribution((node, job_class), str(kind), checked("confidence", confidence, Confidence))

    @property
    def _observed(self) -> Output:
        if self._output is None:
            raise RequestError("a saved result holds only its tables; simulate the model again")
        return self._output
