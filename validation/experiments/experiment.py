"""What sweeps and studies share: the request, running the points that are missing, and the table of all points."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import Model
from queuecheck.model.results.result import COLUMNS
from queuecheck.sim.runs.progress import progress_bar
from queuecheck.sim.runs.request import RunRequest
from queuecheck.sim.simulator import planned_run
from queuecheck.validation.comparison import COMPARISON_COLUMNS
from queuecheck.validation.experiments.points import marked
from queuecheck.validation.experiments.workers import run_points
from queuecheck.validation.request import Request
from queuecheck.validation.results.conclusion import refusal_notes
from queuecheck.validation.results.experiment import FAILED, NOT_RUN, OK, UNSUPPORTED, UNTRUSTED, ExperimentData
from queuecheck.validation.storage.archive import Archive, File, keeping, write_archive
from queuecheck.validation.storage.fingerprint import fingerprint
from queuecheck.validation.storage.records import NUMBER_COLUMNS, PACKAGE_VERSION, Point
from queuecheck.validation.verdicts import SIMULATION

_RESULTS = ("rows", "notes", "runs", "inputs", "retry")
_MOST_NOTES = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Experiment(ExperimentData):
    _archive: Archive = field(metadata={"evidence": False})

    def report(self, file: File, command: str | None = None) -> None:
        """Write one self-contained HTML page."""
        from queuecheck.validation.report.page import report

        report(self, file, command)

    def save(self, file: File) -> None:
        """Write the results as JSON, for `load_results`."""
        write_archive(self._archive, file)


def header_fields(request: Request, subject: object, methods: object, **arguments: object) -> dict[str, Any]:
    """What every experiment's header holds. `subject` fixes its models, and `methods` are as the user gave them."""
    named = None if methods is None else [method.name for method in request.methods]
    with request.users_modules():
        digest = fingerprint((subject, request.on_one_core()))
    return {
        "package": PACKAGE_VERSION,
        "fingerprint": digest,
        "methods": request.names,
        "seed": request.run.seed if request.simulates else None,
        "options": {"methods": named, **arguments, "tolerance": request.tolerance, **request.options},
    }


def complete(
    archive: Archive, models: Mapping[str, Model], blanks: Mapping[str, Point], request: Request, save: File | None
) -> int:
    """Run each model whose key is not yet saved, and keep its results in its blank point. Gives how many were reused.

    Ctrl-C ends the run quietly, once there is a point to show.
    """
    if request.simulates:
        # A wrong option is found now, and not in a worker. What does not suit one model is marked later.
        with suppress(UnsupportedError):
            planned_run(RunRequest.of(next(iter(models.values())), request.run, None, None, False))
    with keeping(archive, save) as add, progress_bar(request.run.progress, "points") as report:
        finished = {key for key in models if key in archive.points and not archive.points[key].retry}
        reused = len(finished)

        def keep(key: str, point: Point) -> None:
            add(blanks[key].model_copy(update={name: getattr(point, name) for name in _RESULTS}))
            finished.add(key)
            report(len(finished) / len(models), f"{len(finished):,} of {len(models):,}")

        try:
            run_points({key: model for key, model in models.items() if key not in finished}, request, keep)
        except KeyboardInterrupt:
            if archive.points.keys().isdisjoint(models):
                raise
    return reused


def experiment_fields(
    archive: Archive, places: Mapping[str, Mapping[str, object]], labels: Sequence[str]
) -> dict[str, Any]:
    """The fields of an `Experiment`. `places` gives each point's leading cells by its key, and `labels` name them."""
    header = archive.header
    not_run = Point(rows=[marked(name, NOT_RUN, "the run was stopped first") for name in header.methods])
    points = [archive.points.get(key, not_run) for key in places]
    cells = list(zip(places.values(), points, strict=True))
    evidence = {name for point in points for run in point.runs for name in run}
    runs = [
        {**{f"parameters.{name}" if name in evidence else name: value for name, value in place.items()}, **run}
        for place, point in cells
        for run in point.runs
    ]
    measures = [*(COMPARISON_COLUMNS if SIMULATION in header.methods else COLUMNS), "status", "reason"]
    rows = [(*place.values(), *row.cells(measures)) for place, point in cells for row in point.rows]
    table = pd.DataFrame(rows, columns=[*next(iter(places.values())), *measures])
    table = table.astype({name: float if name in NUMBER_COLUMNS else object for name in measures})
    for name in set(measures) - set(NUMBER_COLUMNS):
        table[name] = table[name].where(table[name].notna(), None)
    absent = _never_apply(table) if header.options.methods is None else {}
    notes = refusal_notes(absent)
    notes += _point_notes(dict(zip(labels, points, strict=True)), absent)
    return {
        "table": table[~table["method"].isin(absent)].reset_index(drop=True),
        "notes": tuple(notes),
        "tolerance": header.options.tolerance,
        "options": header.options.saved(),
        "seed": header.seed,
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


def _point_notes(points: Mapping[str, Point], absent: Mapping[str, str]) -> list[str]:
    """Each kind of mark once, and then each remark once, with the points at which it holds."""
    marks: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    remarks: dict[str, list[str]] = defaultdict(list)
    for label, point in points.items():
        rows = [row for row in point.rows if row.method not in absent]
        whole_point = len({(row.status, row.reason) for row in rows}) == 1
        for row in (row for row in rows if row.status != OK):
            subject = "the point" if whole_point and len(rows) > 1 and row.status != UNTRUSTED else row.method
            marks[subject, row.status][label] = str(row.reason)
        for note in dict.fromkeys(point.notes):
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
