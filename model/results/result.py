"""The shape of a result table, and the base of every result."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from html import escape
from typing import Any

import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Model, Quantity
from queuecheck.model.spec.fields import ALL

KEYS = ["node", "class", "metric"]
COLUMNS = [*KEYS, "method", "value"]


def value_table(method: str, values: Mapping[Quantity, float]) -> pd.DataFrame:
    return pd.DataFrame([(*quantity, method, float(value)) for quantity, value in values.items()], columns=COLUMNS)


def interval_table(method: str, intervals: Mapping[Quantity, tuple[float, float, float]]) -> pd.DataFrame:
    """From (value, low, high) for each quantity."""
    rows = [(*quantity, method, *map(float, interval)) for quantity, interval in intervals.items()]
    return pd.DataFrame(rows, columns=[*COLUMNS, "low", "high"])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A tidy table with the model that it describes. Subclasses add their evidence as fields."""

    model: Model
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    """What a reader should know before relying on the numbers."""

    def value(self, node: str, metric: str, job_class: str = ALL, *, at: float | None = None) -> float:
        """One number from the table: for the whole run, or for the window that holds the time `at`."""
        rows = self.table[(self.table[KEYS] == [node, job_class, metric]).all(axis=1)]
        if "start" in rows:
            rows = rows[rows["start"].isna() if at is None else (rows["start"] <= at) & (at < rows["end"])]
        elif at is not None:
            raise RequestError("at: this result has no windows; ask for them with window")
        found = rows["value"]
        if len(found) != 1:
            raise RequestError(f"{len(found)} rows hold {metric} of class {job_class!r} at {node!r}; look in .table")
        return float(found.iloc[0])

    def evidence(self) -> dict[str, Any]:
        """The fields that are single numbers or words, as JSON output holds them."""
        values = {
            field.name: getattr(self, field.name) for field in fields(self) if field.metadata.get("evidence", True)
        }
        return {name: value for name, value in values.items() if value is None or isinstance(value, str | int | float)}

    def evidence_line(self) -> str:
        """The evidence in words, for the heading of a table."""
        facts = {name: value for name, value in self.evidence().items() if value is not None}
        if not facts.get("interrupted"):
            facts.pop("interrupted", None)
        return ", ".join(f"{name.replace('_', ' ')}: {_brief(value)}" for name, value in facts.items())

    def _heading(self) -> list[str]:
        return [line for line in (self.model.name, self.evidence_line(), *self.notes) if line]

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), repr(self.table)])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._heading())
        table = self.table.to_html(index=False, max_rows=120, na_rep="")
        # The classes keep a notebook from reading a name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{lines}{table}</div>'


def _brief(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
