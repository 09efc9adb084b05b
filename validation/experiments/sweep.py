"""Solve and simulate a model over a grid of parameter values."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from queuecheck.analytic.methods import require_steady_state
from queuecheck.model.errors import ModelError, RequestError
from queuecheck.model.results.metrics import Model, quantities, require_model, require_rows
from queuecheck.model.spec.spelling import shown
from queuecheck.validation.experiments.experiment import (
    ROW_COLUMNS,
    Survey,
    check_run,
    complete,
    make_request,
    refuse_simulation_options,
    request_facts,
    simulation_options,
    survey_fields,
)
from queuecheck.validation.experiments.grid import Grid, cell, is_number, path_of, points_of, read_grid
from queuecheck.validation.experiments.points import INVALID, Request, marked
from queuecheck.validation.experiments.workers import check_workers
from queuecheck.validation.storage.archive import Archive, File, as_saved, new_archive, saved_model
from queuecheck.validation.storage.fingerprint import fingerprint
from queuecheck.validation.user_methods.methods import MethodLike, OutsideTable
from queuecheck.validation.validating import DEFAULT_TOLERANCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from queuecheck.validation.plots.selection import Names


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Survey):
    """The rows of `validate` at every point, after one column for each varied parameter.

    The simulation has rows of its own, under the method "simulation".
    """

    vary: Mapping[str, tuple[Any, ...]]
    """The values of each varied parameter, by its column in the table."""

    def plot(
        self, file: File | None = None, *, kind: str = "curves", metric: Names = None, node: Names = None
    ) -> Figure:
        """Draw the "curves", the "errors" or a "map" of the errors, and save the figure if a `file` is given."""
        from queuecheck.validation.plots import plot_sweep

        return plot_sweep(self, file, kind=kind, metric=metric, node=node)


def sweep(
    model: Model,
    vary: Mapping[str, Iterable[object] | str],
    methods: MethodLike | Iterable[MethodLike] | None = None,
    *,
    simulate: bool = True,
    metrics: str | Iterable[str] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    solver: str = "auto",
    precision: float | None = None,
    arrivals: int | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: str = "auto",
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
    """
    require_model(model)
    check_workers(workers, executor)
    grid = read_grid(vary)
    options = simulation_options(precision, arrivals, budget, seed, engine, controls)
    if not simulate:
        refuse_simulation_options(options)
    request = make_request(methods, metrics, tolerance, solver, options if simulate else None)
    if not request.names:
        raise RequestError("with no methods and no simulation there is nothing to sweep; name a method, or simulate")
    _require_columns(request, grid, model)
    settings = _keyed_points(grid)
    models, mistakes = _build(model, settings, request)
    check_run(next(iter(models.values())), request)
    archive = new_archive(
        "sweep",
        fingerprint=fingerprint((model.description(), request)),
        model=model.description(),
        **request_facts(request, methods, vary=grid, simulate=bool(simulate), metrics=request.metrics),
    )
    facts = {key: {"settings": as_saved(point)} for key, point in settings.items()}
    for key, error in mistakes.items():
        archive.points[key] = {
            "key": key,
            **facts[key],
            "rows": [marked(name, INVALID, error) for name in request.names],
        }
    reused = complete(archive, models, facts, request, save=save, workers=workers, executor=executor, progress=progress)
    return sweep_from(archive, model, reused)


def sweep_from(archive: Archive, model: Model | None = None, reused: int | None = None) -> Sweep:
    grid = archive.header["options"]["vary"]
    # A parameter may be called "low" or "method". Its full path says the same, and clashes with no column.
    columns = {key: f"parameters.{key}" if key in ROW_COLUMNS else key for key in grid}
    points = _keyed_points(grid)
    places = {key: {columns[name]: cell(value) for name, value in point.items()} for key, point in points.items()}
    labels = [", ".join(f"{name} = {shown(value)}" for name, value in place.items()) for place in places.values()]
    return Sweep(
        model=model or saved_model(archive.header["model"]),
        vary={columns[name]: tuple(map(cell, values)) for name, values in grid.items()},
        reused=len(points.keys() & archive.points) if reused is None else reused,
        **survey_fields(archive, places, labels),
    )


def _keyed_points(grid: Grid) -> dict[str, dict[str, Any]]:
    def key(point: Mapping[str, Any]) -> str:  # 1 and 1.0 are the same point
        return json.dumps({name: float(value) if is_number(value) else value for name, value in point.items()})

    return {key(point): point for point in points_of(grid)}


def _build(
    model: Model, settings: Mapping[str, Mapping[str, Any]], request: Request
) -> tuple[dict[str, Model], dict[str, ModelError]]:
    """The model at each point, or what is wrong with it. What is wrong at every point is an error of the request."""
    models, mistakes = {}, {}
    for key, point in settings.items():
        try:
            models[key] = model.with_settings(point)
        except ModelError as error:
            mistakes[key] = error
    if not models:
        raise ModelError(f"the model is valid at no point of the sweep. {next(iter(mistakes.values()))}")
    if all(getattr(each, "scripted", False) for each in models.values()):
        require_steady_state(next(iter(models.values())))
    for metric in request.metrics or ():
        if not any(quantities(each, [metric]) for each in models.values()):
            require_rows(next(iter(models.values())), (metric,))
    return models, mistakes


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
