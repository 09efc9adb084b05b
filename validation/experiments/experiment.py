"""What sweeps and studies share: the request, running the points that are missing, and the table of all points."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from queuecheck.analytic.methods import solver_named
from queuecheck.model.errors import RequestError, UnsupportedError
from queuecheck.model.results.metrics import Model, check_metrics
from queuecheck.model.results.result import COLUMNS, Result
from queuecheck.model.spec.base import as_written
from queuecheck.sim.runs.options import RunOptions
from queuecheck.sim.runs.plan import plan_run
from queuecheck.validation.comparison import COMPARISON_COLUMNS
from queuecheck.validation.experiments.points import (
    FAILED,
    NOT_RUN,
    OK,
    SIMULATION,
    UNSUPPORTED,
    UNTRUSTED,
    Request,
    marked,
)
from queuecheck.validation.experiments.workers import progress_bar, run_points
from queuecheck.validation.storage.archive import NUMBER_COLUMNS, Archive, File, Record, keeping, write_archive
from queuecheck.validation.user_methods.methods import MethodLike, resolve_methods
from queuecheck.validation.validating import check_tolerance

ROW_COLUMNS = [*COMPARISON_COLUMNS, "status", "reason"]
SIMULATION_DEFAULTS = {
    "precision": None,
    "arrivals": None,
    "budget": None,
    "seed": 1,
    "engine": "auto",
    "controls": True,
}
_MOST_NOTES = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey(Result):
    """Results at many points. Where a method gave no answer, its row has a `status` other than "ok" and a `reason`."""

    tolerance: float
    seed: int | None
    """None if nothing was simulated."""
    engine: str | None
    points: int
    reused: int
    """How many of the points were taken from saved results."""
    interrupted: bool
    """Whether some points were not run."""
    runs: pd.DataFrame
    """The evidence of each method and of the simulation, at each point."""
    options: Mapping[str, Any]
    """The arguments that settle the numbers, with each method by its name."""
    _archive: Archive = field(metadata={"evidence": False})

    def report(self, file: File, command: str | None = None) -> None:
        """Write one self-contained HTML page."""
        from queuecheck.validation.report import write_report

        write_report(self, file, command)

    def save(self, file: File) -> None:
        """Write the results as JSON, for `load_results`."""
        write_archive(self._archive, file)


def simulation_options(*values: object) -> dict[str, Any]:
    """Name the values, which come in the order of `SIMULATION_DEFAULTS`."""
    return dict(zip(SIMULATION_DEFAULTS, map(as_written, values), strict=True))


def make_request(
    methods: MethodLike | Iterable[MethodLike] | None,
    metrics: str | Iterable[str] | None,
    tolerance: float,
    solver: str,
    simulation: Mapping[str, Any] | None,
) -> Request:
    check_tolerance(tolerance)
    named = None if metrics is None else check_metrics(metrics)
    return Request(tuple(resolve_methods(methods)), named, float(tolerance), solver_named(solver), simulation)


def check_run(model: Model, request: Request) -> None:
    """Find a wrong option of the simulation now, and not in a worker. What does not suit one model is marked later."""
    if (options := request.simulation) is not None:
        with suppress(UnsupportedError):
            plan_run(model, RunOptions(**options))


def request_facts(request: Request, methods: object, **arguments: object) -> Record:
    """The request as a header holds it. `methods` are as the user gave them."""
    named = None if methods is None else [method.name for method in request.methods]
    options = {"methods": named, **arguments, "tolerance": request.tolerance, "solver": request.solver}
    return {
        "methods": request.names,
        "seed": request.simulation and request.simulation["seed"],
        "options": {**options, **(request.simulation or {})},
    }


def complete(
    archive: Archive,
    models: Mapping[str, Model],
    facts: Mapping[str, Record],
    request: Request,
    *,
    save: File | None,
    workers: int | None,
    executor: Executor | None,
    progress: bool,
) -> int:
    """Run each model whose key is not yet saved, and keep its record with its `facts`. Gives how many were reused.

    Ctrl-C ends the run quietly, once there is a point to show.
    """
    with keeping(archive, save) as add:
        waiting = {key: model for key, model in models.items() if archive.points.get(key, {"retry": 1}).get("retry")}
        with progress_bar(len(models), len(models) - len(waiting), progress) as advance:

            def keep(key: str, point: Record) -> None:
                add({"key": key, **facts[key], **point})
                advance()

            try:
                run_points(waiting, request, keep, workers, executor)
            except KeyboardInterrupt:
                if archive.points.keys().isdisjoint(models):
                    raise
    return len(models) - len(waiting)


def survey_fields(archive: Archive, places: Mapping[str, Mapping[str, object]], labels: Sequence[str]) -> Record:
    """The fields of a `Survey`. `places` gives each point's leading cells by its key, and `labels` name the points."""
    header = archive.header
    not_run = {"rows": [marked(name, NOT_RUN, "the run was stopped first") for name in header["methods"]]}
    points = [archive.points.get(key, not_run) for key in places]
    cells = list(zip(places.values(), points, strict=True))
    evidence = {name for point in points for run in point.get("runs", ()) for name in run}
    runs = [
        {**{f"parameters.{name}" if name in evidence else name: value for name, value in place.items()}, **run}
        for place, point in cells
        for run in point.get("runs", ())
    ]
    measures = ROW_COLUMNS if SIMULATION in header["methods"] else [*COLUMNS, "status", "reason"]
    rows = [(*place.values(), *map(row.get, measures)) for place, point in cells for row in point["rows"]]
    table = pd.DataFrame(rows, columns=[*next(iter(places.values())), *measures])
    table = table.astype({name: float if name in NUMBER_COLUMNS else object for name in measures})
    for name in set(measures) - set(NUMBER_COLUMNS):
        table[name] = table[name].where(table[name].notna(), OK if name == "status" else None)
    absent = _never_apply(table) if header["options"]["methods"] is None else {}
    notes = [f"{method} does not apply: {reason}." for method, reason in absent.items()]
    notes += _point_notes(dict(zip(labels, points, strict=True)), absent)
    return {
        "table": table[~table["method"].isin(absent)].reset_index(drop=True),
        "notes": tuple(notes),
        "tolerance": header["options"]["tolerance"],
        "options": header["options"],
        "seed": header["seed"],
        "engine": " and ".join(sorted({run["engine"] for run in runs if run["method"] == SIMULATION})) or None,
        "runs": pd.DataFrame(runs),
        "points": len(places),
        "interrupted": any(point is not_run for point in points),
        "_archive": archive,
    }


