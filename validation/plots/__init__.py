"""Plots of validations, sweeps and studies. Seaborn is loaded only when one is drawn."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sized
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from queuecheck.model.errors import RequestError
from queuecheck.model.files.writing import require_writable, write_whole
from queuecheck.model.results.result import Result
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.validation.plots.selection import Names
from queuecheck.validation.results.experiment import SweepData
from queuecheck.validation.results.study import StudyData
from queuecheck.validation.storage.archive import File

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ValidationKind = Literal["comparison", "errors", "distribution", "convergence"]
SweepKind = Literal["curves", "errors", "map"]
_SWEEP_KINDS = get_args(SweepKind)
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


def plot(result: Result, file: File | None, *, kind: str, metric: Names = None, node: Names = None) -> Figure:
    from queuecheck.validation.plots.canvas import render, themed

    if isinstance(result, SweepData):
        check_sweep_plot(kind, result.vary, judged="error" in result.table and result.table["error"].count() > 0)
    if (name := str(keyword(kind))) not in (kinds := kinds_of(result)):
        raise RequestError(f"kind: {shown(kind)} is not a plot of these results; {suggest(kind, kinds)}")
    file_format = None if file is None else check_plot_file(file)
    with themed():
        figure = kinds[name](result, metric, node)
    if file is not None and file_format:
        write_whole(file, render(figure, file_format))
    return figure


def kinds_of(result: Result) -> Mapping[str, Callable[[Any, Names, Names], Figure]]:
    """The plots that a result of this type may have."""
    from queuecheck.validation.plots.kinds import curves, error_map, runs, study_errors, verdicts

    if isinstance(result, SweepData):
        return {"curves": curves.curves, "errors": curves.errors, "map": error_map.error_map}
    if isinstance(result, StudyData):
        return {"errors": study_errors.errors}
    return {
        "comparison": verdicts.comparison,
        "errors": verdicts.errors,
        "distribution": runs.distribution,
        "convergence": runs.convergence,
    }
