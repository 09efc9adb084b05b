"""Put the columns that a description names in place of their names, and move its dates to the model's clock.

The model then holds its data, so a saved result does too.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any, get_args

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.data.csv_table import CsvTable, is_named
from queuecheck.model.data.dates import SECONDS, DateOrder, Instants, unix_ticks
from queuecheck.model.errors import ModelError, QueuecheckWarning, RequestError
from queuecheck.model.spec.base import entry, key_of
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.model.spec.validation_errors import Place, path

_TIMES = ("times", "starts", "lengths", "values")
_COLUMNS = (*_TIMES, "rates", "counts", "probabilities")
_SPREADSHEET_DAYS = (32_874, 54_789)  # from 1990 to 2050
_OPTIONS = {"unit": tuple(SECONDS), "dates": get_args(DateOrder)}


@dataclass
class _Reference:
    """A table of a description that names a file."""

    place: Place
    table: dict[Any, Any]
    file: Path
    options: dict[str, Any]
    found: dict[str, Instants] = field(default_factory=dict)

    @property
    def is_arrivals(self) -> bool:
        return key_of(self.place[-1]) == "arrivals" and "times" in self.found

    @property
    def unit(self) -> str:
        return str(self.options.get("unit", "seconds"))


def fill_in_columns(description: dict[str, Any], folder: Path) -> list[Path]:
    """Change a description in place, and return the files that were read. Their names are relative to `folder`."""
    references = [
        _read(place, table, folder)
        for place, table in _tables(description)
        if isinstance(entry(table, "file"), str) and len(place) > 2
    ]
    # A log may be in any order, but its other columns must follow its arrivals.
    orders = {
        each.file: np.argsort(each.found["times"].values, kind="stable") for each in references if each.is_arrivals
    }
    dated = [each for each in references if each.is_arrivals and each.found["times"].kind == "dates"]
    origin = min((float(each.found["times"].values.min()) for each in dated), default=0.0)
    for each in references:
        for key, (values, kind) in each.found.items():
            if key == "times":
                values = np.sort(values) if each.is_arrivals else values[orders.get(each.file, slice(None))]
            if kind == "dates":
                values = (values - (origin if each.is_arrivals else float(values[0]))).round(6)
            each.table[key] = (values if kind == "numbers" else values / SECONDS[each.unit]).tolist()
    for each in dated:
        _note(f"{path(*each.place)}: the dates in {each.file.name} are counted in {each.unit} from the first arrival")
    _shift_unix_times(description, beside_dates=bool(dated))
    return list(dict.fromkeys(each.file for each in references))


def _tables(item: object, place: Place = ()) -> Iterator[tuple[Place, dict[Any, Any]]]:
    if isinstance(item, dict):
        yield place, item
    if isinstance(item, dict) or (isinstance(item, list) and item and isinstance(item[0], dict)):
        for step, inner in list(item.items() if isinstance(item, dict) else enumerate(item)):
            if key_of(step) not in ("routing", "lost_routing", "to", "fork") or len(place) < 2:
                yield from _tables(inner, (*place, step))


def _read(place: Place, table: dict[Any, Any], folder: Path) -> _Reference:
    def take(keys: tuple[str, ...]) -> dict[str, Any]:
        return {
            key_of(k): table.pop(k) for k, value in list(table.items()) if key_of(k) in keys and isinstance(value, str)
        }

    options, names = take(("file", "encoding", *_OPTIONS)), take(_COLUMNS)
    for key in options.keys() & _OPTIONS.keys():
        options[key] = keyword(options[key])
        if options[key] not in _OPTIONS[key]:
            raise ModelError(
                f"{path(*place, key)}: {shown(options[key])} is not a choice; {suggest(options[key], _OPTIONS[key])}"
            )
    if not names:
        raise ModelError(f'{path(*place, "file")}: no column is named; add one, such as times = "arrived"')
    reference = _Reference(place, table, (folder / Path(options["file"]).expanduser()).absolute(), options)
    try:
        data = CsvTable.read(
            reference.file,
            options.get("encoding"),
            lambda cells: all(any(is_named(c, n) for c in cells) for n in names.values()),
        )
        for key, name in names.items():
            found = (
                data.instants(name, order=options.get("dates"))
                if key in _TIMES
                else Instants(data.numbers(name), "numbers")
            )
            reference.found[key] = found
            _check(data, name, found, may_be_dates=key == "starts" or reference.is_arrivals)
    except RequestError as error:
        raise ModelError(f"{path(*place)}: {error}") from None
    if {"unit", "dates"} & options.keys() and all(each.kind == "numbers" for each in reference.found.values()):
        _note(f"{path(*place)}: unit and dates have no effect, because bare numbers are in the model's own unit")
    return reference


def _check(data: CsvTable, name: str, found: Instants, may_be_dates: bool) -> None:
    if found.kind == "dates" and not may_be_dates:
        raise data.error(0, f"{shown(name)} holds dates, where durations belong; name a column of durations")
    values: Floats = found.values
    if (
        may_be_dates
        and found.kind == "numbers"
        and _SPREADSHEET_DAYS[0] < values.min() <= values.max() < _SPREADSHEET_DAYS[1]
    ):
        _note(f'{data.file.name}: {shown(name)} is read as bare times; for dates from Excel, give dates = "excel"')
    for row in np.flatnonzero(values < 0)[:1] if found.kind != "dates" else ():
        raise data.error(int(row), f"{values[row]:g} under {shown(name)} is negative; give 0 or more")


def _shift_unix_times(description: dict[str, Any], beside_dates: bool) -> None:
    """Numbers that were written in the model keep its unit, so only their origin moves."""
    scripts = [
        (place, times)
        for place, table in _tables(description)
        if place and key_of(place[-1]) == "arrivals" and isinstance(times := entry(table, "times"), list) and times
    ]
    if not scripts or not all(
        isinstance(time, Real) and not isinstance(time, bool) for _, times in scripts for time in times
    ):
        return
    stamped = [place for place, times in scripts if unix_ticks(min(times), max(times))]
    if not stamped:
        return
    if beside_dates or len(stamped) < len(scripts):
        raise ModelError(
            f"{path(*stamped[0])}: these are Unix times, and another source's are not; give all in one way"
        )
    origin = min(min(times) for _, times in scripts)

    def shifted(time: float) -> float:
        return float(Decimal(str(time)) - Decimal(str(origin)))

    for _, times in scripts:
        times[:] = map(shifted, times)
    for place, outage in _tables(description):
        start, end = entry(outage, "start"), entry(outage, "end")
        if (
            len(place) == 4
            and isinstance(start, int | float)
            and isinstance(end, int | float)
            and unix_ticks(start, end)
        ):
            outage.update(
                {key: max(shifted(time), 0) for key, time in outage.items() if key_of(key) in ("start", "end")}
            )
    _note(f"{path(*stamped[0])}: these are Unix times, so they count from the first arrival, {origin}, in their unit")


def _note(text: str) -> None:
    warnings.warn(text, QueuecheckWarning, stacklevel=2)
