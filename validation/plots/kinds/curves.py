"""A sweep as curves against one parameter: the values with the simulation's bands, or the errors."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from queuecheck.validation.plots import canvas, scales
from queuecheck.validation.plots.scales import is_logarithmic
from queuecheck.validation.plots.selection import Names, at_most, headline, rows_for
from queuecheck.validation.plots.style import (
    FAINT,
    INK,
    Look,
    looks_of,
    metric_label,
    place_title,
    shortened,
    value_label,
)
from queuecheck.validation.results.experiment import UNSTABLE, SweepData
from queuecheck.validation.results.parameters import is_number, points_of
from queuecheck.validation.verdicts import SIMULATION

Lines = Mapping[str, pd.DataFrame]
"""For each method, one row at every position `x`, empty where it gave no answer."""

_HATCHED: dict[str, Any] = {"facecolor": "none", "edgecolor": "#b0b0b0", "hatch": "///", "linewidth": 0}
_MOST_MARKERS = 12


def curves(sweep: SweepData, metric: Names, node: Names) -> Figure:
    table = sweep.table[sweep.table["value"].notna()]
    keys = [canvas.simulation_key()] if (table["method"] == SIMULATION).any() else []
    tolerance = sweep.tolerance if keys and table["method"].nunique() > 1 else None
    keys += [canvas.tolerance_key(tolerance)] if tolerance else []
    return _figure(sweep, table, metric, node, partial(_values, tolerance=tolerance), keys)


def errors(sweep: SweepData, metric: Names, node: Names) -> Figure:
    def draw(axes: Axes, lines: Lines, looks: Mapping[str, Look], name: str) -> None:
        for method, line in lines.items():
            spans = scales.error_spans(line)
            axes.errorbar(line["x"], line["error"], spans, fmt="none", ecolor=looks[method].colour, elinewidth=0.9)
            _line(axes, line, "error", method, looks)
        found = [error for line in lines.values() for error in line["error"]]
        scales.error_axis(axes, pd.Series(found, dtype=float), sweep.tolerance)
        axes.set_ylabel(f"Error in {metric_label(name).lower()}")

    return _figure(sweep, judged(sweep), metric, node, draw, [canvas.tolerance_key(sweep.tolerance)])


def judged(sweep: SweepData) -> pd.DataFrame:
    """The rows that have an error."""
    return sweep.table[sweep.table["error"].notna()]


def slices(sweep: SweepData, along: Sequence[str]) -> list[dict[str, Any]]:
    """Every combination of the parameters that are not `along` an axis."""
    others = [name for name in sweep.vary if name not in along]
    return points_of({name: list(sweep.vary[name]) for name in others})


def within(table: pd.DataFrame, fixed: Mapping[str, Any]) -> pd.DataFrame:
    for name, value in fixed.items():
        table = table[table[name] == value]
    return table


def slice_label(fixed: Mapping[str, Any]) -> list[str]:
    return [f"{shortened(name)} = {value_label(value)}" for name, value in fixed.items()]


def _figure(
    sweep: SweepData,
    table: pd.DataFrame,
    metric: Names,
    node: Names,
    draw: Callable[[Axes, Lines, Mapping[str, Look], str], None],
    keys: list[tuple[str, Any]],
) -> Figure:
    along = max(sweep.vary, key=lambda name: len(sweep.vary[name]))
    wanted, fixings = headline(table, metric, node, sweep.options), slices(sweep, [along])
    shown, remarks = at_most(list(itertools.product(wanted, fixings)), canvas.MOST_PANELS, "panels")
    figure, panels = canvas.panels(len(shown), len(fixings) if 1 < len(fixings) <= 6 else None)
    looks, places = looks_of(sweep.table["method"]), _positions(sweep.vary[along])
    drawn, hatched = set(), False
    for axes, (quantity, fixed) in zip(panels, shown, strict=True):
        rows = within(rows_for(table, quantity), fixed)
        lines = {
            str(method): own.set_index(along).reindex(list(places)).assign(x=list(places.values()))
            for method, own in rows.groupby("method", sort=False)
        }
        _parameter_axis(axes, along, places)
        draw(axes, lines, looks, quantity.metric)
        axes.set_title("\n".join([place_title(quantity), *slice_label(fixed)]))
        hatched |= _hatch_unstable(axes, within(sweep.table, fixed), along, places)
        drawn |= lines.keys() - {SIMULATION}
    keys = keys + canvas.method_keys({name: look for name, look in looks.items() if name in drawn})
    keys += [(UNSTABLE, Patch(**_HATCHED))] * hatched
    return canvas.finish(figure, canvas.title_of(sweep.model, sweep.vary), keys, remarks + canvas.caveats(sweep))


def _positions(values: Sequence[Any]) -> dict[Any, float]:
    """Numbers stand at their values. Anything else is spaced evenly, in the order given."""
    if all(map(is_number, values)):
        return {value: value for value in sorted(values)}
    return {value: position for position, value in enumerate(values)}


def _parameter_axis(axes: Axes, name: str, places: Mapping[Any, float]) -> None:
    axes.set_xlabel(shortened(name, 44))
    positions = list(places.values())
    if not all(map(is_number, places)):
        labels = [value_label(value) for value in places]
        slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if max(map(len, labels)) * len(labels) > 30 else {}
        canvas.name_ticks(axes.xaxis, labels, **slant)
    elif is_logarithmic(positions):
        axes.set_xscale("log")
        scales.label_logarithmic(axes.xaxis, positions)
    else:
        whole = all(isinstance(value, int) for value in places)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1))
    # Points with no answer keep their room on the axis.
    axes.update_datalim([(position, 1) for position in positions], updatey=False)


def _values(axes: Axes, lines: Lines, looks: Mapping[str, Look], metric: str, tolerance: float | None) -> None:
    for method, line in lines.items():
        if method == SIMULATION:
            canvas.simulation_band(axes, line["x"], line["value"], line["low"], line["high"])
            if tolerance:
                ends = line["value"] * (1 - tolerance), line["value"] * (1 + tolerance)
                axes.fill_between(line["x"], *ends, facecolor=FAINT, edgecolor="#cccccc", linewidth=0.5, zorder=1.6)
            # A band needs two neighbours, and a point may have none.
            axes.vlines(line["x"], line["low"].clip(lower=0), line["high"], color=INK, linewidth=0.8)
        else:
            _line(axes, line, "value", method, looks)
    if lines:
        scales.value_axis(axes, [line["value"] for line in lines.values()])
    axes.set_ylabel(metric_label(metric))


def _line(axes: Axes, line: pd.DataFrame, column: str, method: str, looks: Mapping[str, Look]) -> None:
    step = -(-len(line) // _MOST_MARKERS)
    known = line[column].notna()
    alone = known & ~known.shift(1, fill_value=False) & ~known.shift(-1, fill_value=False)
    marks = (np.arange(len(line)) % step == list(looks).index(method) % step) | alone
    axes.plot(line["x"], line[column], **looks[method].line(), markevery=marks.tolist(), label=method, zorder=3)


def _hatch_unstable(axes: Axes, table: pd.DataFrame, along: str, places: Mapping[Any, float]) -> bool:
    """Hatch the surroundings of each point that has no steady state. Says whether there was one."""
    truthful = table[table["method"] == SIMULATION] if (table["method"] == SIMULATION).any() else table
    stable = set(truthful.loc[truthful["status"] != UNSTABLE, along])
    unstable = [value not in stable for value in places]
    if any(unstable):
        axes.autoscale_view(scaley=False)
        ends, scale = axes.get_xlim(), axes.xaxis.get_transform()
        centres = scale.transform(np.array(list(places.values()), dtype=float))
        edges = [ends[0], *scale.inverted().transform((centres[1:] + centres[:-1]) / 2), ends[1]]
        for position in np.flatnonzero(unstable):
            axes.axvspan(edges[position], edges[position + 1], **_HATCHED)
        axes.set_xlim(ends)
    return any(unstable)
