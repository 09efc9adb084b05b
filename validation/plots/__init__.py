"""Plots of validations, sweeps and studies. Seaborn is loaded only when one is drawn."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sized
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from queuecheck.model.errors import RequestError
from queuecheck.model.files.writing import require_writable, write_whole
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from queuecheck.validation.experiments.study import Study
    from queuecheck.validation.experiments.sweep import Sweep
    from queuecheck.validation.plots.selection import Names
    from queuecheck.validation.validating import File, Validation

R = TypeVar("R")
_SWEEP_KINDS = ("curves", "errors", "map")
_FORMATS = ("png", "svg", "pdf")


def check_plot_file(file: File) -> str:
    """Refuse a file that cannot take a plot. Gives its format."""
    file_format = Path(file).suffix.lower().removeprefix(".")
    if file_format not in _FORMATS:
        raise RequestError(f"cannot plot to {file}: its name gives no known format; end it in .png, .svg or .pdf")
    require_writable(file)
    return file_format


def check_sweep_plot(kind: str, vary: Mapping[str, Sized], judged: bool) -> None:
    """Refuse a kind of plot that such a sweep cannot give. It is `judged` if it holds methods against a simulation."""
    if (name := keyword(kind)) not in _SWEEP_KINDS:
        raise RequestError(f"kind: {shown(kind)} is not a plot of a sweep; {suggest(kind, _SWEEP_KINDS)}")
    if name != "curves" and not judged:
        raise RequestError("errors need both a method and a simulation at some point; plot the curves instead")
    if name == "map" and sum(len(values) > 1 for values in vary.values()) < 2:
        raise RequestError("a map needs two parameters with several values each; vary another, or plot the errors")


def plot_validation(validation: Validation, file: File | None, *, kind: str, metric: Names, node: Names) -> Figure:
    from queuecheck.validation.plots import of_runs, of_verdicts

    kinds = {
        "comparison": of_verdicts.comparison,
        "errors": of_verdicts.errors,
        "distribution": of_runs.distribution,
        "convergence": of_runs.convergence,
    }
    return _plot(validation, kinds, file, kind, metric, node)


def plot_sweep(sweep: Sweep, file: File | None, *, kind: str, metric: Names, node: Names) -> Figure:
    from queuecheck.validation.plots import error_map, of_sweeps

    check_sweep_plot(kind, sweep.vary, judged="error" in sweep.table and bool(sweep.table["error"].notna().any()))
    kinds = {"curves": of_sweeps.curves, "errors": of_sweeps.errors, "map": error_map.error_map}
    return _plot(sweep, kinds, file, kind, metric, node)


def plot_study(study: Study, file: File | None, *, kind: str, metric: Names, node: Names) -> Figure:
    from queuecheck.validation.plots import of_studies

    return _plot(study, {"errors": of_studies.errors}, file, kind, metric, node)


def _plot(
    result: R,
    kinds: Mapping[str, Callable[[R, Names, Names], Figure]],
    file: File | None,
    kind: str,
    metric: Names,
    node: Names,
) -> Figure:
    from queuecheck.validation.plots.canvas import render, themed

    if (name := str(keyword(kind))) not in kinds:
        raise RequestError(f"kind: {shown(kind)} is not a plot of these results; {suggest(kind, kinds)}")
    file_format = None if file is None else check_plot_file(file)
    with themed():
        figure = kinds[name](result, metric, node)
    if file is not None and file_format:
        write_whole(file, render(figure, file_format))
    return figure
