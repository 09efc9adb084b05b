"""Plots of an optimum, a comparison and sensitivities."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from queuecheck.model.files.writing import write_whole
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS
from queuecheck.model.spec.fields import ALL
from queuecheck.planning.expressions import label
from queuecheck.validation.plots import canvas, check_plot_file
from queuecheck.validation.plots.style import INK, looks_of, metric_label, place_label, shortened
from queuecheck.validation.storage.archive import File

_RISES, _FALLS, _UNCLEAR, _BEST = "#D55E00", "#0072B2", "#888888", "#009E73"
_MOST_BARS, _MOST_PANELS = 20, 12


def drawn(draw: Callable[[Any], Figure], result: Any, file: File | None) -> Figure:
    file_format = None if file is None else check_plot_file(file)
    with canvas.themed():
        figure = canvas.signed(draw(result))
    if file is not None and file_format:
        write_whole(file, canvas.render(figure, file_format))
    return figure


def designs(optimum: Any) -> Figure:
    """A column for each choice, and a row for each result."""
    table = optimum.table
    choices = list(table.columns[: table.columns.get_loc("node")])[:6]
    series = {label(Quantity(*key)): rows for key, rows in table.groupby(KEYS, sort=False)}
    each_design = next(iter(series.values()))
    shown_already = [each_design[key].to_numpy() for key in choices] + [
        rows["value"].to_numpy() for rows in series.values()
    ]
    if not any(np.array_equal(each_design["objective"], values) for values in shown_already):
        series = {"objective": each_design.assign(value=each_design["objective"], low=np.nan, high=np.nan), **series}
    series, looks = dict(list(series.items())[: _MOST_PANELS // len(choices)]), looks_of(table["method"])
    figure, panels = canvas.panels(len(series) * len(choices), len(choices) if len(choices) > 1 else None)
    for axes, ((name, rows), choice) in zip(
        panels, ((each, key) for each in series.items() for key in choices), strict=True
    ):
        for (method, feasible), own in rows[np.isfinite(rows["value"])].groupby(["method", "feasible"]):
            colour, marker = looks[method].colour, "s" if method == "simulation" else "o"
            bars = (
                [(own["value"] - own["low"]).clip(lower=0), (own["high"] - own["value"]).clip(lower=0)]
                if own["low"].notna().all()
                else None
            )
            style = {"markersize": 3.5, "zorder": 3} if method == "simulation" else {"markersize": 6}
            axes.errorbar(
                own[choice],
                own["value"],
                bars,
                fmt=marker,
                color=colour,
                markerfacecolor=colour if feasible else "white",
                **style,
            )
        axes.axvline(rows.loc[rows["best"], choice].iloc[0], color=_BEST, linewidth=1.2, zorder=1)
        axes.set(xlabel=shortened(choice), ylabel=shortened(name, 40))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=table[choice].dtype.kind == "i"))
        positive = rows["value"][rows["value"] > 0]
        if len(positive) == len(rows) and positive.max() > 50 * positive.min():
            axes.set_yscale("log")
    keys: list[tuple[str, Any]] = [
        (method, Line2D([], [], color=look.colour, marker="s" if method == "simulation" else "o", linestyle="none"))
        for method, look in looks.items()
    ]
    if not table["feasible"].all():
        keys.append(
            ("misses a requirement", Line2D([], [], color=INK, marker="o", markerfacecolor="white", linestyle="none"))
        )
    keys.append(("best" if optimum.best else "closest", Line2D([], [], color=_BEST)))
    return canvas.finish(figure, optimum.model.name, keys, [optimum.conclusion.partition(" It was found")[0]])


def differences(comparison: Any) -> Figure:
    """A panel for each metric, with the network and the nodes."""
    table = comparison.table
    table = table[
        (table["verdict"] != "")
        & (table["class"] == ALL)
        & np.isfinite(table["difference_high"] - table["difference_low"])
    ]
    table = table[table.groupby("metric")["difference"].transform("any") | (table["difference"] == 0).all()]
    groups = list(table.groupby("metric", sort=False))[:_MOST_PANELS]
    rows_each = min(max((len(rows) for _, rows in groups), default=1), _MOST_BARS)
    figure, panels = canvas.panels(max(len(groups), 1), size=(3.8, 1.0 + 0.24 * rows_each))
    colours = {"higher": _RISES, "lower": _FALLS, "unclear": _UNCLEAR}
    for axes, (metric, every) in zip(panels, groups, strict=False):
        rows, names = every.tail(_MOST_BARS), []
        for place, (_, row) in enumerate(rows.iterrows()):
            axes.hlines(
                place, row["difference_low"], row["difference_high"], color=colours[row["verdict"]], linewidth=1.6
            )
            axes.plot(
                row["difference"],
                place,
                {"higher": ">", "lower": "<", "unclear": "o"}[row["verdict"]],
                color=colours[row["verdict"]],
            )
            where = place_label(Quantity(*row[KEYS]))
            names.append(where + f": {shortened(row['design'])}" * (table["design"].nunique() > 1))
        axes.axvline(0, color=INK, linewidth=0.8)
        canvas.name_ticks(axes.yaxis, names)
        axes.set(ylim=(len(names) - 0.4, -0.6), title=metric_label(metric))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    keys = [
        (name, Line2D([], [], color=colours[name], marker=marker)) for name, marker in zip(colours, "><o", strict=True)
    ]
    return canvas.finish(
        figure,
        comparison.conclusion,
        keys,
        [
            "Differences with their 95% intervals",
            *["The intervals cannot be trusted; the notes say why"] * (not comparison.trustworthy),
        ],
    )


def elasticities(found: Any) -> Figure:
    table = found.table.head(_MOST_BARS)
    figure = canvas.new_figure(7, 1.7 + 0.27 * len(table))
    axes = figure.add_subplot()
    errors = [table["value"] - table["low"], table["high"] - table["value"]] if table["low"].notna().all() else None
    bars = axes.barh(range(len(table)), table["value"], xerr=errors, color=np.where(table["value"] > 0, _RISES, _FALLS))
    axes.bar_label(bars, [f"{value:+.3g}" for value in table["value"].round(6) + 0.0], padding=3, fontsize=8)
    canvas.name_ticks(axes.yaxis, [shortened(name, 44) for name in table["input"]])
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.margins(x=0.15)
    axes.grid(axis="y", visible=False)
    axes.set(
        ylim=(len(table) - 0.4, -0.6), xlabel=f"% change in {shortened(found.result, 44)} for 1% more ({found.method})"
    )
    return canvas.finish(figure, found.model.name, [], [found.conclusion])
