"""Tables for people to read. Nothing is cut to fit the window, and no name is read as markup."""

import sys
from collections.abc import Collection, Sequence

import pandas as pd
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from queuecheck.cli.messages import harmless, wrapped
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS, Result
from queuecheck.validation.report import headings
from queuecheck.validation.report.cells import is_numeric, text_of, without_dull_columns

_COLOURS = {"agrees": "green", "differs": "red", "inconclusive": "yellow"}


def show(text: Text) -> None:
    console = Console(soft_wrap=True)
    if console.color_system is None:
        print(text.plain, flush=True)
    else:
        console.print(text)


def joined(*parts: Text | str) -> Text:
    return Text("\n\n").join(Text(part) if isinstance(part, str) else part for part in parts if len(part))


def heading(result: Result) -> Text:
    """The model's name and parameters, and the evidence of the result."""
    parameters = ", ".join(f"{name} = {value:g}" for name, value in headings.parameters_of(result).items())
    lines = [paragraph(headings.title_of(result), "bold"), paragraph(parameters)]
    lines += [paragraph(line, "dim") for line in headings.evidence_of(result)]
    return Text("\n").join(line for line in lines if len(line))


def paragraph(text: str, style: str = "") -> Text:
    return Text(wrapped(harmless(text), sys.stdout), style=style)


def values(result: Result, every_row: bool) -> Text:
    """A solution or a simulation. Unless `every_row` was asked for, zeros of the model's structure are left out."""
    table = result.table.drop(columns="method")
    if not every_row:
        keys = [Quantity(*key) for key in table[KEYS].itertuples(index=False)]
        zeros = structural_zeros(result.model, keys)
        table = table[[key not in zeros for key in keys]]
    return joined(heading(result), grid(table))


def grid(table: pd.DataFrame, grouped: Sequence[str] = KEYS, digits: int = 6, right: Collection[str] = ()) -> Text:
    """Aligned columns. A cell of the leading `grouped` columns is blank where it and those before it repeat.

    Numbers stand to the `right`, with any other columns named.
    """
    table = without_dull_columns(table)
    names = [str(name) for name in table.columns]
    rows = [
        [harmless(text_of(name, value, digits)) for name, value in zip(names, row, strict=True)]
        for row in table.to_numpy(object)
    ]
    leading = next((position for position, name in enumerate(names) if name not in grouped), len(names))
    for below, above in zip(rows[:0:-1], rows[-2::-1], strict=True):
        same = next((position for position in range(leading) if below[position] != above[position]), leading)
        below[:same] = [""] * same
    numeric = {position for position, number in enumerate(is_numeric(table)) if number or names[position] in right}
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
