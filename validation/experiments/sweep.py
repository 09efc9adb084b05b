"""Solve and simulate a model over a grid of parameter values."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from queuecheck.analytic.contract import require_steady_state
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import ModelError, RequestError
from queuecheck.model.results.metrics import Model, quantities, require_model, require_rows
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.runs.options import Engine, RunOptions
from queuecheck.validation import plots
from queuecheck.validation.comparison import COMPARISON_COLUMNS
from queuecheck.validation.experiments.experiment import Experiment, complete, experiment_fields, header_fields
from queuecheck.validation.experiments.grid import read_grid
from queuecheck.validation.experiments.points import marked
from queuecheck.validation.plots.selection import Names
from queuecheck.validation.request import DEFAULT_TOLERANCE, Request
from queuecheck.validation.results.experiment import INVALID, SweepData
from queuecheck.validation.results.parameters import Grid, cell, is_number, path_of, points_of
from queuecheck.validation.storage.archive import Archive, File
from queuecheck.validation.storage.records import Point, SweepHeader
from queuecheck.validation.storage.values import saved_model
from queuecheck.validation.user_methods.methods import MethodLike, OutsideTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(SweepData, Experiment):
    """What `sweep` returns: the rows of `validate` at every point, after one column for each varied parameter.

    The simulation has rows of its own, under the method "simulation".

    Example:
        >>> qc.sweep(qc.load("example:mm1"), {"load": "0.1:0.9:5"}).table.query("metric == 'mean_jobs'")
    """

    def plot(
        self, file: File | None = None, *, kind: plots.SweepKind = "curves", metric: Names = None, node: Names = None
    ) -> Figure:
        """Draw the "curves", the "errors" or a "map" of the errors, and save the figure if a `file` is given."""
        return plots.plot(self, file, kind=kind, metric=metric, node=node)


def sweep(
    model: Model,
    vary: Mapping[str, Iterable[object] | str],
    methods: MethodLike | Iterable[MethodLike] | None = None,
    *,
    simulate: bool = True,
    metrics: str | Iterable[str] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    solver: SolverName = "auto",
    precision: float | None = None,
    arrivals: int | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: Engine = "auto",
    controls: bool = True,
    save: File | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Sweep:
    """Do what `validate` does at every combination of some parameters' values.

    Args:
        model: What `load` returns, or a `Network` or `SlottedQueue`.
        vary: For each parameter or dotted path, its values, or text such as `"0.3:1.1:5"` or `"1:100:3:log"`.
        methods: As for `validate`. An empty list gives the simulation alone.
        simulate: False gives the methods' values alone.
        save: A file that gets each point as it finishes. Points that it holds for this same request are not redone.

    The other arguments are those of `validate`, and hold for each point. Points are shared out among the `workers`.

    Example:
        >>> qc.sweep(qc.load("example:tandem4"), {"load": [0.5, 0.9]}, "poisson", save="sweep.json").plot("sweep.png")
    """
    require_model(model)
    run = RunOptions(
        precision=precision,
        arrivals=arrivals,
        budget=budget,
        seed=seed,
        engine=engine,
        controls=controls,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    grid = read_grid(vary)
    for name in (name for name in run.deciding() if name in run.given() and not simulate):
        raise RequestError(f"{name} has no effect without simulation; leave it out, or simulate")
    request = replace(Request.of(methods, metrics, tolerance, solver, run, model), simulates=bool(simulate))
    if not request.names:
        raise RequestError("with no methods and no simulation there is nothing to sweep; name a method, or simulate")
    _require_columns(request, grid, model)
    settings = _keyed_points(grid)
    models, invalid = _build(model, settings, request)
    arguments = {"vary": grid, "simulate": request.simulates, "metrics": request.metrics}
    described = model.description()
    header = SweepHeader(kind="sweep", model=described, **header_fields(request, described, methods, **arguments))
    blanks = {key: Point(key=key, settings=point, rows=[]) for key, point in settings.items()}
    for key, error in invalid.items():
        blanks[key].rows += [marked(name, INVALID, error) for name in request.names]
    points = {key: blanks[key] for key in invalid}
    reused = complete(Archive(header, points), models, blanks, request, save)
    return sweep_from(header, points, model, reused)


def sweep_from(
    header: SweepHeader, finished: dict[str, Point], model: Model | None = None, reused: int | None = None
) -> Sweep:
    grid = header.options.vary
    # A parameter may be called "low" or "method". Its full path says the same, and clashes with no column.
    columns = {key: f"parameters.{key}" if key in (*COMPARISON_COLUMNS, "status", "reason") else key for key in grid}
    points = _keyed_points(grid)
    places = {key: {columns[name]: cell(value) for name, value in point.items()} for key, point in points.items()}
    labels = [", ".join(f"{name} = {shown(value)}" for name, value in place.items()) for place in places.values()]
    return Sweep(
        model=model or saved_model(header.model),
        vary={columns[name]: tuple(map(cell, values)) for name, values in grid.items()},
        reused=len(points.keys() & finished) if reused is None else reused,
        **experiment_fields(Archive(header, finished), places, labels),
    )


def _keyed_points(grid: Grid) -> dict[str, dict[str, Any]]:
    def key(point: Mapping[str, Any]) -> str:  # 1 and 1.0 are the same point
        return json.dumps({name: float(value) if is_number(value) else value for name, value in point.items()})

    return {key(point): point for point in points_of(grid)}


def _build(
    model: Model, settings: Mapping[str, Mapping[str, Any]], request: Request
) -> tuple[dict[str, Model], dict[str, ModelError]]:
    """The model at each point, or what is wrong with it. What is wrong at every point is an error of the request."""
    models, invalid = {}, {}
    for key, point in settings.items():
        try:
            models[key] = model.with_settings(point)
        except ModelError as error:
            invalid[key] = error
    if not models:
        raise ModelError(f"the model is valid at no point of the sweep. {next(iter(invalid.values()))}")
    if all(getattr(each, "scripted", False) for each in models.values()):
        require_steady_state(next(iter(models.values())))
    for metric in request.metrics or ():
        if not any(quantities(each, [metric]) for each in models.values()):
            require_rows(next(iter(models.values())), (metric,))
    return models, invalid


def _require_columns(request: Request, grid: Grid, model: Model) -> None:
    """Values from a file that does not follow a parameter would be drawn as a flat curve, and judged."""
    paths = {key: path_of(key, model) for key in grid}
    if repeated := [key for key, path in paths.items() if list(paths.values()).count(path) > 1]:
        raise RequestError(f"{repeated[0]} and {repeated[1]} are the same thing; vary one of them")
    for method in request.methods:
        if isinstance(method, OutsideTable):
            columns = {("parameters", method.parameter_in(column, model)) for column, _ in method.rows[0].parameters}
            for key in (key for key, path in paths.items() if path not in columns):
                remedy = "add one" if paths[key][0] == "parameters" else "make it a parameter of the model, and add one"
                raise RequestError(
                    f"{method.origin} has no column for {key}, so the values of {shown(method.name)} "
                    f"cannot follow the sweep; {remedy}"
                )
