"""`fit`: from a log to ranked descriptions of it, and the lines to paste into a model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from queuecheck.model.arrays import Floats
from queuecheck.model.data.dates import SECONDS, DateOrder
from queuecheck.model.errors import RequestError
from queuecheck.model.results.result import Result
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.planning.fitting import logs
from queuecheck.planning.fitting.candidates import inline
from queuecheck.planning.fitting.logs import Data, Log, Unit, says
from queuecheck.planning.fitting.outages import end_times, read_outages, state_column
from queuecheck.planning.fitting.parts import Part, fit_arrivals, fit_durations
from queuecheck.sim.runs.options import Time, checked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Kind = Literal["durations", "arrivals", "outages"]
_OPTIONS = {"durations": ("end", "censored"), "arrivals": ("period", "every"), "outages": ("end", "by", "until")}
_FLAGS = {True: ("1", "true", "yes", "y", "x", "censored"), False: ("0", "false", "no", "n", "", "nan")}


class Subject(NamedTuple):
    """What stands in a heading, where other results have a model."""

    name: str
    parameters: Mapping[str, float]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """What `fit` returns. The table has a row for each candidate, and that of rank 1 is the one to use.

    Example:
        >>> found = qc.fit([2.1, 0.4, 3.3, 1.2, 0.7, 5.0])
        >>> node = qc.Node(**found.best)
    """

    model: Subject  # type: ignore[assignment]
    kind: Kind
    observations: int
    censored: int | None
    unit: str | None
    """Of times that were written as dates or by the clock. Bare numbers keep their own."""
    poisson_p: float | None
    """For arrivals: the p-value of the test that they are Poisson, at the timetable's rates if that is the best."""
    parts: tuple[Part, ...] = field(metadata={"evidence": False})

    @property
    def best(self) -> dict[str, Any]:
        """The keys of a node or a source, such as `service`, each with its best fit."""
        return {k: v for part in self.parts for k, v in {part.key: part.candidates[0].value, **part.beside}.items()}

    @property
    def lines(self) -> list[str]:
        """The same as lines of a model file."""
        return [f"{key} = {inline(value)}" for key, value in self.best.items()]

    def candidate(self, name: str, key: str | None = None) -> Mapping[str, Any]:
        """Another row's fit, such as "phase-type", as a model takes it. For outages, `key` is "failure" or "repair"."""
        found = {each.name: each.value for part in self.parts if key in (None, part.key) for each in part.candidates}
        if name not in found or (key is None and len(self.parts) > 1):
            remedy = suggest(name, found) if found and name not in found else 'give the key, "failure" or "repair"'
            raise RequestError(f"there is no one candidate {shown(name)}; {remedy}")
        return found[name]

    def plot(self, file: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the data beside the best fits, and save the figure if a `file` is given."""
        from queuecheck.validation.plots import load_matplotlib

        load_matplotlib()
        from queuecheck.planning.fitting.plots import plot_parts

        return plot_parts(self.parts, self.model.name, self.unit, file)

    def _heading(self) -> list[str]:
        return [*super()._heading(), *self.lines]


def fit(
    data: Data,
    kind: Kind | None = None,
    *,
    column: str | None = None,
    end: str | None = None,
    censored: str | None = None,
    by: str | None = None,
    until: float | str | datetime | None = None,
    period: float | None = None,
    every: float | None = None,
    unit: Unit | None = None,
    dates: DateOrder | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit the times of a model to measured ones.

    Args:
        data: A CSV file, a list or array of times, or a DataFrame.
        kind: "durations", the times of "arrivals", or a log of "outages". By default it follows from the columns.
        column: The column of the times, or of the starts. It is needed where several could be meant.
        end: The column of the ends. For outages it may also hold their lengths, or the words "down" and "up".
        censored: A column that marks the durations that were cut short, with 1 or yes.
        by: In a log of several servers' outages, the column of their names.
        until: When the watching for outages ended. By default, at the last time in the log.
        period: The time after which the arrival rates repeat. By default a day or a week for dates, or else found.
        every: The length of a step of the timetable. By default an hour for dates, or else found.
        unit: What dates and times of the clock are counted in; by default seconds.
        dates: "day-first" or "month-first" where the dates do not tell, or "excel" for a spreadsheet's day numbers.
        encoding: The code page of a file that is not Unicode.

    Example:
        >>> print(qc.fit([2.1, 0.4, 3.3, 1.2, 0.7, 5.0]).lines[0])
        service = { dist = "exponential", mean = 2.1167 }
    """
    kind, dates = _choice("kind", kind, Kind), _choice("dates", dates, DateOrder)
    log = Log.of(data, _choice("unit", unit, Unit) or "seconds", dates, encoding, kind == "durations" and not end)
    period, every = checked("period", period, Time | None), checked("every", every, Time | None)
    given = {"end": end, "censored": censored, "by": by, "until": until, "period": period, "every": every}
    implied = [each for each, names in _OPTIONS.items() if any(given[n] is not None and n != "end" for n in names)]
    column, end, by = (name and log.named(name) for name in (column, end, by))
    found, column, end = _columns(log, kind or _choice("kind", next(iter(implied), None), Kind), column, end)
    for name in (name for name, value in given.items() if value is not None and name not in _OPTIONS[found]):
        raise RequestError(f"{name} has no effect on a fit of {found}; leave it out, or give the kind")
    if found == "outages":
        assert end
        parts = _outages(log, column, end, by, until)
    elif found == "arrivals":
        day = None if log.instants(column).kind == "numbers" else SECONDS["days"] / SECONDS[log.unit]
        parts = [fit_arrivals(log.stamps(column), day, period, every)]
    else:
        parts = [_durations(log, column, end, censored and log.named(censored))]
    bare = log.instants(column).kind == "numbers"
    notes = [note for part in parts for note in part.notes]
    evident = says(f"{logs.ARRIVAL}|{logs.FAILURE}|{logs.UP_TIME}", column) or (found == "arrivals" and not bare)
    if not kind and not evident and found != "durations":
        notes.append(f"The times were taken as those of {found}; if they give durations, say so with kind.")
    if found != "outages" and (empty := int(np.isnan(log.times(column)).sum())):
        notes.append(f"Rows with nothing under {shown(column)} were left out: {empty:,}.")
    if unit and bare:
        notes.append("unit has no effect, because bare numbers keep their own.")
    cut = sum(len(part.sample.censored) for part in parts)
    return Fit(
        model=Subject(f"{log.table.file.name}: {', '.join(filter(None, (column, end)))}".removesuffix(": 1"), {}),
        table=_table(parts),
        notes=tuple(notes),
        kind=found,
        observations=sum(len(part.sample.complete) for part in parts) + cut + (found == "arrivals"),
        censored=cut or None,
        unit=None if bare else log.unit,
        poisson_p=parts[0].test.p_value if parts[0].test else None,
        parts=tuple(parts),
    )


def _choice(name: str, value: object, choices: Any) -> Any:
    if value is not None and keyword(value) not in get_args(choices):
        raise RequestError(f"{name}: {shown(value)} is not a choice; {suggest(value, get_args(choices))}")
    return keyword(value)


def _columns(log: Log, kind: Kind | None, column: str | None, end: str | None) -> tuple[Kind, str, str | None]:
    """What the log holds, and where. Whatever was not said follows from the columns' names and values."""
    names = log.time_columns

    def first(*patterns: str) -> str | None:
        return next((n for p in patterns for n in names if says(p, n) and n not in (column, end)), None)

    states = state_column(log) if kind in (None, "outages") else None
    if not end and (kind == "outages" or (not column and kind != "arrivals")):
        lengths = first(logs.UP_TIME)
        start = column or lengths or first(logs.FAILURE, logs.START)
        others: tuple[str, ...] = (r"down ?time|\bttr\b|repair",) if lengths else (logs.RECOVERY, logs.END)
        others += (logs.DURATION,) * bool(kind == "outages" or says(logs.FAILURE, start or ""))
        end = next((n for p in others for n in names if start and says(p, n) and n != start), states)
        if not end and kind == "outages" and len(names) == 2:
            start = start or names[0]
            end = names[names.index(start) == 0]
        column = start if end else column
    column = column or _only_column(log, kind)
    if kind == "outages" and not end:
        raise RequestError(f"{log.table.file}: no column tells when the outages ended; name it with end")
    if kind or not end:
        lengths_named = says(logs.DURATION, column) and log.instants(column).kind != "dates"
        events = not lengths_named and (log.rises(column) or says(logs.ARRIVAL, column))
        return kind or ("arrivals" if events else "durations"), column, end
    if end == states or any(says(rf"{logs.FAILURE}|{logs.RECOVERY}|up ?time|\btt[fr]\b", n) for n in (column, end)):
        return "outages", column, end
    if says(r"outage|fail|incident|down", log.table.file.name) or _apart(log, column, end):
        return "outages", column, end
    return "durations", column, end


def _apart(log: Log, column: str, end: str) -> bool:
    """Whether the spans are short and never overlap, as outages are and services are not."""
    order = np.argsort(log.times(column))
    starts, ends = log.times(column)[order], end_times(log, column, end)[order]
    return bool((starts[1:] > ends[:-1]).all() and np.nansum(ends - starts) < (starts[-1] - starts[0]) / 2)


def _only_column(log: Log, kind: Kind | None) -> str:
    names = log.time_columns
    if kind and len(names) > 1:
        names = [name for name in names if log.rises(name) != (kind == "durations")] or names
    if not names:
        raise RequestError(f"{log.table.file}: no column holds numbers or dates; give a column of times")
    if len(names) > 1:
        raise RequestError(f"{log.table.file}: several columns hold times; name one with column: {', '.join(names)}")
    return names[0]


def _durations(log: Log, column: str, end: str | None, censored: str | None) -> Part:
    times = end_times(log, column, end) - log.times(column) if end else log.durations(column)
    times = (
        np.round(times * SECONDS[log.unit], 5) / SECONDS[log.unit] if log.instants(column).kind == "dates" else times
    )
    words = log.words(censored) if censored else []
    for row in (row for row, word in enumerate(words) if word not in (*_FLAGS[True], *_FLAGS[False])):
        raise log.table.error(row, f"{shown(words[row])} under {shown(censored)} is neither 1 nor 0; write one of them")
    cut = np.isin(words, _FLAGS[True]) if censored else np.zeros(len(times), bool)
    return fit_durations("service", times[~np.isnan(times) & ~cut], times[~np.isnan(times) & cut])


def _outages(log: Log, column: str, end: str, by: str | None, until: object) -> list[Part]:
    by = by or next((name for name in log.table.header if says(logs.SERVER, name) and name not in (column, end)), None)
    last = None
    if until is not None:
        given = Log.of(pd.DataFrame({"until": [until]}), log.unit, log.dates, None)
        if (given.instants("until").kind == "dates") != (log.instants(column).kind == "dates"):
            raise RequestError(f"until: {shown(until)} is not written like the times of the log; give it as they are")
        last = float(given.times("until")[0])
    spells = zip(
        ("failure", "repair"), ("up times", "repair times"), read_outages(log, column, end, by, last), strict=True
    )
    parts = [fit_durations(key, _times(each.complete), _times(each.censored), words) for key, words, each in spells]
    if until is None and not any(len(part.sample.censored) for part in parts):
        parts[0].notes.append("The log does not say how long its last spell went on; give until, and that counts too.")
    return parts


def _times(values: list[float]) -> Floats:
    return np.array(values, dtype=float)


def _table(parts: list[Part]) -> pd.DataFrame:
    rows = [
        (part.key, rank, each.name, each.mean, each.scv, each.log_likelihood, each.bic, each.distance, line)
        for part in parts
        for rank, each in enumerate(part.candidates, 1)
        for line in [f"{part.key} = {inline(each.value)}"]
    ]
    return pd.DataFrame(rows, columns=["key", "rank", "fit", "mean", "scv", "log_likelihood", "bic", "ks", "line"])
