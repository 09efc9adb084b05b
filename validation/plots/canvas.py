"""Figures, panels, legends and axes. Nothing here goes through pyplot or outlasts the call that draws."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from queuecheck.model.errors import QueuecheckWarning
from queuecheck.validation.plots.style import FAINT, INK, Look, printable, shortened, wrapped

MOST_PANELS = 36
_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS", "Droid Sans Fallback")
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@cache
def _settings() -> dict[Any, Any]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        **sns.axes_style("whitegrid"),
        **sns.plotting_context("paper"),
        "font.family": ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)],
        "text.parse_math": False,  # a name may hold dollar signs
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "axes.formatter.useoffset": False,
        "axes.edgecolor": "#888888",
        "grid.color": "#e2e2e2",
        "lines.markersize": 5.5,
        "lines.dash_capstyle": "butt",
        "savefig.dpi": 150,
        "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
        "svg.fonttype": "none",
        "svg.hashsalt": "queuecheck",
    }


@contextmanager
def themed() -> Iterator[None]:
    with mpl.rc_context(_settings()), warnings.catch_warnings():
        # `render` reports these once, where matplotlib would for every letter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


class Plot(Figure):
    """A figure that keeps its theme when it is drawn later, and shows itself in a notebook."""

    def draw(self, renderer: Any) -> None:
        with themed():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with themed():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def render(figure: Figure, file_format: str) -> bytes:
    """The bytes of a file. The same figure always gives the same bytes."""
    if file_format != "svg":
        _warn_of_missing_letters(figure)
    stream = io.BytesIO()
    figure.savefig(stream, format=file_format, metadata=_UNDATED.get(file_format))
    return stream.getvalue()


def _warn_of_missing_letters(figure: Figure) -> None:
    letters = {letter for text in figure.findobj(mpl.text.Text) for letter in text.get_text() if not letter.isascii()}
    for family in _settings()["font.family"]:
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        letters = {letter for letter in letters if not font.get_char_index(ord(letter))}
    if letters:
        message = f"the plot's fonts lack {''.join(sorted(letters)[:10])!r}; plot to SVG, which keeps names as text"
        warnings.warn(message, QueuecheckWarning, stacklevel=2)


def new_figure(width: float, height: float) -> Figure:
    figure = Plot(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def panels(count: int, columns: int | None = None, size: tuple[float, float] = (3.1, 2.5)) -> tuple[Figure, list[Axes]]:
    """A grid with `count` panels, each of about `size` inches."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4 if count <= 16 else 6)
    rows = math.ceil(count / columns)
    figure = new_figure(max(columns * size[0], 6), max(rows * size[1] + 1, 4.2 if count == 1 else 0))
    grid = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]


def method_keys(looks: Mapping[str, Look], joined: bool = True) -> list[tuple[str, Artist]]:
    style: dict[str, Any] = {} if joined else {"linestyle": "none"}
    return [(shortened(name), Line2D([], [], **look.line() | style)) for name, look in looks.items()]


def tolerance_key(tolerance: float) -> tuple[str, Artist]:
    return f"tolerance, ±{100 * tolerance:g}%", Patch(facecolor=FAINT, edgecolor="#aaaaaa")


def finish(figure: Figure, title: str, keys: Sequence[tuple[str, Any]], remarks: Sequence[str] = ()) -> Figure:
    """Add the title with any remarks, and one legend below all panels."""
    width = figure.get_figwidth()
    if lines := [wrapped(line, int(11 * width)) for line in (title, *remarks) if line]:
        figure.suptitle("\n".join(lines), fontsize=10)
    if keys:
        fitting = max(int(width / (0.75 + 0.068 * max(len(label) for label, _ in keys))), 1)
        columns = math.ceil(len(keys) / math.ceil(len(keys) / fitting))
        # The labels are set afterwards, because a legend may leave out one that begins with an underscore.
        handles, blanks = [handle for _, handle in keys], [" "] * len(keys)
        legend = figure.legend(handles, blanks, loc="outside lower center", ncols=columns, handlelength=3.4)
        legend.set_frame_on(False)
        for text, (label, _) in zip(legend.get_texts(), keys, strict=True):
            text.set_text(label)
    return figure


def name_ticks(axis: Axis, names: Sequence[object], offset: float = 0, **style: Any) -> None:
    axis.set_ticks(np.arange(len(names)) + offset, [printable(name) for name in names], parse_math=False, **style)


def plain_logarithmic(axis: Axis, values: Any) -> None:
    """Label a logarithmic axis with ordinary numbers, which need no mathematical typesetting."""
    decades = math.log10(np.max(values) / np.min(values))
    steps = (1.0,) if decades > 2.2 else (1.0, 2.0, 5.0) if decades > 0.6 else "all"
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=8))  # type: ignore[arg-type]
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def error_axis(axes: Axes, direction: str, errors: "pd.Series[float]", tolerance: float) -> None:
    """Percentages around the tolerance band. Large errors are compressed, so that they do not hide the band."""
    upright = direction == "y"
    axis = axes.yaxis if upright else axes.xaxis
    (axes.axhspan if upright else axes.axvspan)(-tolerance, tolerance, color=FAINT, linewidth=0, zorder=0)
    (axes.axhline if upright else axes.axvline)(0, color=INK, linewidth=0.7, zorder=1)
    finite = errors[np.isfinite(errors)].tolist()
    low, high = min([-1.3 * tolerance, *finite]), max([1.3 * tolerance, *finite])
    if max(-low, high) > 10 * tolerance:
        (axes.set_yscale if upright else axes.set_xscale)("symlog", linthresh=2 * tolerance, linscale=0.8)
        factors = (4, 20) if max(-low, high) < 100 * tolerance else (20,)
        ticks = [tolerance * factor for factor in (1, *factors, 200, 2e3, 2e4, 2e5)]
        axis.set_major_locator(ticker.FixedLocator([0, *ticks, *(-tick for tick in ticks)]))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    scale = axis.get_transform()
    ends = scale.transform(np.array([low, high]))
    ends = scale.inverted().transform(ends + np.array([-0.05, 0.05]) * np.ptp(ends))
    (axes.set_ylim if upright else axes.set_xlim)(*ends)
    axis.set_major_formatter(lambda share, _: f"{100 * share:g}%".replace("-", "\N{MINUS SIGN}"))


def error_spans(rows: pd.DataFrame) -> Any:
    """How far below and above its error each row's error may lie, given the simulation's interval."""
    bounded = rows.assign(low=rows["low"].where(rows["low"] > 0))
    ends = np.array([rows["value"] / rows["high"] - 1, rows["value"] / bounded["low"] - 1], dtype=float)
    # An interval that reaches zero leaves the error unbounded, and its bar runs off the panel.
    ends = np.where(np.isfinite(ends), ends, [[-1.0], [1e9]])
    return np.abs(ends - rows["error"].to_numpy(dtype=float))
