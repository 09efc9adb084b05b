"""Which rows of a table a plot shows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Quantity, check_metrics
from queuecheck.model.results.result import KEYS
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown, suggest

Names = str | Iterable[str] | None
T = TypeVar("T")
_FEW = 12


def selected(table: pd.DataFrame, metric: Names, node: Names) -> pd.DataFrame:
    """The rows with the metrics and nodes named, where any are."""
    nodes = [node] if isinstance(node, str) else node
    for column, names in (("metric", None if metric is None else check_metrics(metric)), ("node", nodes)):
        if names is None:
            continue
        names, known = list(names), list(table[column].unique())
        for name in names:
            if name not in known:
                raise RequestError(
                    f"the results have no rows to plot for {column} {shown(name)}; {suggest(name, known)}"
                )
        table = table[table[column].isin(names)]
    if table.empty:
        raise RequestError("the results have no numbers to plot; their notes and marked rows say why")
    return table


def quantities_in(table: pd.DataFrame) -> list[Quantity]:
    return [Quantity(*row) for row in table[KEYS].drop_duplicates().itertuples(index=False)]


def rows_for(table: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    return table[(table[KEYS] == list(quantity)).all(axis=1)]


def headline(
    table: pd.DataFrame, metric: Names, node: Names, options: Mapping[str, Any] | None = None
) -> list[Quantity]:
    """What was named here or in a run's `options`, or else the network's response time and each node's jobs.

    Classes are shown if they are few.
    """
    found = quantities_in(selected(table, metric, node))
    if metric is None and not (options and options.get("metrics")):
        response = [q for q in found if q.metric == "mean_response" and (q.node == ALL or node is not None)]
        jobs = [q for q in found if q.metric == "mean_jobs" and (q.node != ALL or node is not None)]
        found = response + jobs or found
    found.sort(key=lambda quantity: quantity.node != ALL)
    return found if len(found) <= _FEW else [q for q in found if q.job_class == ALL] or found


def at_most(items: Sequence[T], most: int, what: str) -> tuple[Sequence[T], list[str]]:
    """The first items, and a remark for the figure if there were more."""
    remark = f"The first {most} of {len(items):,} {what}; name a metric or nodes to see others"
    return items[:most], [remark] if len(items) > most else []
