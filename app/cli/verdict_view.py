"""A validation as the terminal shows it: the main rows in full, and a count of the verdicts on all of them."""

import pandas as pd
from rich.text import Text

from queuecheck.cli.terminal import grid, heading, joined
from queuecheck.model.results.result import KEYS
from queuecheck.model.spec.fields import ALL
from queuecheck.validation.validating import Validation
from queuecheck.validation.verdicts import verdict_counts

_MEASURED = [*KEYS, "simulated", "low", "high"]
_FEW_ROWS = 25


def verdicts(validation: Validation, every_row: bool) -> Text:
    table = validation.table
    shown = table if every_row or len(table) <= _FEW_ROWS else _main_rows(table)
    hidden = len(table) - len(shown)
    return joined(
        heading(validation, validation.simulation),
        grid(shown[[*_MEASURED, "method", "value", "error", "verdict"]], grouped=_MEASURED, digits=4),
        grid(_summary(table), grouped=()),
        f"The counts include {hidden} more rows; see them with --metric NAME or --format csv." if hidden else "",
    )


def _main_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The jobs and losses at each node and the network's response time. A method with none of these shows all."""
    at_node = table["metric"].isin(["mean_jobs", "loss_probability"])
    main = at_node.where(table["node"] != ALL, table["metric"] == "mean_response")
    return table[main | ~table["method"].isin(table.loc[main, "method"])]


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    summary = verdict_counts(table, ["method"]).drop(columns="worst_error")
    differing = table[table["verdict"] == "differs"].groupby("method")["metric"].unique().map(", ".join)
    summary["differs on"] = summary["method"].map(differing)
    return summary if summary["differs"].any() else summary.drop(columns="differs on")
