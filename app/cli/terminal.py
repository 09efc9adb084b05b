"""Tables for people to read. Nothing is cut to fit the window, and no name is read as markup."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from queuecheck.cli.messages import harmless
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS, Result
from queuecheck.model.spec.fields import ALL

_COLOURS = {"agrees": "green", "differs": "red", "inconclusive": "yellow"}


def show(text: Text) -> None:
    console = Console(soft_wrap=True)
    if console.color_system is None:
        print(text.plain, flush=True)
    else:
        console.print(text)


def joined(*parts: Text | str) -> Text:
    return Text("\n\n").join(Text(part) if isinstance(part, str) else part for part in parts if len(part))


def heading(result: Result, *more: Result) -> Text:
    """The model's name and parameters, and the evidence of the results."""
    return titled(result.model.name, result.model.parameters, *(each.evidence_line() for each in (result, *more)))


def titled(title: str, parameters: Mapping[str, float], *evidence: str) -> Text:
    lines = [Text(harmless(title), style="bold"), Text(", ".join(f"{key} = {parameters[key]:g}" for key in parameters))]
    lines += [Text(harmless(line), style="dim") for line in evidence]
    return Text("\n").join(line for line in lines if len(line))


def values(result: Result, every_row: bool) -> Text:
    """A solution or a simulation. Unless `every_row` was asked for, zeros of the model's structure are left out."""
    table = result.table.drop(columns="method")
    if not every_row:
        keys = [Quantity(*key) for key in table[KEYS].itertuples(index=False)]
        zeros = structural_zeros(result.model, keys)
        table = table[[key not in zeros for key in keys]]
    return joined(heading(result), grid(table))


def grid(table: pd.DataFrame, grouped: Sequence[str] = KEYS, digits: int = 6) -> Text:
    """Aligned columns. A cell of the leading `grouped` columns is blank where it and those before it repeat."""
    if "class" in table and (table["class"] == ALL).all():
        table = table.drop(columns="class")
    names = [str(name) for name in table.columns]
    rows = [
        [_cell(name, value, digits) for name, value in zip(names, row, strict=True)] for row in table.to_numpy(object)
    ]
    leading = next((position for position, name in enumerate(names) if name not in grouped), len(names))
    for below, above in zip(rows[:0:-1], rows[-2::-1], strict=True):
        same = next((position for position in range(leading) if below[position] != above[position]), leading)
        below[:same] = [""] * same
    numeric = {position for position, kind in enumerate(table.dtypes) if kind.kind in "iuf"}
    return _aligned([[harmless(name) for name in names], *rows], numeric)


def _aligned(rows: list[list[str]], numeric: Collection[int]) -> Text:
    # rich.table takes over a second for each few thousand rows, which a large network has.
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    text = Text()
    for number, row in enumerate(rows):
        text.append("\n" if number else "")
        for position, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - cell_len(cell))
            last = not any(row[position + 1 :])
            padded = padding + cell if position in numeric else cell if last else cell + padding
            colour = _COLOURS.get(cell) if rows[0][position] == "verdict" else None
            text.append(padded if last else f"{padded}  ", style=colour if number else "bold")
            if last:
                break
    return text


def _cell(column: str, value: object, digits: int) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return f"{value:+.1%}".replace("-0.0%", "+0.0%") if column == "error" else f"{value:.{digits}g}"
    return "" if value is None else harmless(str(value))
