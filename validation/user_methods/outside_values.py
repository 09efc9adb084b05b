"""Read a CSV table of values that were computed elsewhere, as spreadsheets save it.

The header names the columns `node`, `class`, `method` and either `metric` with `value` or one column for each metric.
Any other column of numbers is a parameter of the model, and a row counts only where the model has that value.
"""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from queuecheck.model.data.csv_table import EMPTY, CsvTable
from queuecheck.model.data.numbers import Notation, looks_numeric
from queuecheck.model.errors import QueuecheckWarning, RequestError
from queuecheck.model.results.metrics import Quantity, check_metrics, is_metric, metric_spelling
from queuecheck.model.spec.base import key_of
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.validation.subjects import WINDOW, window_of

_KEY_COLUMNS = ("node", "class", "metric", "method", "value")
# The tables that queuecheck itself writes have these too.
_PASSED_OVER = ("low", "high", "simulated", "error", "estimated_error", "inside", "verdict", "status", "reason", "note")
_INFINITE = ("inf", "infinity", "infinite", "∞")


@dataclass(frozen=True)
class OutsideValue:
    method: str
    quantity: Quantity
    value: float
    parameters: tuple[tuple[str, float], ...]
    line: int
    window: tuple[float, ...] = ()
    """Its start and end, unless the value is of the whole run."""


def read_outside_values(file: Path, encoding: str | None = None) -> list[OutsideValue]:
    try:
        return list(_values(CsvTable.read(file, encoding, _is_header), file))
    except ValueError as error:
        if str(file) in str(error):
            raise
        raise RequestError(f"{file}: {error}") from None


def _values(table: CsvTable, file: Path) -> Iterator[OutsideValue]:
    header, separator = table.header, table.separator
    if not _is_header(header):
        raise ValueError("no header row was found; name the columns node, metric and value, or node and each metric")
    columns = [metric_spelling(name) if _is_known(name) else name for name in header]
    if repeated := [name for name in columns if name and columns.count(name) > 1]:
        raise ValueError(f"the column {shown(repeated[0])} is given twice; keep one")
    measured = ["value"] if "value" in columns else [name for name in columns if _is_metric(name)]
    rows = zip(table.lines, *table.columns, strict=True)
    records = [(line, dict(zip(columns, cells, strict=True))) for line, *cells in rows]
    for column in measured:
        table.refuse_split_numbers(header[columns.index(column)])
    times = [name for name in columns if key_of(name) in WINDOW]
    times = sorted(times, key=key_of, reverse=True) if len(times) == 2 else []  # one alone is a parameter
    parameters = _parameter_columns(
        [name for name in columns if name not in times], [record for _, record in records], file
    )
    notation = Notation.of(
        [record[name] for _, record in records for name in (*measured, *times, *parameters)], separator
    )
    found = False
    for line, record in records:
        for column in measured:
            if record[column].lower() in EMPTY:
                continue
            try:
                quantity = _quantity(record, column)
                point = tuple((name, notation.read(record[name], name)) for name in parameters)
                value = math.inf if record[column].lower() in _INFINITE else notation.read(record[column], column)
                window = window_of(notation.read(record[name], name) for name in times if record[name])
                if len(window) == 1:
                    raise ValueError("only one of start and end is given; give both, or neither for the whole run")
            except ValueError as error:
                raise ValueError(f"line {line}: {error}") from None
            found = True
            yield OutsideValue(_name(record.get("method") or file.stem), quantity, value, point, line, window)
    if not found:
        raise ValueError("the table has no values; add a row such as a,mean_jobs,1.5")


def _parameter_columns(columns: list[str], records: list[dict[str, str]], file: Path) -> list[str]:
    others = [name for name in columns if name and not _is_known(name)]
    parameters = [name for name in others if any(looks_numeric(record[name]) for record in records)]
    for name in others:
        if name not in parameters:
            note = f"{file}: the column {shown(name)} is not one of {', '.join(_KEY_COLUMNS)} and has no numbers"
            warnings.warn(f"{note}, so it was passed over", QueuecheckWarning, stacklevel=2)
    return parameters


def _quantity(record: dict[str, str], column: str) -> Quantity:
    if column == "value" and not record["metric"]:
        raise ValueError("the metric is missing; name one, or remove the row if it is a total")
    (metric,) = check_metrics(record["metric"] if column == "value" else column)
    return Quantity(_name(record["node"]), _name(record.get("class") or ALL), metric)


def _is_metric(name: str) -> bool:
    return is_metric(metric_spelling(name))


def _is_known(name: str) -> bool:
    return key_of(name) in (*_KEY_COLUMNS, *_PASSED_OVER) or _is_metric(name)


def _is_header(cells: list[str]) -> bool:
    names = {key_of(cell) for cell in cells}
    return "node" in names and ({"metric", "value"} <= names or ("value" not in names and any(map(_is_metric, cells))))


def _name(cell: str) -> str:
    if not cell:
        raise ValueError(f"the node is missing; name one, or write {ALL} for the whole network")
    # An apostrophe keeps a spreadsheet from taking a name for a formula.
    return ALL if cell.lower() == ALL else re.sub(r"^'(?=['=+\-@])", "", cell)
