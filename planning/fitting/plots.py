"""The data beside its best fits: two panels for each part."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.times import read_time
from queuecheck.model.files.writing import write_whole
from queuecheck.planning.fitting.bursts import dispersion, mmpp_dispersion
from queuecheck.planning.fitting.parts import Part
from queuecheck.planning.fitting.timetables import Steps
from queuecheck.validation.plots import canvas, check_plot_file
from queuecheck.validation.plots.style import BAND, INK

_LINES: list[dict[str, Any]] = [
    {"color": "#0072B2", "linestyle": "-"},
    {"color": "#D55E00", "linestyle": "--"},
    {"color": "#009E73", "linestyle": ":"},
]
_TITLES = {"service": "Duration", "failure": "Up time", "repair": "Repair time"}


def plot_parts(parts: Sequence[Part], title: str, unit: str | None, file: str | os.PathLike[str] | None) -> Figure:
    file_format = None if file is None else check_plot_file(file)
    with canvas.themed():
        figure, axes = canvas.panels(2 * len(parts), 2, (4, 2.9))
        for part, left, right in zip(parts, axes[::2], axes[1::2], strict=True):
            in_unit = f" ({unit})" if unit else ""
            if part.steps:
                _rates(left, part, part.steps, in_unit)
                _dispersion(right, part, part.steps, in_unit)
            else:
                _times(left, right, part, _TITLES[part.key] + in_unit)
            left.legend(frameon=False)
            right.legend(frameon=False)
        canvas.signed(canvas.finish(figure, title, []))
    if file is not None and file_format:
        write_whole(file, canvas.render(figure, file_format))
    return figure


def _times(body: Axes, tail: Axes, part: Part, label: str) -> None:
    """The density shows the bulk, and the share beyond each time the tail, which decides the queues."""
    sample, (times, beyond) = part.sample, part.sample.survival
    top = float(times[min(int((beyond > 0.02).sum()), len(times) - 1)]) * 1.1
    width = top / min(max(np.sqrt(len(sample.complete)), 5), 40)
    # Bins hold whole steps of rounded times, or they would show a comb.
    width = max(round(width / sample.step), 1) * sample.step if sample.step else width
    edges = np.unique(np.append(0.0, np.arange(np.ceil(top / width) + 1) * width + sample.step / 2))
    left = np.interp(edges, [0, sample.bounds[0] * (1 - 1e-9), *times], [1, 1, *beyond])
    heights = -np.diff(left) / np.diff(edges)
    body.stairs(heights, edges, fill=True, color=BAND, label="data")
    tail.step([0, *times], [1, *np.where(beyond > 0, beyond, np.nan)], where="post", color=INK, label="data")
    near, far = np.linspace(0, edges[-1], 301), np.linspace(0, times[-1], 300)
    for candidate, look in zip(part.candidates, _LINES, strict=False):
        time = read_time(candidate.value)
        assert isinstance(time, Distribution)
        body.plot((near[1:] + near[:-1]) / 2, -np.diff(time.survival(near)) / near[1], label=candidate.name, **look)
        tail.plot(far, time.survival(far), label=candidate.name, **look)
    body.set(xlabel=label, ylabel="Density", ylim=(0, 1.3 * heights.max()), xlim=(0, edges[-1]))
    tail.set(xlabel=label, ylabel="Share that is longer", yscale="log", ylim=(0.3 / sample.counts.sum(), 1.3))
    tail.yaxis.set_major_formatter(FormatStrFormatter("%g"))


def _rates(axes: Axes, part: Part, steps: Steps, in_unit: str) -> None:
    """The data has finer steps than the timetable, to show what that smooths over."""
    split = max(min(96, len(steps.times) // 30) // steps.count, 1)
    fine = Steps(steps.times, steps.every / split, steps.count * split, steps.repeat)
    axes.stairs(fine.rates, np.arange(fine.count + 1) * fine.every, fill=True, color=BAND, label="data")
    if part.candidates[0].name == "timetable":
        edges = np.arange(steps.count + 1) * steps.every
        axes.stairs(steps.rates, edges, baseline=None, linewidth=1.5, label="timetable", **_LINES[0])
    axes.axhline(1 / part.sample.mean, label="mean rate", **_LINES[2])
    label = "Time in the cycle" if steps.repeat else "Time"
    axes.set(xlabel=label + in_unit, ylabel="Arrivals per unit time", ylim=(0, 1.35 * fine.rates.max()))


def _dispersion(axes: Axes, part: Part, steps: Steps, in_unit: str) -> None:
    best, span = part.candidates[0], steps.times[-1] - steps.times[0]
    windows, index = dispersion(steps.times)
    axes.plot(span / windows, index, "o", color=INK, label="data")
    if best.name == "timetable":
        rest = dispersion(steps.rescaled())[1]
        axes.plot(span / windows, rest, "s", markerfacecolor="none", color="#0072B2", label="data, given the timetable")
    elif best.name == "mmpp":
        lengths = span / np.geomspace(windows[0], windows[-1], 100)
        axes.plot(
            lengths, mmpp_dispersion(best.value["rates"], best.value["switching"], lengths), label="mmpp", **_LINES[0]
        )
    axes.axhline(1, label="Poisson", **_LINES[2])
    axes.set(xlabel="Length of window" + in_unit, ylabel="Variance of counts over their mean", xscale="log")
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
