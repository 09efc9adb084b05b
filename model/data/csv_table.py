"""A CSV file as people save it: with any usual separator, title rows, empty rows and totals."""

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Self

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.data.dates import DateOrder, Instants, looks_like_time, read_instants
from queuecheck.model.data.numbers import CellError, Notation, looks_numeric
from queuecheck.model.data.text import read_text
from queuecheck.model.errors import RequestError
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import key_of
from queuecheck.model.spec.spelling import shown, suggest

Row = tuple[int, list[str]]
"""A line number and the cells that begin there."""

EMPTY = ("", "-", "na", "n/a", "nan", "null", "none", "#n/a")
_ONE_COLUMN = "\x1f"
_SEPARATORS = ";\t|,"
_END = "\x1e"
_SAMPLE = 200
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average|count):?", re.IGNORECASE)
_UNIT = re.compile(r"|[(\[].*[)\]]|units?|m?s|secs?|seconds|mins?|minutes|h|hours|d|days|%", re.IGNORECASE)
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "reason", "status", "verdict")


@dataclass(frozen=True)
class CsvTable:
    """The cells of a file by column. Every method raises `RequestError` with the file and the line."""

    file: Path
    separator: str
    header: list[str]
    """The columns' names; "1", "2", ... if the file has none."""
    columns: list[list[str]]
    lines: Sequence[int]

    @classmethod
    def read(
        cls, file: Path, encoding: str | None = None, is_header: Callable[[list[str]], bool] | None = None
    ) -> Self:
        """The header is the first row that `is_header` accepts, or else the row above the values."""
        text = read_text(file, encoding, limits.DATA_BYTES)
        try:
            separator, header, last_above = (is_header and _named_header(text, is_header)) or _guessed_header(text)
            columns: list[list[str]] = [[] for _ in header]
            lines = array("q")
            for line, cells in _body(_rows(text, separator, len(header)), header, last_above):
                lines.append(line)
                for column, cell in zip(columns, chain(cells, [""] * len(header)), strict=False):
                    column.append(cell)
        except (ValueError, csv.Error) as error:
            raise RequestError(f"{file}: {error}") from None
        if not lines:
            raise RequestError(f"{file}: the table has no values; add rows below its header")
        return cls(file, separator, header, columns, lines)

    def position(self, name: str) -> int:
        """Of a column, by its name in any letter case, with or without its unit in brackets."""
        found = [index for index, title in enumerate(self.header) if is_named(title, name)]
        if len(found) > 1:
            raise RequestError(f"{self.file}: the column {shown(name)} is given twice; keep one")
        if not found:
            raise RequestError(f"{self.file}: there is no column {shown(name)}; {suggest(name, self.header)}")
        return found[0]

    def cells(self, name: str) -> list[str]:
        return self.columns[self.position(name)]

    def numbers(self, name: str, *, missing: bool = False) -> Floats:
        """A column of numbers. An empty cell is NaN if it may be `missing`."""
        cells = self.cells(name)
        self.refuse_split_numbers(name)
        try:
            notation = Notation.of(cells, self.separator)
        except ValueError as error:
            raise RequestError(f"{self.file}: under {shown(name)}, {error}") from None
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                if not (missing and cell.lower() in EMPTY):
                    values[row] = notation.read(cell, name)
            except ValueError as error:
                raise self.error(row, str(error)) from None
        return values

    def instants(self, name: str, *, order: DateOrder | None = None, missing: bool = False) -> Instants:
        """A column of numbers, dates, Unix times or times of the clock, which may also be durations such as 1:30:00."""
        cells = self.cells(name)
        if not any(map(looks_like_time, cells[:_SAMPLE])):
            return Instants.of_numbers(self.numbers(name, missing=missing), order)
        try:
            return read_instants([None if missing and cell.lower() in EMPTY else cell for cell in cells], order)
        except CellError as error:
            raise self.error(error.row, f"under {shown(name)}, {error}") from None

    def refuse_split_numbers(self, name: str) -> None:
        """A decimal comma in a file of commas puts the digits after it in the next column."""
        position = self.position(name)
        if self.separator != "," or position + 1 == len(self.header):
            return
        beside = self.columns[position + 1]
        if key_of(self.header[position + 1]) in _REMARKS or 2 * sum(map(_is_value, beside[:_SAMPLE])) < len(
            beside[:_SAMPLE]
        ):
            for row, (cell, rest) in enumerate(zip(self.columns[position], beside, strict=True)):
                if rest.isdigit() and cell.lstrip("+-").isdigit():
                    raise self.error(
                        row,
                        f"{cell},{rest} may be one number with a decimal comma, cut in two; "
                        f"write {cell}.{rest} if it is, and {cell}.0,{rest} if not",
                    )

    def error(self, row: int, message: str) -> RequestError:
        return RequestError(f"{self.file}: line {self.lines[row]}: {message}")


