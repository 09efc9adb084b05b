"""The columns of a log, from a file or from Python, and what their names say that they hold."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from queuecheck.model.arrays import Floats
from queuecheck.model.data.csv_table import EMPTY, CsvTable
from queuecheck.model.data.dates import SECONDS, DateOrder, Instants, looks_like_time
from queuecheck.model.data.numbers import looks_numeric
from queuecheck.model.errors import RequestError
from queuecheck.model.spec.spelling import shown

Data = str | os.PathLike[str] | pd.DataFrame | Iterable[object]
Unit = Literal["milliseconds", "seconds", "minutes", "hours", "days"]

DURATION = (
    r"duration|length|service|handl|talk|wait|stay|latency|elapsed|\btt[fr]\b|(up|down|repair|inter\w*) ?time|gap"
)
FAILURE = r"\bdown\b|fail|broke|outage|stopped"
RECOVERY = r"\bup\b|repaired|restor|recover|resolv|fixed|\bback\b"
ARRIVAL = r"arriv|stamp"
UP_TIME = r"up ?time|\bttf\b|to fail|between fail"
START, END = r"\bstart|\bbeg[ai]n|\bfrom\b|opened", r"\bend|finish|\bto\b|until|closed"
SERVER = r"server|machine|host|device|asset|equipment|\bunit\b|\bnode\b"
_SHORT_UNITS = {"milliseconds": "ms", "seconds": "s|secs?", "minutes": "mins?", "hours": "h|hrs?", "days": "d"}
_COUNTER = r"\bid\b|^(no|nr|number|row|index|#)?$"


def says(pattern: str, name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[_.-]", " ", name)
    return bool(re.search(pattern, words.strip(), re.IGNORECASE))


@dataclass(frozen=True)
class Log:
    table: CsvTable
    unit: Unit
    dates: DateOrder | None
    only_durations: bool
    known: dict[str, Instants] = field(default_factory=dict)
    """The columns that have been read, or that came from Python as numbers or dates."""

    @classmethod
    def of(
        cls, data: Data, unit: Unit, dates: DateOrder | None, encoding: str | None, only_durations: bool = False
    ) -> Self:
        if isinstance(data, str | os.PathLike):
            return cls(CsvTable.read(Path(data).expanduser(), encoding), unit, dates, only_durations)
        try:
            given = data if isinstance(data, pd.DataFrame | pd.Series | pd.Index | np.ndarray | dict) else list(data)
            frame = pd.DataFrame(given).infer_objects()
        except (TypeError, ValueError):
            raise RequestError(f"{shown(data)} is not data; give a file, a list of times or a DataFrame") from None
        if frame.empty:
            raise RequestError("the data has no values; give some times")
        names = [str(name + 1 if isinstance(name, int) else name) for name in frame.columns]
        columns = zip(names, frame.items(), strict=True)
        typed = {name: _typed(each, only_durations or says(DURATION, name)) for name, (_, each) in columns}
        known = {name: found for name, found in typed.items() if found}
        cells = [
            [] if name in known else ["" if pd.isna(cell) else str(cell).strip() for cell in each]
            for name, (_, each) in zip(names, frame.items(), strict=True)
        ]
        return cls(
            CsvTable(Path("the data"), "\t", names, cells, range(1, len(frame) + 1)), unit, dates, only_durations, known
        )

    def named(self, name: str) -> str:
        """A column's name as the header spells it."""
        return self.table.header[self.table.position(name)]

    @property
    def time_columns(self) -> list[str]:
        """Those that hold numbers or dates, without any that only counts the rows or names a server."""
        found = [name for name in self.table.header if name in self.known or self._holds_values(name)]
        times = [name for name in found if not says(_COUNTER, name) and not (says(SERVER, name) and len(name) < 12)]
        return [name for name in times if not self._counts_rows(name)] or times or found

    def _counts_rows(self, name: str) -> bool:
        first = self.table.columns[self.table.header.index(name)][:50]
        first = first or [f"{value:.15g}" for value in self.known[name].values[:50]]
        return len(first) > 5 and all(map(str.isdecimal, first)) and bool((np.diff([*map(int, first)]) == 1).all())

    def _holds_values(self, name: str) -> bool:
        cells = [cell for cell in self.table.columns[self.table.header.index(name)][:200] if cell.lower() not in EMPTY]
        return 2 * sum(looks_numeric(cell) or looks_like_time(cell) for cell in cells) > len(cells)

    def instants(self, name: str) -> Instants:
        """NaN stands for an empty cell."""
        if name not in self.known:
            # Large durations could pass for Unix times.
            bare = (self.only_durations or says(DURATION, name)) and not any(
                map(looks_like_time, self.table.cells(name)[:200])
            )
            self.known[name] = (
                Instants(self.table.numbers(name, missing=True), "numbers")
                if bare and self.dates != "excel"
                else self.table.instants(name, order=self.dates, missing=True)
            )
        return self.known[name]

    def times(self, name: str) -> Floats:
        """In the `unit` if they are dates or times of the clock, and else as they stand."""
        values, kind = self.instants(name)
        for row in np.flatnonzero(np.isinf(values))[:1]:
            raise self.table.error(int(row), f"the time under {shown(name)} is infinite; give a finite one")
        return values if kind == "numbers" else values / SECONDS[self.unit]

    def stamps(self, name: str) -> Floats:
        """Times of events, without the empty cells. Times of day in order pass midnight where they fall back."""
        values, day = self.times(name), SECONDS["days"] / SECONDS[self.unit]
        values = values[~np.isnan(values)]
        if self.instants(name).kind != "clock" or not self.rises(name):
            return values
        values = values if np.sign(np.diff(values)).sum() > 0 else values[::-1]
        return np.asarray(values + day * np.cumsum(np.diff(values, prepend=values[0]) < -day / 24))

    def durations(self, name: str) -> Floats:
        if self.instants(name).kind == "dates":
            raise self.table.error(0, f"{shown(name)} holds dates, not durations; name the column of their ends too")
        values = self.times(name)
        for row in np.flatnonzero(values < 0)[:1]:
            raise self.table.error(int(row), f"{values[row]:g} under {shown(name)} is negative; give 0 or more")
        return values

    def unit_of(self, name: str) -> float | None:
        """The unit that a column's name gives, such as "length (min)", in the log's `unit`."""
        found = (seconds for unit, seconds in SECONDS.items() if says(rf"\b({unit}|{_SHORT_UNITS[unit]})\b", name))
        return next((seconds / SECONDS[self.unit] for seconds in found), None)

    def words(self, name: str) -> list[str]:
        cells = self.table.cells(name)
        return [cell.lower() for cell in cells] if cells else [f"{value:g}" for value in self.known[name].values]

    def rises(self, name: str) -> bool:
        """Whether a column is in order, either way, as times of events are and durations are not."""
        values = self.instants(name).values
        steps = np.sign(np.diff(values[~np.isnan(values)]))
        return self.instants(name).kind == "dates" or (len(steps) > 1 and abs(steps.sum()) > 0.9 * np.abs(steps).sum())


def _typed(column: Any, bare: bool) -> Instants | None:
    if column.dtype.kind == "M":
        return Instants((column.dt.tz_localize(None) - pd.Timestamp(0)).dt.total_seconds().to_numpy(float), "dates")
    if column.dtype.kind == "m":
        return Instants(column.dt.total_seconds().to_numpy(float), "clock")
    if column.dtype.kind not in "iufb":
        return None
    values = column.to_numpy(float, na_value=np.nan)
    return Instants(values, "numbers") if bare else Instants.of_numbers(values)
