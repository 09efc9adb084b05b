"""Each window's values over time: the simulation's band, the methods, and below them the timetables."""

from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from queuecheck.model.components.timetables import Timetable
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, Quantity
from queuecheck.model.results.result import Result
from queuecheck.model.spec.fields import ALL
from queuecheck.validation.plots import canvas, scales
from queuecheck.validation.plots.selection import Names, at_most, quantities_in, rows_for, selected
from queuecheck.validation.plots.style import (
    BAND,
    DOWN,
    FAINT,
    INK,
    NODE_LOOKS,
    Look,
    looks_of,
    metric_label,
    place_title,
    shortened,
)
from queuecheck.validation.results.validation import ValidationData
from queuecheck.validation.subjects import WINDOW, in_windows
from queuecheck.validation.verdicts import SIMULATION

_MAIN = ("mean_jobs", "mean_wait", "loss_probability")
_MOST_PANELS, _MOST_MARKERS, _MOST_STEPS = 8, 48, 2000


def over_time(result: Result, metric: Names, node: Names) -> Figure:
    table = selected(in_windows(result.table), metric, node)
    shown, remarks = at_most(_wanted(table, metric, node), _MOST_PANELS, "panels")
    end, tolerance = table["end"].max(), result.tolerance if isinstance(result, ValidationData) else None
    timetables = _timetables(result.model)
    heights = [2.1] * len(shown) + [1.0] * len(timetables)
    figure = canvas.new_figure(9, sum(heights) + 1.4)
    panels = figure.subplots(len(heights), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    looks = {name: look for name, look in looks_of(table["method"]).items() if name != SIMULATION}
    shaded = False
    for axes, quantity in zip(panels, shown, strict=False):
        _draw(axes, rows_for(table, quantity), looks, tolerance)
        axes.set(title=f"{metric_label(quantity.metric)}, {place_title(quantity)}")
        shaded |= _shade_outages(axes, result.model, quantity.node, end)
    for axes, (label, lines) in zip(panels[len(shown) :], timetables.items(), strict=True):
        _draw_timetables(axes, lines, end)
        axes.set_title(label)
    panels[-1].set(xlim=(0, end), xlabel="Time")
    keys = [canvas.simulation_key()] * ("low" in table) + ([canvas.tolerance_key(tolerance)] if tolerance else [])
    keys += [*canvas.method_keys(looks), *[canvas.patch_key("planned outage", DOWN)] * shaded]
    if tolerance and (table["verdict"] != "agrees").any():
        remarks.append("A filled marker agrees, a white one differs, and a half-filled one is inconclusive")
    return canvas.finish(figure, canvas.title_of(result.model), keys, remarks + canvas.caveats(result))


def _wanted(table: pd.DataFrame, metric: Names, node: Names) -> list[Quantity]:
    """What was named, or else the jobs, waits and losses at the nodes where they are not 0 throughout."""
    if metric is None and table["metric"].nunique() > len(_MAIN):
        main = table[table["metric"].isin(_MAIN) & (table["value"].abs() > 1e-12)]
        table = main if len(main) else table
    found = quantities_in(table)
    found = [quantity for quantity in found if node is not None or quantity.node != ALL] or found
    found = found if len(found) <= _MOST_PANELS else [each for each in found if each.job_class == ALL] or found
    return sorted(found, key=lambda each: _MAIN.index(each.metric) if each.metric in _MAIN else len(_MAIN))


def _draw(axes: Axes, rows: pd.DataFrame, looks: dict[str, Look], tolerance: float | None) -> None:
    """Each value is an average over its window, so the simulation's are steps, and the methods' stand in the middle."""
    series = []
    if "low" in rows:
        measured = rows.drop_duplicates("start")
        value = measured["simulated" if "simulated" in rows else "value"]
        x, twice = measured[["start", "end"]].to_numpy().ravel(), np.repeat(value.to_numpy(), 2)
        if tolerance:
            axes.fill_between(x, twice * (1 - tolerance), twice * (1 + tolerance), color=FAINT, linewidth=0)
        low, high = (np.repeat(measured[name].clip(lower=0).to_numpy(), 2) for name in ("low", "high"))
        axes.fill_between(x, low, high, color=BAND, linewidth=0, zorder=1.8)
        axes.plot(x, twice, color=INK, linewidth=0.9, zorder=2, label=SIMULATION)
        series.append(value)
    for method, given in rows[rows["method"] != SIMULATION].groupby("method", sort=False):
        own = rows[WINDOW].drop_duplicates().sort_values("start").merge(given, "left")  # no line over a gap
        middle, look = (own["start"] + own["end"]) / 2, looks[str(method)]
        marked = len(own) <= _MOST_MARKERS
        style: dict[str, Any] = look.line() | ({} if marked and not tolerance else {"marker": None})
        axes.plot(middle, own["value"], **style, linewidth=1.1, label=method, zorder=3)
        for verdict, judged in own.groupby("verdict") if tolerance and marked else ():
            style = look.line() | canvas.filled(look.colour, str(verdict))
            axes.plot(middle[judged.index], judged["value"], **style, zorder=4)
        series.append(own["value"])
    scales.linear_axis(axes, pd.concat(series))


def _timetables(model: Model) -> dict[str, dict[str, Timetable]]:
    if not isinstance(model, Network):
        return {}
    rates: dict[str, Timetable] = {
        name: each.arrivals for name, each in model.sources.items() if isinstance(each.arrivals, Timetable)
    }
    shifts: dict[str, Timetable] = {name: each.shifts for name, each in model.stations.items() if each.shifts}
    return {label: found for label, found in {"Arrival rate": rates, "Servers on duty": shifts}.items() if found}


def _draw_timetables(axes: Axes, timetables: dict[str, Timetable], end: float) -> None:
    lines = []
    for timetable, look in zip(timetables.values(), NODE_LOOKS[::-1], strict=False):
        steps = [step for step, _ in zip(timetable.steps(), range(_MOST_STEPS), strict=False) if step[0] < end]
        starts, values = zip(*steps, (end if len(steps) < _MOST_STEPS else steps[-1][0], steps[-1][1]), strict=True)
        lines += axes.step(starts, values, where="post", color=look.colour, linestyle=(0, look.dashes))
    axes.set_ylim(0, 1.15 * axes.dataLim.y1 or 1)
    legend = axes.legend(lines, [" "] * len(lines), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    canvas.named(legend, [shortened(name, 16) for name in timetables][: len(lines)])


def _shade_outages(axes: Axes, model: Model, node: str, end: float) -> bool:
    outages = model.stations[node].outages if isinstance(model, Network) and node != ALL else ()
    spans = [span for outage in outages for span in takewhile(lambda span: span[0] < end, outage.spans())]
    bars = [(start, stop - start) for start, stop in spans[:_MOST_STEPS]]
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), color=DOWN, alpha=0.6, zorder=0.8, linewidth=0)
    return bool(spans)
