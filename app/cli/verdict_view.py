"""A validation on one screen: the conclusion, each method's record, and the main rows."""

import pandas as pd
from rich.text import Text

from queuecheck.cli.terminal import grid, heading, joined, paragraph
from queuecheck.model.results.result import KEYS
from queuecheck.model.spec.fields import ALL
from queuecheck.validation.results.conclusion import percent, telling_rows
from queuecheck.validation.subjects import WINDOW
from queuecheck.validation.validating import Validation
from queuecheck.validation.verdicts import VERDICTS

_MEASURED = ["simulated", "low", "high"]
_MARKS = {"agrees": " ", "differs": "*", "inconclusive": "?"}
_LINES_FOR_TABLES = 18
_LEAST_MAIN_ROWS, _MOST_WINDOWS = 5, 48


def verdicts(validation: Validation, every_row: bool) -> Text:
    table, summary = validation.table, validation.summary()
    room = max(_LINES_FOR_TABLES - len(summary), _LEAST_MAIN_ROWS)
    record, remarks, methods = method_record(summary), [], list(summary["method"])
    main, windows = _main_rows(table), validation.by_window()
    shown = table if every_row or len(table) <= room else main
    if len(windows) and len(table) > room:
        shown = table.iloc[:0]
        record.insert(0, "#", range(1, len(record) + 1))
        first = windows[windows.groupby(WINDOW).ngroup() < _MOST_WINDOWS]
        rows = _errors_side_by_side(first, WINDOW, [], methods)
        remarks.append("Each window's worst errors in %, by method number: * differs, ? inconclusive.")
    elif every_row or len(shown) <= room:
        keys = [*KEYS, *WINDOW, *_MEASURED]
        rows = grid(
            shown.filter([*keys, "method", "value", "error", "estimated_error", "verdict"]), grouped=keys, digits=4
        )
    else:
        shown = main[main.groupby(KEYS, sort=False).ngroup() < room]
        record.insert(0, "#", range(1, len(record) + 1))
        rows = _errors_side_by_side(shown, KEYS, ["simulated"], methods)
        remarks.append("Errors in %, by method number: * differs, ? inconclusive.")
    if easy := len(table) - len(telling_rows(table)):
        remarks.append(f"The counts omit {easy:,} agreements on flows and shares that every method gets right.")
    if len(shown) < len(table):
        remarks.append(f"See all {len(table):,} rows with {'' if len(windows) else '--metric NAME or '}--format csv.")
    records = grid(record, grouped=(), right=["worst"])
    return joined(
        paragraph(validation.conclusion, "bold"),
        heading(validation),
        records,
        rows,
        paragraph(" ".join(remarks), "dim"),
    )


def method_record(summary: pd.DataFrame) -> pd.DataFrame:
    places = [" ".join(key for key in keys if key != ALL) for keys in summary[KEYS].to_numpy()]
    return summary[["method", *VERDICTS]].assign(worst=summary["error"].map(percent), on=places)


def _main_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The network's response time, then each node's jobs and losses. A method with none of these shows all."""
    at_node = table["metric"].isin(["mean_jobs", "loss_probability"])
    main = at_node.where(table["node"] != ALL, table["metric"] == "mean_response")
    if table["class"].nunique() == 2:  # one class, whose rows repeat those of all
        main &= table["class"] == ALL
    rows = table[main | ~table["method"].isin(table.loc[main, "method"])]
    rank = 4 * (rows["class"] != ALL) + 2 * (rows["metric"] == "loss_probability") + (rows["node"] != ALL)
    return rows.loc[rank.sort_values(kind="stable").index]


def _errors_side_by_side(rows: pd.DataFrame, keys: list[str], more: list[str], methods: list[str]) -> Text:
    errors = rows["error"].map(percent).replace({"unmeasured": "", "infinite": "inf"}).str.rstrip("%")
    errors += rows["verdict"].map(_MARKS)
    cells = rows.assign(cell=errors).pivot(index=keys, columns="method", values="cell").reindex(columns=methods)
    cells.columns = pd.Index([f"{number} " for number in range(1, len(methods) + 1)])
    table = rows.drop_duplicates(keys)[[*keys, *more]].join(cells, on=keys)
    return grid(table, digits=4, right=list(cells.columns))
