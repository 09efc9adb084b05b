"""A map of each method's error over two parameters."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from queuecheck.validation.plots import canvas
from queuecheck.validation.plots.kinds.curves import judged, slice_label, slices, within
from queuecheck.validation.plots.selection import Names, at_most, headline, rows_for
from queuecheck.validation.plots.style import INK, literal, metric_label, place_title, shortened, value_label
from queuecheck.validation.results.experiment import SweepData
from queuecheck.validation.results.parameters import is_number

# From light to dark, so that the order survives in grey. The sign is written in the cell.
_SHADES = ("#ffffe5", "#fee391", "#fe9929", "#cc4c02", "#662506")
_TOLERANCES = np.array([1, 2, 4, 10])
_MOST_WRITTEN = 10
_MOST_SIGNED = 30


def error_map(sweep: SweepData, metric: Names, node: Names) -> Figure:
    varied = [name for name, values in sweep.vary.items() if len(values) > 1]
    table, plane = judged(sweep), varied[:2]
    wanted = headline(table, metric, node, sweep.options)
    wanted = wanted[:1] if metric is None and node is None else wanted
    maps = [
        (quantity, fixed, method)
        for quantity, fixed in itertools.product(wanted, slices(sweep, plane))
        for method in rows_for(table, quantity)["method"].unique()
    ]
    shown, remarks = at_most(maps, canvas.MOST_PANELS, "panels")
    across, up = (_ordered(sweep.vary[name]) for name in plane)
    size = (max(3.1, 0.9 + 0.45 * min(len(across), _MOST_WRITTEN)), max(2.6, 1 + 0.28 * min(len(up), _MOST_WRITTEN)))
    figure, panels = canvas.panels(len(shown), size=size)
    for axes, (quantity, fixed, method) in zip(panels, shown, strict=True):
        rows = within(rows_for(table, quantity), {**fixed, "method": method})
        _draw(axes, rows.assign(x=rows[plane[0]].map(across.index), y=rows[plane[1]].map(up.index)), across, up, sweep)
        about = [f"{metric_label(quantity.metric)}, {place_title(quantity)}"] if len(wanted) > 1 else []
        axes.set_title("\n".join([shortened(method), *about, *slice_label(fixed)]))
        axes.set(xlabel=shortened(plane[0], 44), ylabel=shortened(plane[1]))
    if len(wanted) == 1:
        remarks.insert(0, f"Error in {metric_label(wanted[0].metric).lower()}, {place_title(wanted[0])}")
    return canvas.finish(
        figure, canvas.title_of(sweep.model, sweep.vary), _keys(sweep.tolerance), remarks + canvas.caveats(sweep)
    )


def _ordered(values: Sequence[Any]) -> list[Any]:
    return sorted(values) if all(map(is_number, values)) else list(values)


def _draw(axes: Axes, rows: pd.DataFrame, across: list[Any], up: list[Any], sweep: SweepData) -> None:
    rows = rows.assign(shade=np.searchsorted(_TOLERANCES * sweep.tolerance, rows["error"].abs()))
    shades = np.full((len(up), len(across)), np.nan)
    shades[rows["y"].to_numpy(int), rows["x"].to_numpy(int)] = rows["shade"]
    cells = max(shades.shape)
    look = {"cmap": ListedColormap(_SHADES), "vmin": -0.5, "vmax": len(_SHADES) - 0.5, "linecolor": "#999999"}
    bare = {"cbar": False, "xticklabels": False, "yticklabels": False}
    # Seaborn draws the whole figure for each map, and would lay it out each time.
    with canvas.unseen(axes):
        sns.heatmap(shades, ax=axes, linewidths=0.3 if cells <= _MOST_SIGNED else 0, **look, **bare)
    axes.set_ylim(0, len(up))
    axes.grid(visible=False)
    axes.patch.set(hatch="///", edgecolor="#b0b0b0")
    for axis, values in ((axes.xaxis, across), (axes.yaxis, up)):
        chosen = range(0, len(values), -(-len(values) // _MOST_WRITTEN))
        labels = [value_label(values[position], 3) for position in chosen]
        slant: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if axis is axes.xaxis and max(map(len, labels)) > 6 else {}
        )
        axis.set_ticks(np.array(chosen) + 0.5, list(map(literal, labels)), **slant)
    for shade, own in rows.groupby(rows["shade"] >= 3):
        colour, unsure = "white" if shade else INK, own[own["verdict"] == "inconclusive"]
        axes.plot(unsure["x"] + 0.85, unsure["y"] + 0.8, ".", color=colour, markersize=4 if cells < 20 else 2)
        for x, y, error in own[["x", "y", "error"]].to_numpy() if cells <= _MOST_SIGNED else ():
            text = f"{error:+.0%}" if cells <= _MOST_WRITTEN else "-+"[error > 0]
            text = text.replace("-", "\N{MINUS SIGN}") if text[1:] != "0%" else "0%"
            axes.text(x + 0.5, y + 0.5, text, ha="center", va="center", color=colour, fontsize=7.5, in_layout=False)


def _keys(tolerance: float) -> list[tuple[str, Any]]:
    ends = [f"{100 * tolerance * factor:g}%" for factor in _TOLERANCES]
    names = [f"within {ends[0]}", *(f"{low} to {high}" for low, high in itertools.pairwise(ends)), f"over {ends[-1]}"]
    return [
        *((name, Patch(facecolor=shade, edgecolor="#999999")) for name, shade in zip(names, _SHADES, strict=True)),
        ("inconclusive", Line2D([], [], color=INK, marker=".", linestyle="none")),
        ("no answer", Patch(facecolor="none", edgecolor="#b0b0b0", hatch="///")),
    ]
