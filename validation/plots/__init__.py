"""Plots of results. Seaborn is loaded only when one is drawn."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from queuecheck.analytic.answer import Solution
from queuecheck.model.errors import RequestError
from queuecheck.model.files.writing import write_whole
from queuecheck.model.results.result import Result
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.sim import Simulation
from queuecheck.validation.plots.selection import Names
from queuecheck.validation.results.experiment import SweepData
from queuecheck.validation.results.study import StudyData
from queuecheck.validation.results.validation import ValidationData
from queuecheck.validation.storage.archive import File, require_replaceable
from queuecheck.validation.subjects import in_windows, whole_run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ValidationKind = Literal["comparison", "errors", "distribution", "convergence", "time"]
SweepKind = Literal["curves", "errors", "map"]
_SWEEP_KINDS = get_args(SweepKind)
_FORMATS = ("png", "svg", "pdf")


def check_plot_file(file: File) -> str:
    """Refuse a file that cannot take a plot. Gives its format."""
    file_format = Path(file).suffix.lower().removeprefix(".")
    if file_format not in _FORMATS:
        raise RequestError(f"cannot plot to {file}: its name gives no known format; end it in .png, .svg or .pdf")
    require_replaceable(file)
    return file_format


def check_sweep_plot(kind: str, vary: Mapping[str, Sized], judged: bool) -> None:
    """Refuse a kind of plot that such a sweep cannot give. It is `judged` if it holds methods against a simulation."""
    if (name := keyword(kind)) not in _SWEEP_KINDS:
        raise RequestError(f"kind: {shown(kind)} is not a plot of a sweep; {suggest(kind, _SWEEP_KINDS)}")
    if name != "curves" and not judged:
        raise RequestError("errors need both a method and a simulation at some point; plot the curves instead")
    if name == "map" and sum(len(values) > 1 for values in vary.values()) < 2:
        raise RequestError("a map needs two parameters with several values each; vary another, or plot the errors")


def plot(
    result: Result, file: File | None = None, *, kind: str | None = None, metric: Names = None, node: Names = None
) -> Figure:
    """Draw what `solve`, `simulate`, `validate`, `sweep` or `accuracy_study` returned, as a matplotlib figure.

    Args:
        result: The result.
        file: A PNG, SVG or PDF to write.
        kind: Which of the result's plots. A solution has "overview" and "distribution", and a simulation "path" too.
            A result with windows has "time", which is then its default.
        metric: Only these metrics.
        node: Only these nodes.

    Example:
        >>> figure = qc.plot(qc.solve(qc.load("example:pair")), "pair.png")
    """
    kinds = kinds_of(result)
    kind = kind or next(iter(kinds))
    from queuecheck.validation.plots import canvas

    if isinstance(result, SweepData):
        check_sweep_plot(kind, result.vary, judged="error" in result.table and result.table["error"].count() > 0)
    if (name := str(keyword(kind))) not in kinds:
        raise RequestError(f"kind: {shown(kind)} is not a plot of these results; {suggest(kind, kinds)}")
    file_format = None if file is None else check_plot_file(file)
    if name != "time" and "start" in result.table and not isinstance(result, SweepData):
        result = replace(result, table=whole_run(result.table))
    finite, remarks = _finite(result)
    with canvas.themed():
        figure = canvas.signed(kinds[name](finite, metric, node), remarks)
    if file is not None and file_format:
        write_whole(file, canvas.render(figure, file_format))
    return figure


def kinds_of(result: Result) -> Mapping[str, Callable[[Any, Names, Names], Figure]]:
    """The plots that this result may have, the default first."""
    load_matplotlib()
    from queuecheck.validation.plots.kinds import (
        curves,
        error_map,
        over_time,
        overview,
        runs,
        sample_path,
        study_errors,
        verdicts,
    )

    if isinstance(result, SweepData):
        return {"curves": curves.curves, "errors": curves.errors, "map": error_map.error_map}
    if isinstance(result, StudyData):
        return {"errors": study_errors.errors}
    timed = {"time": over_time.over_time} if len(in_windows(result.table)) else {}
    if isinstance(result, Solution | Simulation):
        path = {"path": sample_path.path} if isinstance(result, Simulation) else {}
        return {**timed, "overview": overview.overview, "distribution": overview.distribution, **path}
    if not isinstance(result, ValidationData):
        remedy = "call its own .plot()" if hasattr(result, "plot") else "give what solve, simulate or validate returned"
        raise RequestError(f"a {type(result).__name__} has no plot or report here; {remedy}")
    return {
        **timed,
        "comparison": verdicts.comparison,
        "errors": verdicts.errors,
        "distribution": runs.distribution,
        "convergence": runs.convergence,
    }


def load_matplotlib() -> None:
    """Import it, even where a notebook has left the name of a backend that is not installed. We draw with none."""
    try:
        import_module("matplotlib")
    except ValueError:
        backend = os.environ.pop("MPLBACKEND")
        for name in [name for name in sys.modules if name.startswith("matplotlib.")]:
            del sys.modules[name]
        try:
            import_module("matplotlib")
        finally:
            os.environ["MPLBACKEND"] = backend


def _finite(result: Result) -> tuple[Result, list[str]]:
    """The result without its infinite numbers, which have no place on an axis, and a remark that names them."""
    table = result.table
    if not np.isinf(table.select_dtypes(float).to_numpy()).any():
        return result, []
    infinite = table[np.isinf(table["value"])].groupby("method", sort=False)["metric"].unique()
    named = "; ".join(f"{', '.join(metrics)} by {method}" for method, metrics in infinite.items())
    return replace(result, table=table.replace([np.inf, -np.inf], np.nan)), [f"Infinite, so not drawn: {named}"] * bool(
        named
    )
