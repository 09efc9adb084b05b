"""Dates and times as logs and spreadsheets write them. What could mean two things is refused."""

import re
import warnings
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.data.numbers import CellError
from queuecheck.model.spec.spelling import shown

DateOrder = Literal["day-first", "month-first", "excel"]
SECONDS = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}

_UNIX = (3e8, 5e9)  # in seconds: from 1979 to 2128
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([ap])?\.?(?(4)m\.?)", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([/.-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:{_MONTH}\.?[ -]+\d{{1,2}}\D.*\d\d|\d{{1,2}}(?:\.|st|nd|rd|th)?[ /-]?{_MONTH}[ /.,-]*\d\d)"
    r"|\d{4}([/.-])\d{1,2}\1\d|\d{8}T\d",
    re.IGNORECASE,
)
_ZONE = re.compile(
    r":\d\d(?:\.\d+)?\s*(?:[ap]m\s*)?(z|[+-]\d\d(?::?\d\d)?|(?![ap]m)[a-z]{3,5}(?:[+-][\d:]+)?)$", re.IGNORECASE
)


class Instants(NamedTuple):
    values: Floats
    kind: Literal["numbers", "clock", "dates"]
    """Numbers are in the user's own unit. Times of the clock are in seconds, and dates in seconds since 1970."""

    @classmethod
    def of_numbers(cls, values: Floats, order: DateOrder | None = None) -> Self:
        if order == "excel":  # days since the end of 1899, which look like any other number
            return cls(np.round((values - 25569) * SECONDS["days"], 3), "dates")
        per_second = (
            unix_ticks(float(np.nanmin(values)), float(np.nanmax(values))) if np.isfinite(values).any() else None
        )
        return cls(values / per_second, "dates") if per_second else cls(values, "numbers")


def unix_ticks(first: float, last: float) -> int | None:
    """The ticks in a second, if numbers in this range are Unix times in seconds or a thousandth of one, or smaller."""
    return next(
        (ticks for ticks in (1, 10**3, 10**6, 10**9) if _UNIX[0] <= first / ticks <= last / ticks < _UNIX[1]), None
    )


def looks_like_time(cell: str) -> bool:
    return bool(_DATE.match(cell) or _DAY_AND_MONTH.match(cell) or _CLOCK.fullmatch(cell))


def read_instants(cells: Sequence[str | None], order: DateOrder | None = None) -> Instants:
    """None stands for a missing value, which becomes NaN."""
    first = next(cell for cell in cells if cell is not None)
    if _CLOCK.fullmatch(first):
        return Instants(
            np.array([np.nan if cell is None else _on_clock(row, cell) for row, cell in enumerate(cells)]), "clock"
        )
    return Instants(_dates(_unambiguous(cells, order)), "dates")


def _on_clock(row: int, cell: str) -> float:
    if not (found := _CLOCK.fullmatch(cell)):
        raise CellError(row, f"{shown(cell)} is not a time like the others; write it like 8:30 or 8:30:15")
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return 3600 * hours + 60 * int(found[2]) + float((found[3] or "0").replace(",", "."))


def _unambiguous(cells: Sequence[str | None], order: DateOrder | None) -> list[str | None]:
    """The dates with the year first, and without a zone's name that they all share."""
    seen: dict[str, int] = {}
    zones: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if cell is None:
            continue
        if not (cell[4:5] == "-" or looks_like_time(cell)) or _CLOCK.fullmatch(cell):
            raise CellError(row, f"{shown(cell)} is neither a number nor a date; write it like 2026-04-03 14:30")
        zone = found[1] if (found := _ZONE.search(cell)) else ""
        zones.setdefault("+" if re.fullmatch(r"z|utc|gmt|[+-].*", zone, re.IGNORECASE) else zone, row)
        if found := _DAY_AND_MONTH.match(cell):
            one, other = int(found[1]), int(found[3])
            shows = "month-first" if other > 12 else "day-first" if one > 12 or found[2] == "." else "either"
            seen.setdefault(shows if one != other else "same", row)
    if len(zones) > 1:
        row = max(zones.values())
        raise CellError(
            row, f"{shown(cells[row])} has its time zone written unlike the others; give each an offset, as in +01:00"
        )
    orders = {order} if order else seen.keys() & {"day-first", "month-first"}
    if len(orders) > 1:
        row = max(seen["day-first"], seen["month-first"])
        raise CellError(row, f"{shown(cells[row])} has day and month in another order than earlier dates; use one")
    if not orders and "either" in seen:
        raise CellError(
            seen["either"],
            f"{shown(cells[seen['either']])} could have the day or the month first, and no other date tells; "
            'set dates to "day-first" or "month-first"',
        )
    day, month = (3, 1) if "month-first" in orders else (1, 3)
    name = next(iter(zones)).strip("+")

    def year_first(found: re.Match[str]) -> str:
        return f"{'20' * (len(found[4]) == 2)}{found[4]}-{found[month]:0>2}-{found[day]:0>2}"

    def rewritten(cell: str) -> str:
        cell = cell.removesuffix(name).strip() if name else cell
        return _DAY_AND_MONTH.sub(year_first, cell, count=1) if _DAY_AND_MONTH.match(cell) else cell

    return [cell and rewritten(cell) for cell in cells] if seen or name else list(cells)


def _dates(cells: list[str | None]) -> Floats:
    import pandas as pd

    texts = pd.Series(cells, dtype=object)
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        seconds = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(dtype=float, copy=True)
        if (rest := np.flatnonzero(np.isnan(seconds) & texts.notna().to_numpy())).size:
            # Only a date that begins with its year is read by position, and never with its day before its month.
            spelt = texts.iloc[rest].mask(texts.iloc[rest].str.match(r"\d{4}\D(1[3-9]|[2-9]\d)\D"))
            dates = pd.to_datetime(
                spelt.str.replace(r"(?<=\d{4}):(?=\d\d:)", " ", regex=True), format="mixed", errors="coerce", utc=True
            )
            seconds[rest] = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(dtype=float)
    for row in np.flatnonzero(np.isnan(seconds) & texts.notna().to_numpy())[:1]:
        raise CellError(int(row), f"{shown(cells[row])} is not a date that exists; write it like 2026-04-03 14:30")
    return np.asarray(seconds)
