"""What the verdicts come to: which methods can be trusted, and the worst error of each."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from queuecheck.model.results.result import KEYS
from queuecheck.validation.subjects import WINDOW, in_windows
from queuecheck.validation.verdicts import VERDICTS, Verdict

_FLOWS_AND_SHARES = ("throughput", "utilisation", "availability", "starved")
_VERBS = {"holds": "agrees", "fails": "differs"}
_MOST_SPANS, _MOST_OPEN = 5, 3
_WORST_ROW = ["node", "class", "metric", "start", "end"]
SUMMARY_COLUMNS = ["method", "verdict", *VERDICTS, "error"]


def telling_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The judged rows, less the flows and shares that every method gets right.

    Those mostly follow from the conservation of work, and would let a method that is far off on every queue count
    more agreements than differences. A method that gives nothing else keeps them.
    """
    judged = table[table["verdict"].notna()]
    # The columns before `method` say which number a row is about: the point, the window and the quantity.
    keys = {*judged.columns[: list(judged.columns).index("method")], *KEYS, "start", "end"} & {*judged.columns}
    agreements = (judged["verdict"] == "agrees").groupby([judged[name] for name in keys], dropna=False, sort=False)
    easy = judged["metric"].isin(_FLOWS_AND_SHARES) & agreements.transform("all")
    return judged[~easy | ~judged["method"].isin(judged.loc[~easy, "method"])]


def summary_of(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each method, best first: its `verdict`, its counts, and its worst `error` and where."""
    place = [name for name in _WORST_ROW if name in table]
    rows: list[list[Any]] = []
    for method, own in telling_rows(table).groupby("method", sort=False):
        counts = [int((own["verdict"] == name).sum()) for name in VERDICTS]
        verdict = overall(own["verdict"])
        # Where the interval is wide and holds the value, the error is the simulation's noise.
        sure = own[own["verdict"] == verdict if verdict == "differs" else ~_is_noise(own)]
        errors = (sure if len(sure) else own)["error"].abs()
        worst = own.loc[[errors.fillna(math.inf if verdict == "differs" else -1).idxmax()]].iloc[0]
        rows.append([method, verdict, *counts, worst["error"], *worst[place]])
    rows.sort(key=lambda row: (("agrees", "inconclusive", "differs").index(row[1]), _size(row[5])))
    return pd.DataFrame(rows, columns=[*SUMMARY_COLUMNS, *place])


def by_window(table: pd.DataFrame) -> pd.DataFrame:
    """For each window and method, the verdict on all its rows there, and their worst error."""
    windows = in_windows(table).groupby(WINDOW) if "start" in table else ()
    summaries = [summary_of(rows)[[*WINDOW, *SUMMARY_COLUMNS]] for _, rows in windows]
    return pd.concat(summaries, ignore_index=True) if summaries else pd.DataFrame(columns=[*WINDOW, *SUMMARY_COLUMNS])


def when_each_holds(table: pd.DataFrame) -> list[str]:
    """A line for each method that has windows, unless it is seen to agree in every one."""
    lines, by_jobs = [], by_window(table[table["metric"] == "mean_jobs"])
    windows = by_window(table)
    for method in windows["method"].unique():
        rows = windows[windows["method"] == method]
        spans = {verb: _spans(rows[rows["verdict"] == name]) for verb, name in _VERBS.items()}
        said = [f"{method} {', and '.join(f'{verb} {span}' for verb, span in spans.items() if span)}."]
        said *= any(spans.values())
        # The waits of a quiet window take long to measure, and would leave nothing to say about it.
        agreeing = by_jobs[(by_jobs["method"] == method) & (by_jobs["verdict"] == "agrees")]
        if len(agreeing) > (rows["verdict"] == "agrees").sum():
            said.append(f"On mean_jobs alone, {'it' if said else method} holds {_spans(agreeing)}.")
        if said and (rows["verdict"] == "agrees").sum() < windows["start"].nunique():
            lines.append(" ".join(said))
    return lines


def _spans(windows: pd.DataFrame) -> str:
    joined: list[list[float]] = []
    for start, end in windows[WINDOW].to_numpy():
        if joined and joined[-1][1] == start:
            joined[-1][1] = end
        else:
            joined.append([start, end])
    texts = [f"{start:g} to {end:g}" for start, end in joined]
    more = [f"in {len(texts) - _MOST_SPANS} later spans"] * (len(texts) > _MOST_SPANS + 1)
    return f"from {listed(texts[:_MOST_SPANS] + more if more else texts)}" if texts else ""


def overall(verdicts: "pd.Series[str]") -> Verdict:
    """One row that differs is enough to differ, and it takes all of them to agree."""
    return "differs" if (verdicts == "differs").any() else "agrees" if (verdicts == "agrees").all() else "inconclusive"


def conclusion_of(table: pd.DataFrame, tolerance: float, everywhere: str = "") -> str:
    """A line for the methods that can be trusted, and one for the others. Empty if nothing was judged."""
    if "verdict" not in table or (summary := summary_of(table)).empty:
        return ""
    # A method that gives only a few of the numbers has not earned the same trust, so its rows are counted aloud.
    given = summary["method"].map(table.loc[table["verdict"].notna(), "method"].value_counts())
    few = [f" on {count} row{'s' * (count != 1)}" if 3 * count < given.max() else "" for count in given]
    labels = summary["method"] + " (" + summary["error"].map(percent) + pd.Series(few) + ")"
    named = labels.groupby(summary["verdict"]).agg(", ".join)
    within = f"within {100 * tolerance:g}%{everywhere}"
    first = (
        f"Trust {within} (worst error): {named['agrees']}." if "agrees" in named else f"None is shown to be {within}."
    )
    undecided = (
        [f"Undecided by this run{_open_metrics(table, summary)}: {named['inconclusive']}."]
        if "inconclusive" in named
        else []
    )
    second = [f"Do not trust: {named['differs']}."] if "differs" in named else []
    return "\n".join([" ".join([first, *undecided]), *second])


def _open_metrics(table: pd.DataFrame, summary: pd.DataFrame) -> str:
    """The metrics that leave methods undecided, if those are a few among others."""
    rows = table[table["method"].isin(summary.loc[summary["verdict"] == "inconclusive", "method"])]
    names = list(rows.loc[rows["verdict"] == "inconclusive", "metric"].unique())
    return f", on {listed(names)} only" if len(names) <= min(_MOST_OPEN, rows["metric"].nunique() - 1) else ""


def percent(error: object) -> str:
    """A relative error in as few digits as tell it."""
    assert isinstance(error, float)
    if not math.isfinite(error):
        return "infinite" if error > 0 else "unmeasured"
    return f"{error:+.1%}".replace("-0.0%", "+0.0%") if abs(error) < 0.0995 else f"{error:+,.0%}"


def refusal_notes(reasons: Mapping[str, str]) -> list[str]:
    """Why methods do not apply. Those with the same reason share a line."""
    methods = defaultdict(list)
    for method, reason in reasons.items():
        methods[reason].append(method)
    notes = []
    for reason, names in methods.items():
        plural = re.sub(r"^it ", "each ", re.sub(r"^it does not ", "they do not ", reason))
        notes.append(
            f"{listed(names)} do not apply: {plural}." if names[1:] else f"{names[0]} does not apply: {reason}."
        )
    return notes


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _is_noise(rows: pd.DataFrame) -> "pd.Series[bool]":
    return (rows["verdict"] == "inconclusive") & rows["inside"].astype(bool)


def _size(error: float) -> float:
    return math.inf if math.isnan(error) else abs(error)
