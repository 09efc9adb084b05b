"""What the studies share: the look of their figures, and the writing of figures and tables."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

PANEL_INCHES = (4.2, 3.3)


def write_table(file: Path, table: pd.DataFrame, show: bool = False) -> None:
    """Write a CSV file; with `show`, print the table too."""
    table.to_csv(file, index=False)
    print(f"   {file}", flush=True)
    if show:
        print(textwrap.indent(table.to_string(index=False, float_format="{:.5g}".format, na_rep=""), "      "))


@contextmanager
def figure(file: Path, title: str, columns: int = 1, rows: int = 1, note: str = "") -> Iterator[list[Axes]]:
    """The panels of a figure, row by row; it is saved on leaving. `note` says which parameters were chosen."""
    width, height = max(columns, 1.4) * PANEL_INCHES[0], rows * PANEL_INCHES[1] + 0.5
    with sns.axes_style("whitegrid"), sns.plotting_context("paper"), sns.color_palette("colorblind"):
        drawing = Figure(figsize=(width, height), layout="constrained")
        drawing.suptitle(title)
        if note:
            drawing.supxlabel(textwrap.fill(note, int(15 * width)), fontsize="small", color="0.35")
        yield list(drawing.subplots(rows, columns, squeeze=False).flat)
        drawing.savefig(file, dpi=110)
    print(f"   {file}", flush=True)


def curves(axes: Axes, table: pd.DataFrame, x: str, y: str, by: str, log: bool = False, title: str = "") -> None:
    """One curve of column `y` against `x` for each value of `by`. Dashes and markers keep them apart in grey."""
    named = table.astype({by: str})
    sns.lineplot(named, x=x, y=y, hue=by, style=by, markers=True, ms=4.5, mew=0, errorbar=None, ax=axes)
    axes.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "), yscale="log" if log else "linear", title=title)
    axes.legend(title=by.replace("_", " "))
