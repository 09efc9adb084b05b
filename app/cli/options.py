"""The arguments and options that several commands share, and how they are read."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from queuecheck.analytic.method_names import MethodName
from queuecheck.analytic.solver_names import SOLVERS
from queuecheck.model.errors import RequestError

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from queuecheck.model.results.metrics import Model

data_files: list[str] = []
"""The CSV files that the models of the running command have read."""
_LIST_OPTIONS = ("--method", "--metric", "--set", "--vary", "--size", "--range", "--node", "--choose", "--require")


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    LATEX = "latex"
    MARKDOWN = "markdown"


def share(text: str | float) -> float:
    """A number such as 0.05 or 5%."""
    try:
        return float(text[:-1]) / 100 if isinstance(text, str) and text.endswith("%") else float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number; write it like 0.05 or 5%") from None


def count(text: str | int) -> int:
    """A whole number, which may be written like 1e8."""
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number; write it like 1000000 or 1e6")


ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A TOML or JSON file, or example:NAME.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a parameter (load=20/3) or a path (nodes.a.capacity=100)."),
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The code page of files that are not Unicode.")
]
_METHODS = f"{', '.join(get_args(MethodName))}, your own module:function, or a CSV file. [default: all that apply]"
Methods = Annotated[list[str] | None, typer.Option("--method", metavar="M ...", help=_METHODS)]
MethodOrSimulation = Annotated[
    str | None, typer.Option("--method", metavar="M", help="An analytic method, or simulation. [default: the best]")
]
Metrics = Annotated[
    list[str] | None, typer.Option("--metric", metavar="M ...", help="Only these, such as mean_jobs or response_p99.")
]
Solver = Annotated[str, typer.Option("--solver", metavar="S", help=f"{', '.join(SOLVERS)}.")]
Tolerance = Annotated[
    float, typer.Option("--tolerance", metavar="T", parser=share, help="The relative error that counts as agreement.")
]
Precision = Annotated[
    float | None,
    typer.Option(
        "--precision",
        metavar="P",
        parser=share,
        help="Run until each node's mean_jobs has a 95% interval of this relative half-width.",
    ),
]
Arrivals = Annotated[
    int | None,
    typer.Option("--arrivals", metavar="N", parser=count, help="Run for this many jobs from outside, in all."),
]
Duration = Annotated[
    float | None, typer.Option("--duration", metavar="TIME", help="Follow the model from its start for this long.")
]
Replications = Annotated[
    int | None, typer.Option("--replications", metavar="N", parser=count, help="Repeat the duration this often.")
]
WindowLength = Annotated[
    float | None, typer.Option("--window", metavar="TIME", help="Also give each metric for each span of this length.")
]
Budget = Annotated[
    int | None, typer.Option("--budget", metavar="N", parser=count, help="The most jobs to spend on a precision.")
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="The same seed gives the same numbers.")]
Engine = Annotated[str, typer.Option("--engine", metavar="E", help="simpy or compiled.")]
Controls = Annotated[bool, typer.Option("--controls/--no-controls", help="Cut the variance with control variates.")]
Workers = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="How many cores to use. [default: all of them]")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
OutputFormat = Annotated[
    Format | None,
    typer.Option("--format", case_sensitive=False, help="[default: table, or what the suffix of --output says]"),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write the results to a .json, .csv, .tex, .md or .xlsx file."),
]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw the results as PNG, SVG or PDF.")]
Report = Annotated[Path | None, typer.Option("--report", metavar="FILE", help="Write a self-contained HTML page.")]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if a row differs, else 3 if one is inconclusive.")]


def spread_lists(words: list[str]) -> list[str]:
    """Turn `--method a b` into `--method a --method b`. Before MODEL it stays, as `b` could be the model."""
    if len(words) < 2 or (words[1].startswith("-") and words[0] != "study"):
        return words
    spread: list[str] = []
    for word in words:
        follows_list = len(spread) >= 2 and spread[-2] in _LIST_OPTIONS and not word.startswith("-")
        spread += [spread[-2], word] if follows_list else [word]
    return spread


def names(given: list[str] | None) -> list[str] | None:
    """The methods or metrics of a repeated option, each of which may be a list with commas."""
    if not given:
        return None
    return [name.strip() for item in given for name in ([item] if os.path.exists(item) else item.split(","))]


def open_model(file: str, settings: list[str] | None, encoding: str | None = None) -> Model:
    from queuecheck.model.files.reading import read_model
    from queuecheck.model.spec.settings import read_value, split_setting

    changes: dict[str, object] = {}
    for key, text in map(split_setting, settings or ()):
        if changes.setdefault(key, value := read_value(text)) != value:
            raise RequestError(f"--set gives {key} two values; keep one")
    model = read_model(file, changes, encoding)
    data_files.extend(map(str, model.data_files))
    return model


def require_outputs(
    *files: Path | None, plot: Path | None = None, save: Path | None = None, inputs: list[str] | None = None
) -> None:
    """Find a path that cannot be written, or that would overwrite an input or saved results, before any work."""
    if not any((*files, plot, save)):
        return
    from queuecheck.sim.runs.packing import is_users_own
    from queuecheck.validation.plots import check_plot_file
    from queuecheck.validation.storage.archive import check_results_file, require_replaceable

    taken = {_identity(Path(file)): "an input" for file in (*(inputs or ()), *data_files)}
    loaded = (getattr(module, "__file__", None) for name, module in list(sys.modules.items()) if is_users_own(name))
    taken |= {_identity(Path(file)): "an input" for file in loaded if isinstance(file, str)}
    for file in filter(None, (*files, plot, save)):
        if (identity := _identity(file)) in taken:
            raise RequestError(
                f"cannot write {file}: it is also {taken[identity]} of this command; choose another path"
            )
        taken[identity] = "another output"
        if file.suffix == ".py" and os.path.exists(os.path.expanduser(file)):  # a method may import it only later
            raise RequestError(f"cannot write {file}: it holds Python code, which may be an input; choose another path")
        (check_results_file if file is save else check_plot_file if file is plot else require_replaceable)(file)


def _identity(file: Path) -> object:
    """The same for every path to one file, through links of either kind or in another letter case."""
    with suppress(OSError, ValueError):
        real = os.path.realpath(os.path.expanduser(file))
        return (os.stat(real).st_dev, os.stat(real).st_ino) if os.path.exists(real) else os.path.normcase(real)
    return file


@contextmanager
def executor_at(scheduler: str | None, workers: int | None) -> Iterator[Executor | None]:
    """The cluster's executor, or None for this machine."""
    if scheduler is None:
        yield None
        return
    if workers is not None:
        raise RequestError("--workers has no effect with --scheduler, whose cluster has its own; give one of them")
    from queuecheck.validation.experiments.cluster import cluster_executor

    with cluster_executor(scheduler) as executor:
        yield executor


@contextmanager
def run_options(context: typer.Context) -> Iterator[dict[str, Any]]:
    """Those of the command's options that belong to `RunOptions`, as keywords for its Python twin."""
    from queuecheck.sim.runs.options import RunOptions

    given = {field.name: context.params[field.name] for field in fields(RunOptions) if field.name in context.params}
    with executor_at(context.params["scheduler"], given["workers"]) as executor:
        yield given | {"executor": executor, "progress": True}


def command_line(context: typer.Context) -> str:
    """The command as it was typed."""
    return shlex.join(["queuecheck", *(context.obj or ())])
