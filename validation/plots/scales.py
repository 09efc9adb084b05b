"""Axes for values and for errors."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import check_metrics
from queuecheck.validation.plots.selection import Names
from queuecheck.validation.plots.style import FAINT, INK
from queuecheck.validation.results.validation import LEAST_TAIL, Variable

_WIDE = 40


def value_axis(axes: Axes, series: "Sequence[pd.Series[float]]") -> None:
    """From zero, or logarithmic if the greatest value of some series would flatten its least."""
    values = pd.concat(series).dropna()
    if values.min() >= 0 and any(each.max() > _WIDE * each[each > 0].min() for each in series):
        values = values[values > 0]  # a simulation that saw no rare event runs off the bottom
        axes.set_yscale("log")
        label_logarithmic(axes.yaxis, values)
        axes.set_ylim(values.min() / 1.6, values.max() * 1.6)
    else:
        linear_axis(axes, values)


def linear_axis(axes: Axes, values: "pd.Series[float]") -> None:
    # A very wide interval runs off the panel.
    top = min(axes.dataLim.y1, 2 * values.max()) if values.max() > 0 else 1
    axes.set_ylim(min(0, values.min()) - 0.04 * top, 1.07 * top)


def label_logarithmic(axis: Axis, values: Any) -> None:
    """Label a logarithmic axis with ordinary numbers, which need no mathematical typesetting."""
    decades = math.log10(np.max(values) / np.min(values))
    steps = (1.0,) if decades > 2.2 else (1.0, 2.0, 5.0) if decades > 0.6 else "all"
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=8))  # type: ignore[arg-type]
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def error_axis(axes: Axes, errors: "pd.Series[float]", tolerance: float) -> None:
    """Percentages around the tolerance band. Large errors are compressed where they would hide the small ones."""
    axis = axes.yaxis
    axes.set_ylabel("Relative error")
    axes.axhspan(-tolerance, tolerance, color=FAINT, linewidth=0, zorder=0)
    axes.axhline(0, color=INK, linewidth=0.7, zorder=1)
    finite = errors[np.isfinite(errors)].tolist()
    low, high = min([-1.3 * tolerance, *finite]), max([1.3 * tolerance, *finite])
    some_are_small = (errors.abs() < 2 * tolerance).mean() > 0.15
    if max(-low, high) > (10 if some_are_small else 40) * tolerance:
        axes.set_yscale("symlog", linthresh=2 * tolerance, linscale=0.8)
        factors = (4, 20) if max(-low, high) < 100 * tolerance else (20,)
        ticks = [tolerance * factor for factor in (1, *factors, 200, 2e3, 2e4, 2e5)]
        axis.set_major_locator(ticker.FixedLocator([0, *ticks, *(-tick for tick in ticks)]))
        axis.set_minor_locator(ticker.NullLocator())
    else:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    scale = axis.get_transform()
    ends = scale.transform(np.array([low, high]))
    ends = scale.inverted().transform(ends + np.array([-0.07, 0.07]) * np.ptp(ends))
    axes.set_ylim(*ends)
    axis.set_major_formatter(lambda share, _: f"{100 * share:g}%".replace("-", "\N{MINUS SIGN}"))


def error_spans(rows: pd.DataFrame) -> Any:
    """How far below and above its error each row's error may lie, given the simulation's interval."""
    bounded = rows.assign(low=rows["low"].where(rows["low"] > 0))
    ends = np.array([rows["value"] / rows["high"] - 1, rows["value"] / bounded["low"] - 1], dtype=float)
    # An interval that reaches zero leaves the error unbounded, and its bar runs off the panel.
    ends = np.where(np.isfinite(ends), ends, [[-1.0], [1e9]])
    return np.abs(ends - rows["error"].to_numpy(dtype=float))


def is_logarithmic(values: Sequence[float]) -> bool:
    """Whether the values lie much more evenly on a logarithmic axis than on a linear one."""
    ordered = np.sort(values)
    if len(ordered) < 3 or ordered[0] <= 0 or ordered[-1] < 8 * ordered[0]:
        return False
    steps, ratios = np.diff(ordered), np.diff(np.log(ordered))
    return bool(ratios.std() / ratios.mean() < steps.std() / steps.mean() / 2)


def variables(metric: Names, default: tuple[Variable, ...]) -> Sequence[Variable]:
    """Whose distributions lie behind the metrics that are named."""
    found: list[Variable] = []
    for name in () if metric is None else check_metrics(metric):
        if not (match := re.fullmatch(r"mean_(jobs|response)|(jobs|response)_(p[\d.]+|within_.*)", name)):
            raise RequestError(f"{name} has no distribution to plot; name mean_jobs or mean_response")
        found.append("jobs" if "jobs" in match.groups() else "response")
    return list(dict.fromkeys(found)) or default


def tail_axes(axes: Axes, of: Variable) -> None:
    """The chance of more than x, on a logarithmic axis."""
    name = "Jobs present" if of == "jobs" else "Response time"
    axes.set(yscale="log", ylim=(LEAST_TAIL, 1.4), xlabel=f"{name}, x", ylabel="Chance of more than x")
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=of == "jobs"))
    label_logarithmic(axes.yaxis, [LEAST_TAIL, 1])
