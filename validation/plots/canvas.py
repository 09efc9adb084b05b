"""Figures, panels, and legends. Nothing here goes through pyplot or outlasts the call that draws."""

import io
import math
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from queuecheck.model.errors import QueuecheckWarning
from queuecheck.model.results.metrics import Model
from queuecheck.model.results.result import Result
from queuecheck.sim import Simulation
from queuecheck.validation.plots.style import BAND, FAINT, INK, Look, literal, shortened, wrapped
from queuecheck.validation.results.experiment import UNTRUSTED, SweepData
from queuecheck.validation.results.parameters import fixed_parameters
from queuecheck.validation.results.validation import ValidationData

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


def simulation_band(axes: Axes, x: Any, value: Any, low: Any, high: Any, marker: str = ".") -> None:
    axes.fill_between(x, np.maximum(low, 0), high, color=BAND, linewidth=0, zorder=1.8)
    axes.plot(x, value, color=INK, linewidth=0.9, marker=marker, markersize=4, label="simulation", zorder=4)


def simulation_key() -> tuple[str, Any]:
    return "simulation, with interval", (Patch(facecolor=BAND), Line2D([], [], color=INK, linewidth=0.9))


def tolerance_key(tolerance: float) -> tuple[str, Artist]:
    return f"tolerance, ±{100 * tolerance:g}%", Patch(facecolor=FAINT, edgecolor="#aaaaaa")


def patch_key(label: str, colour: str) -> tuple[str, Artist]:
    return label, Patch(facecolor=colour)


def filled(colour: str, verdict: str) -> dict[str, Any]:
    """The style of a marker that shows a verdict."""
    # White, not hollow: an error bar that showed through would look like a half-filled marker.
    faces = {"markerfacecolor": "white" if verdict == "differs" else colour, "markerfacecoloralt": "white"}
    return {"linestyle": "none", "fillstyle": "left" if verdict == "inconclusive" else "full", **faces}


def caveats(result: Result) -> list[str]:
    """What a plot of this result must say."""
    if isinstance(result, SweepData):
        count = len(result.table.loc[result.table["status"] == UNTRUSTED, list(result.vary)].drop_duplicates())
        remarks = [f"At {count} of {result.points} points the intervals cannot be trusted"] if count else []
        return remarks + ["The sweep was stopped before its end"] * result.interrupted
    run = result.simulation if isinstance(result, ValidationData) else result
    return ["The intervals cannot be trusted; the notes say why"] * (
        isinstance(run, Simulation) and not run.trustworthy
    )


def title_of(model: Model, varied: Collection[str] = ()) -> str:
    parameters = ", ".join(f"{name}\xa0=\xa0{value:g}" for name, value in fixed_parameters(model, varied).items())
    return "; ".join(filter(None, [model.name, parameters]))


@contextmanager
def unseen(axes: Axes) -> Iterator[None]:
    """While this lasts, drawing the figure of `axes` does nothing."""
    assert axes.figure is not None
    axes.figure.set_visible(False)
    try:
        yield
    finally:
        axes.figure.set_visible(True)


def finish(figure: Figure, title: str, keys: Sequence[tuple[str, Any]], remarks: Sequence[str] = ()) -> Figure:
    """Add the title with any remarks, and one legend below all panels."""
    width = figure.get_figwidth()
    if lines := [wrapped(line, int(12.5 * width)) for line in (title, *remarks) if line]:
        figure.suptitle("\n".join(lines), fontsize=10)
    if keys:
        fitting = max(int(width / (0.7 + 0.055 * max(len(label) for label, _ in keys))), 1)
        columns = math.ceil(len(keys) / math.ceil(len(keys) / fitting))
        handles, blanks = [handle for _, handle in keys], [" "] * len(keys)
        legend = figure.legend(handles, blanks, loc="outside lower center", ncols=columns, handlelength=3.4)
        legend.set_frame_on(False)
        named(legend, [label for label, _ in keys])
    return figure


def named(legend: Legend, labels: Sequence[str]) -> None:
    """Set the labels afterwards, because a legend may leave out one that begins with an underscore."""
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def signed(figure: Figure, remarks: Sequence[str] = ()) -> Figure:
    """End a plot. Its texts so far hold names, and stay as written; those that a user adds may be mathematics."""
    if remarks:
        lines = (wrapped(line, int(12.5 * figure.get_figwidth())) for line in remarks)
        figure.suptitle("\n".join([figure.get_suptitle(), *lines]), fontsize=10)
    for text in figure.findobj(mpl.text.Text):
        if "$" in text.get_text():
            text.set_text("\n".join(map(literal, text.get_text().split("\n"))))
    return figure


def name_ticks(axis: Axis, names: Sequence[object], offset: float = 0, **style: Any) -> None:
    axis.set_ticks(np.arange(len(names)) + offset, [literal(name) for name in names], **style)