def is_named(title: str, name: str) -> bool:
    return key_of(name) in (key_of(title), key_of(re.sub(r"[(\[].*[)\]]$", "", title)))


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or looks_like_time(cell)


def _rows(text: str, separator: str, width: int = 0) -> Iterator[Row]:
    """The rows that hold something. Given the table's `width`, a quote that swallows rows is an error."""
    reader = csv.reader(chain(io.StringIO(text), ["\n", _END]), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        if width and reader.line_num > line:
            swallowed = (part for cell in cells for part in cell.split("\n")[1:])
            if any(part == _END or part.count(separator) >= width - 1 for part in swallowed):
                raise ValueError(f"line {line} opens a quotation mark that it does not close; close or remove it")
        cells = [cell.strip(" \t\xa0" + _END) for cell in cells]
        if separator == _ONE_COLUMN:
            cells = [cell.strip(_SEPARATORS + ' "') for cell in cells]
        is_rule = all(not cell.strip("-=_+:| ") for cell in cells)
        if not is_rule and not (cells[0].startswith("#") and not any(map(_is_value, cells[1:]))):
            yield line, cells
        line = reader.line_num + 1


def _body(rows: Iterator[Row], header: list[str], last_above: int) -> Iterator[Row]:
    held: list[Row] = []  # totals are left out only at the end of the table
    first, named = True, not all(map(_is_value, header))  # a row may equal the numbers that stand in for names
    for line, cells in rows:
        if line <= last_above or (named and cells == header) or (first and all(map(_UNIT.fullmatch, cells))):
            continue
        first = False
        if any(cells[len(header) :]) or (
            "" in header and any(c for h, c in zip(header[1:], cells[1:], strict=False) if not h)
        ):
            raise ValueError(
                f"line {line} has a cell under no column name; if it comes from a decimal comma, "
                "write a point or separate the columns with semicolons"
            )
        held.append((line, cells))
        if not _TOTAL.fullmatch(next(filter(None, cells))) or len(held) > 4:
            yield from held
            held.clear()
    if len(header) > 1 and key_of(header[0]) in ("node", "method", "class"):  # a name, whatever it sounds like
        yield from held


def _named_header(text: str, is_header: Callable[[list[str]], bool]) -> tuple[str, list[str], int] | None:
    for separator in (*_SEPARATORS, _ONE_COLUMN):
        for line, cells in islice(_rows(text, separator), _SAMPLE):
            if is_header(cells) and (sum(map(bool, cells)) > 1 or separator == _ONE_COLUMN):
                return separator, cells, line
    return None


def _guessed_header(text: str) -> tuple[str, list[str], int]:
    for separator in (*_SEPARATORS, _ONE_COLUMN):
        rows = list(islice(_rows(text, separator), _SAMPLE))
        kinds = [tuple(index for index, cell in enumerate(cells) if _is_value(cell)) for _, cells in rows]
        if not any(kinds):
            continue
        usual = Counter(filter(None, kinds)).most_common(1)[0][0]
        # The values begin after the last row of words that stands above the bulk of them.
        middle = [index for index, kind in enumerate(kinds) if kind == usual]
        start = middle[len(middle) // 2]
        words = [index for index in range(start) if not kinds[index] and sum(map(bool, rows[index][1])) >= len(usual)]
        words = [
            index
            for index in words
            if kinds[:index].count(usual) <= 3 and not all(map(_UNIT.fullmatch, rows[index][1]))
        ]
        width = sum(map(bool, rows[words[-1] if words else start][1]))
        if separator != _ONE_COLUMN and width < 2:
            continue
        if separator == _ONE_COLUMN and words and kinds[: words[-1]].count(usual):
            words = words[:1] if words[0] < middle[0] else []
        if words:
            return separator, rows[words[-1]][1], rows[words[-1]][0]
        if separator == "," and all(len(cells) <= 2 and "".join(cells).isdigit() for _, cells in rows[middle[0] :]):
            if middle[0]:
                continue
            raise ValueError(f"line {rows[0][0]} may hold two numbers, or one with a decimal comma; add a header row")
        return separator, [str(n + 1) for n in range(len(rows[start][1]))], rows[middle[0]][0] - 1
    raise ValueError("the table has no values; give a column of numbers or dates, under a header")
