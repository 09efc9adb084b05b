"""What a study holds: each method's error on every random network, and its summaries."""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np
import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.spec import limits
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.validation.results.experiment import ExperimentData
from queuecheck.validation.verdicts import SIMULATION, VERDICTS

STUDY_TITLE = "Accuracy over random networks"
TRAITS = ("size", "load", "outage")
Ranges = dict[str, tuple[float, float]]
THESIS_RANGES: Ranges = {
    "failure_rate": (0.001, 0.01),
    "repair_ratio": (1.0, 10.0),  # repair rate / failure rate
    "arrival_rate": (0.1, 3.0),  # from outside, at every node
    "exit_probability": (0.1, 0.5),
    "capacity_ratio": (1.1, 3.0),  # service rate × availability / total arrival rate
}
_GROUPS = 3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StudyData(ExperimentData):
    metric: str

    def errors(self) -> pd.DataFrame:
        """One row for each network and method. Where each node was judged, it is that of the worst node."""
        return errors_in(self.table)

    def summary(self, by: str | None = "size") -> pd.DataFrame:
        """Each method's absolute errors and verdicts by "size", "load" or "outage", or over all networks for None."""
        if by is not None and by not in TRAITS:
            raise RequestError(f"by: {shown(by)} is not a trait of the networks; {suggest(by, TRAITS)}")
        rows = self.errors()
        rows["method"] = pd.Categorical(rows["method"], rows["method"].unique())
        if by in ("load", "outage"):
            rows[by] = _thirds(rows[by], self.table.drop_duplicates(["size", "network"])[by].dropna())
        rows = rows.assign(absolute=rows["error"].abs(), **{name: rows["verdict"] == name for name in VERDICTS})
        summary = rows.groupby([by, "method"] if by else ["method"], observed=True).agg(
            networks=("absolute", "size"),
            mean_error=("absolute", "mean"),
            worst_error=("absolute", "max"),
            **{name: (name, "sum") for name in VERDICTS},
        )
        return summary.reset_index().astype({"method": object})

    def worst(self, count: int = 3) -> pd.DataFrame:
        """The rows of `errors` for each method's `count` worst networks."""
        require_count("count", count, 1, limits.SWEEP_POINTS)
        rows = self.errors()
        ranked = rows.sort_values("error", key=np.abs, ascending=False, kind="stable")
        order = {method: position for position, method in enumerate(rows["method"].unique())}
        kept = ranked.groupby("method").head(count)
        return kept.sort_values("method", key=lambda names: names.map(order), kind="stable", ignore_index=True)

    def _heading(self) -> list[str]:
        return [STUDY_TITLE, self.evidence_line(), *self.notes]


def errors_in(table: pd.DataFrame) -> pd.DataFrame:
    rows = table[(table["method"] != SIMULATION) & table["error"].notna()]
    worst = rows["error"].abs().groupby([rows["size"], rows["network"], rows["method"]], sort=False).idxmax()
    return rows.loc[worst].drop(columns=["class", "status", "reason"]).reset_index(drop=True)


def _thirds(values: pd.Series[float], of_networks: pd.Series[float]) -> pd.Categorical:
    """Groups with about as many networks in each, named by their least and greatest values."""
    ordered = np.unique(of_networks)
    groups = np.array_split(ordered, min(_GROUPS, len(ordered)))
    names = [" to ".join(dict.fromkeys(f"{float(f'{end:.3g}'):g}" for end in group[[0, -1]])) for group in groups]
    positions = np.searchsorted([group[-1] for group in groups], values)
    return pd.Categorical([names[position] for position in positions], list(dict.fromkeys(names)))


def require_count(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise RequestError(f"{name}: {shown(value)} is not allowed; give a whole number from {least} to {most:,}")
    return int(value)
