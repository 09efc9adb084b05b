"""The result of a simulation."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS, Result
from queuecheck.model.spec.fields import ALL, keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.sim.runs.findings import CONFIDENCE, Findings
from queuecheck.sim.runs.options import Confidence, RunOptions, checked
from queuecheck.sim.statistics.intervals import Interval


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
    rare_events: str | None = None
    """The method for rare events that the model called for, if any, and its work: "forced outages (864)"."""
    trace: pd.DataFrame | None = field(default=None, metadata={"evidence": False})
    """If asked for: one row for each visit of a job to a node."""
    options: RunOptions | None = field(default=None, metadata={"evidence": False})
    """Those of the run, without its executor. A saved result has none."""
    _findings: Findings | None = field(default=None, metadata={"evidence": False})

    def intervals(self, confidence: float = CONFIDENCE, *, controls: bool = True) -> dict[Quantity, Interval]:
        """The value and interval of each row of the whole run, at any level; also as they are without `controls`."""
        found = self.findings.intervals(checked("confidence", confidence, Confidence), controls=controls)
        return {row: found[row] for row in self._rows}

    def evidence_line(self) -> str:
        return super().evidence_line().replace("streams:", "replications:")

    def table_at(self, confidence: float) -> pd.DataFrame:
        """The whole table, with its windows, at another level of confidence."""
        return self.findings.table(self._rows, checked("confidence", confidence, Confidence))

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """Each mean and its 95% interval as they stood after so many `arrivals`."""
        looks, rows = self.findings.convergence(), self._rows
        found = [(arrivals, *row, *means[row]) for arrivals, means in looks for row in rows if row in means]
        return pd.DataFrame(found, columns=["arrivals", *KEYS, "value", "low", "high"])

    def distribution(
        self, node: str, of: str = "jobs", job_class: str = ALL, *, confidence: float = CONFIDENCE
    ) -> pd.DataFrame:
        """For the "jobs" present, the "response" or the "wait": the `probability` of X <= `x`, with its band.

        Times are kept only if the metrics include one of their percentiles, as they do by default for responses.
        """
        meter, kinds = self.findings.meter, ("jobs", "response", "wait")
        scopes = meter.columns.station_classes_at
        if (kind := keyword(of)) not in kinds:
            raise RequestError(f"of: {shown(of)} is not known; {suggest(of, kinds)}")
        if (node, ALL) not in scopes:
            raise RequestError(f"no job comes to a node {shown(node)}; {suggest(node, (name for name, _ in scopes))}")
        if (node, job_class) not in scopes:
            classes = (name for scope, name in scopes if scope == node)
            raise RequestError(f"no class {shown(job_class)} comes to {shown(node)}; {suggest(job_class, classes)}")
        if kind != "jobs" and kind not in meter.binned:
            raise RequestError(f"this run kept no {kind} times; run it with a metric such as {kind}_p95")
        if kind == "wait" and node == ALL:
            raise RequestError("waits have a distribution only at a node; name one")
        return self.findings.distribution((node, job_class), str(kind), checked("confidence", confidence, Confidence))

    @property
    def findings(self) -> Findings:
        """The sums behind the table."""
        if self._findings is None:
            raise RequestError("a saved result holds only its tables; simulate the model again")
        return self._findings

    @property
    def _rows(self) -> list[Quantity]:
        return list(dict.fromkeys(map(Quantity._make, self.table[KEYS].itertuples(index=False))))
