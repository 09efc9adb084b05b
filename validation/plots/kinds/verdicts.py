"""A validation node by node: the methods' values beside the simulation's, and their errors with the verdicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS
from queuecheck.model.spec.fields import ALL
from queuecheck.validation.plots import canvas, scales
from queuecheck.validation.plots.selection import Names, at_most, headline, quantities_in, selected
from queuecheck.validation.plots.style import BAND, INK, Look, looks_of, metric_label, place_label
from queuecheck.validation.results.validation import ValidationData
from queuecheck.validation.verdicts import VERDICTS

_MOST_PLACES = 40
_MOST_METRICS = 12
_SLOT = 0.8  # of the distance between two nodes


def comparison(validation: ValidationData, metric: Names, node: Names) -> Figure:
    """For each metric, the values above and the errors below."""
    groups, remarks = _by_metric(validation.table, headline(validation.table, metric, node, validation.options))
    looks = looks_of(validation.table["method"])
    widths = [_width(rows, looks) for rows in groups]
    beside = sum(widths) <= 20
    if beside:
        figure = canvas.new_figure(max(sum(widths) + 0.9 * len(groups), 8.5), 6)
        columns = figure.subplots(2, len(groups), squeeze=False, sharex="col", width_ratios=widths).T
    else:
        figure = canvas.new_figure(max(widths) + 1, 5 * len(groups) + 1)
        columns = figure.subplots(2 * len(groups), squeeze=False).reshape(-1, 2)
    for rows, (above, below) in zip(groups, columns, strict=True):
        _values(above, rows, looks)
        _errors(below, rows, looks)
        scales.error_axis(below, pd.concat(groups)["error"], validation.tolerance)
        above.set_xlabel("")
    keys = [canvas.simulation_key(), *_keys(groups, looks, validation.tolerance)]
    return canvas.finish(figure, canvas.title_of(validation.model), keys, remarks + canvas.caveats(validation))


def errors(validation: ValidationData, metric: Names, node: Names) -> Figure:
    """The errors on every metric."""
    groups, remarks = _by_metric(validation.table, quantities_in(selected(validation.table, metric, node)))
    looks = looks_of(validation.table["method"])
    width = max(3.1, *(_width(rows, looks) + 0.8 for rows in groups))
    figure, panels = canvas.panels(len(groups), min(len(groups), 3, max(int(13 / width), 1)), (width, 2.5))
    for rows, axes in zip(groups, panels, strict=True):
        _errors(axes, rows, looks)
        scales.error_axis(axes, rows["error"], validation.tolerance)
        axes.set_title(metric_label(rows["metric"].iloc[0]))
    keys = _keys(groups, looks, validation.tolerance)
    return canvas.finish(figure, canvas.title_of(validation.model), keys, remarks + canvas.caveats(validation))


def _by_metric(table: pd.DataFrame, wanted: list[Quantity]) -> tuple[list[pd.DataFrame], list[str]]:
    """Each metric's rows, with the `position` of their node along the axis."""
    metrics, remarks = at_most(list(dict.fromkeys(quantity.metric for quantity in wanted)), _MOST_METRICS, "metrics")
    table, groups = table.merge(pd.DataFrame(wanted, columns=KEYS), on=KEYS), []
    for metric in metrics:
        rows = table[table["metric"] == metric]
        place = rows.groupby(KEYS, sort=False).ngroup()
        if place.nunique() > _MOST_PLACES:
            worst = rows["error"].abs().fillna(np.inf).groupby(place).max().nlargest(_MOST_PLACES)
            rows = rows[place.isin(worst.index)]
            remarks = [*remarks[:1], f"Only the {_MOST_PLACES} nodes with the largest errors; name nodes to see others"]
        groups.append(rows.assign(position=rows.groupby(KEYS, sort=False).ngroup()))
    return groups, list(dict.fromkeys(remarks))


def _width(rows: pd.DataFrame, looks: Mapping[str, Look]) -> float:
    places = rows["position"].nunique()
    return max(places * (0.2 + 0.11 * len(looks) if places <= 10 else 0.12 + 0.055 * len(looks)), 1.3)


def _values(axes: Axes, rows: pd.DataFrame, looks: Mapping[str, Look]) -> None:
    measured = rows.drop_duplicates("position")
    left, right = measured["position"] - _SLOT / 2, measured["position"] + _SLOT / 2
    low = measured["low"].clip(lower=0)
    axes.bar(measured["position"], measured["high"] - low, _SLOT, bottom=low, color=BAND, linewidth=0)
    axes.hlines(measured["simulated"], left, right, color=INK, linewidth=1)
    _markers(axes, rows, "value", looks)
    axes.use_sticky_edges = False
    scales.value_axis(axes, [measured["simulated"], *(own["value"] for _, own in rows.groupby("method"))])
    axes.set_ylabel(metric_label(rows["metric"].iloc[0]))


def _errors(axes: Axes, rows: pd.DataFrame, looks: Mapping[str, Look]) -> None:
    for method, own in rows.groupby("method", sort=False):
        style: dict[str, Any] = {"fmt": "none", "ecolor": looks[str(method)].colour, "elinewidth": 0.9}
        axes.errorbar(_dodged(own, looks), own["error"], scales.error_spans(own), **style)
    _markers(axes, rows, "error", looks)


def _dodged(rows: pd.DataFrame, looks: Mapping[str, Look]) -> "pd.Series[float]":
    rank = list(looks).index(rows["method"].iloc[0])
    return rows["position"] + _SLOT * ((rank + 0.5) / len(looks) - 0.5)


def _markers(axes: Axes, rows: pd.DataFrame, column: str, looks: Mapping[str, Look]) -> None:
    places = quantities_in(rows)
    labels = [place_label(quantity, brief=len(places) > 1) for quantity in places]
    for (method, verdict), own in rows.groupby(["method", "verdict"], sort=False):
        look = looks[str(method)]
        style: dict[str, Any] = look.line() | canvas.filled(look.colour, str(verdict))
        style["markersize"] = 6.5 if len(labels) <= 10 else 4.5
        axes.plot(_dodged(own, looks), own[column], **style, label=f"{method}: {verdict}", zorder=3)
    crowded = len(labels) > 1 and max(map(len, labels)) * 0.075 > _width(rows, looks) / len(labels)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    canvas.name_ticks(axes.xaxis, labels, **slant)
    axes.set(xlim=(-0.5, len(labels) - 0.5), xlabel="Node" if len(places) > 1 or places[0].node != ALL else "")
    axes.grid(visible=False, axis="x")
    for edge in range(1, len(labels)):
        axes.axvline(edge - 0.5, color="#d8d8d8", linewidth=0.6, zorder=0.5)


def _keys(groups: list[pd.DataFrame], looks: Mapping[str, Look], tolerance: float) -> list[tuple[str, Any]]:
    present = {method for rows in groups for method in rows["method"]}
    methods = canvas.method_keys({name: look for name, look in looks.items() if name in present}, joined=False)
    verdicts = [(name, Line2D([], [], color=INK, marker="o", **canvas.filled(INK, name))) for name in VERDICTS]
    return [canvas.tolerance_key(tolerance), *methods, *verdicts]