def _never_apply(table: pd.DataFrame) -> dict[str, str]:
    """The methods that were tried unasked and gave nothing anywhere, each with its first reason."""
    refused = table[(table["status"] == UNSUPPORTED) & (table["method"] != SIMULATION)].drop_duplicates("method")
    refused = refused[~refused["method"].isin(table.loc[table["status"].isin([OK, FAILED]), "method"])]
    some_remain = not table["method"].isin(refused["method"]).all()
    return dict(zip(refused["method"], refused["reason"], strict=True)) if some_remain else {}


def _point_notes(points: Mapping[str, Record], absent: Mapping[str, str]) -> list[str]:
    """Each kind of mark once, and then each remark once, with the points at which it holds."""
    marks: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    remarks: dict[str, list[str]] = defaultdict(list)
    for label, point in points.items():
        rows = [row for row in point["rows"] if row["method"] not in absent]
        whole_point = len({(row.get("status"), row.get("reason")) for row in rows}) == 1
        for row in (row for row in rows if "status" in row):
            subject = "the point" if whole_point and len(rows) > 1 and row["status"] != UNTRUSTED else row["method"]
            marks[subject, row["status"]][label] = row["reason"]
        for note in dict.fromkeys(point.get("notes", ())):
            remarks[note].append(label)
    notes = [
        f"{_where(list(reasons), len(points))}, {subject} is marked {status}: {next(iter(reasons.values()))}."
        for (subject, status), reasons in marks.items()
    ]
    notes += [f"{_where(labels, len(points))}: {note}" for note, labels in list(remarks.items())[:_MOST_NOTES]]
    if len(remarks) > _MOST_NOTES:
        notes.append(f"Saved results hold {len(remarks) - _MOST_NOTES:,} more notes, each with its point.")
    return notes


def _where(labels: Sequence[str], total: int) -> str:
    if len(labels) == 1:
        return f"At {labels[0]}"
    return f"At {labels[0]} and {'every other point' if len(labels) == total else f'{len(labels) - 1:,} more'}"


def refuse_simulation_options(given: Mapping[str, object]) -> None:
    """Refuse the options of a simulation that is not going to run."""
    for name, default in SIMULATION_DEFAULTS.items():
        if given[name] != default:
            raise RequestError(f"{name} has no effect without simulation; leave it out, or simulate")
