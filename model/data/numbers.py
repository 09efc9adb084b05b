"""Numbers as spreadsheets write them in different countries. What could mean two things is refused."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from queuecheck.model.spec.spelling import shown

_SHAPES = str.maketrans("23456789", "11111111")
_OTHER = {".": ",", ",": "."}
_UNGROUPED = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<by>[.,\s'’])\d{3}((?P=by)\d{3})*((?!(?P=by))[.,]\d+)?")


class CellError(ValueError):
    """A fault in one row of a column."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def looks_numeric(cell: str) -> bool:
    return bool(_UNGROUPED.fullmatch(_bare(cell)) or _GROUPED.fullmatch(_bare(cell)))


@dataclass(frozen=True)
class Notation:
    """How one table writes its numbers."""

    decimal_mark: str

    @classmethod
    def of(cls, cells: Sequence[str], separator: str) -> Self:
        """A cell such as 1,234 could be a whole number, so it needs another cell, or the separator, to settle it."""
        # Which digits a number has says nothing of its notation, so a long column has few cells to look at.
        by_shape = {cell.translate(_SHAPES): cell for cell in reversed(cells)}
        numbers = [_bare(cell) for cell in reversed(by_shape.values()) if looks_numeric(cell)]
        groupings = {
            found["by"] for text in numbers if not _UNGROUPED.fullmatch(text) and (found := _GROUPED.match(text))
        }
        marked: dict[str, list[str]] = {".": [], ",": []}
        for text in numbers:
            grouped = _GROUPED.fullmatch(text)
            by = grouped["by"] if grouped and grouped["by"] in groupings else ""
            for mark in marked:
                if by == _OTHER[mark] or (mark in text and mark != by):
                    marked[mark].append(text)
        if marked["."] and marked[","]:
            raise ValueError(
                f"{marked['.'][0]} has a point and {marked[','][0]} a comma; use one mark, and for decimals only"
            )
        mark, usual = "," if marked[","] else ".", "," if separator == ";" else "."
        if mark != usual and marked[mark] and not groupings and all(map(_MAYBE_THOUSANDS.fullmatch, marked[mark])):
            raise ValueError(
                f"in {marked[mark][0]} the {shown(mark)} could mark decimals or thousands; "
                f"write {shown(usual)} for decimals and nothing for thousands"
            )
        return cls(mark)

    def read(self, cell: str, column: str) -> float:
        if cell.replace(".", "", self.decimal_mark == ".").isdecimal() and len(cell) < 300:
            return float(cell)
        if not cell:
            raise ValueError(f"the cell under {shown(column)} is empty; give its value, or remove the row")
        if not looks_numeric(cell):
            raise ValueError(f"{shown(cell)} under {shown(column)} is not a number; write digits alone, like 1250.5")
        digits = re.sub(rf"[{_OTHER[self.decimal_mark]}\s'’]", "", _bare(cell)).replace(",", ".")
        number = float(digits) / (100 if cell.endswith("%") else 1)
        if not math.isfinite(number):
            raise ValueError(f"{shown(cell)} under {shown(column)} is too large; give a finite number")
        return number


def _bare(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").removesuffix("%").strip()
