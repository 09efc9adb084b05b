"""Sweeps and studies as the terminal shows them."""

import pandas as pd
from rich.text import Text

from queuecheck.cli.terminal import grid, heading, joined, paragraph
from queuecheck.cli.verdict_view import method_record
from queuecheck.model.results.result import KEYS
from queuecheck.model.spec.fields import ALL
from queuecheck.validation.experiments.study import Study
from queuecheck.validation.experiments.sweep import Sweep
from queuecheck.validation.results.conclusion import summary_of
from queuecheck.validation.results.experiment import OK, UNTRUSTED
from queuecheck.validation.results.study import TRAITS
from queuecheck.validation.verdicts import SIMULATION

_FEW_ROWS = 40
_MEASURED = ["simulated", "low", "high"]


def sweep_view(sweep: Sweep, every_row: bool) -> Text:
    table, varied = sweep.table, list(sweep.vary)
    shown = table if every_row or len(table) <= _FEW_ROWS else table[_is_main(table)]
    hidden = len(table) - len(shown)
    summary = Text()
    if "verdict" in table and table["verdict"].notna().any():
        # The simulation's own row says nothing more where a method stands beside it.
        beside = shown.duplicated([*varied, *KEYS], keep=False) & shown["value"].notna()
        dropped = beside & (shown["method"] == SIMULATION)
        untrusted = (dropped & (shown["status"] == UNTRUSTED)).shift(fill_value=False)
        shown = shown.assign(status=shown["status"].mask(untrusted, UNTRUSTED))[~dropped]
        columns = [*_MEASURED, "method", "value", "error", "verdict"]
        summary = grid(method_record(summary_of(table)), grouped=(), right=["worst"])
    else:
        columns = ["method", "value", *(["low", "high"] if "low" in table else [])]
    marks = ["status"] if (shown["status"] != OK).any() else []
    shown = shown.assign(
        status=shown["status"].where(shown["status"] != OK, None),
        **{name: shown[name].map(_written) for name in varied},
    )
    return joined(
        paragraph(sweep.conclusion, "bold"),
        heading(sweep),
        grid(shown[[*varied, *KEYS, *columns, *marks]], grouped=[*varied, *KEYS, *_MEASURED], digits=4),
        summary,
        f"There are {hidden:,} more rows; see them with --metric NAME or --format csv." if hidden else "",
    )


def _is_main(table: pd.DataFrame) -> "pd.Series[bool]":
    """The network's response time and the marked rows. A method with no such time shows its jobs, or else all."""
    main = (table["node"] == ALL) & (table["metric"] == "mean_response")
    for fallback in (table["metric"] == "mean_jobs", table["metric"].notna()):
        main |= fallback & ~table["method"].isin(table.loc[main, "method"])
    return main | table["value"].isna()


def _written(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def study_view(study: Study) -> Text:
    summaries = [study.summary(trait) for trait in TRAITS]
    worst = study.worst(1)[["method", "size", "network", "load", "outage", "node", "error", "verdict"]]
    return joined(
        paragraph(study.conclusion, "bold"),
        heading(study),
        *(grid(summary, grouped=TRAITS) for summary in summaries),
        "The worst network for each method:",
        grid(worst, grouped=(), digits=3),
    )
