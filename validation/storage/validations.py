"""A validation as it is saved, with the curves that its plots need."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any, TypeVar, get_args

from queuecheck.analytic.answer import Solution
from queuecheck.model.errors import QueuecheckError
from queuecheck.model.results.metrics import Model, percentile_of, quantities
from queuecheck.model.results.result import COLUMNS, KEYS, Result
from queuecheck.sim import Simulation
from queuecheck.validation.comparison import COMPARISON_COLUMNS
from queuecheck.validation.results.validation import DISTRIBUTION_COLUMNS, Curves, ValidationData, Variable
from queuecheck.validation.storage import records
from queuecheck.validation.storage.archive import Archive, File, write_archive
from queuecheck.validation.storage.records import Part, Point, ValidationHeader, ValidationPoint, rows_of, table_of
from queuecheck.validation.storage.values import saved_model
from queuecheck.validation.subjects import WINDOW
from queuecheck.validation.verdicts import SIMULATION

R = TypeVar("R", bound=Result)
V = TypeVar("V", bound=ValidationData)
_KEY = "validation"
_CONVERGENCE_COLUMNS = ["arrivals", "node", "class", "metric", "value", "low", "high"]
_MOST_DISTRIBUTIONS = 100


def save_validation(validation: ValidationData, file: File) -> None:
    header = ValidationHeader(
        kind="validation",
        package=records.PACKAGE_VERSION,
        model=validation.model.description(),
        methods=[*validation.solutions, SIMULATION],
        seed=validation.simulation.seed,
        options=records.Options(**validation.arguments),
    )
    point = ValidationPoint(
        key=_KEY,
        **dict(_part(validation)),
        skipped=dict(validation.skipped),
        solutions={method: _part(solution) for method, solution in validation.solutions.items()},
        simulation=_part(validation.simulation),
        convergence={name: validation.convergence[name].tolist() for name in _CONVERGENCE_COLUMNS},
        distributions=list(_distributions(validation)),
    )
    write_archive(Archive(header, {_KEY: point}), file)


def validation_from(kind: type[V], header: ValidationHeader, points: Mapping[str, Point]) -> V:
    model, point = saved_model(header.model), points[_KEY]
    assert isinstance(point, ValidationPoint)
    distributions = {
        (saved["node"], saved["class"], saved["of"]): table_of(saved, DISTRIBUTION_COLUMNS)
        for saved in point.distributions
    }
    return _restored(
        kind,
        model,
        point,
        COMPARISON_COLUMNS,
        options=header.options.saved(),
        simulation=_restored(Simulation, model, point.simulation, [*COLUMNS, "low", "high"]),
        solutions={name: _restored(Solution, model, part, COLUMNS) for name, part in point.solutions.items()},
        _curves=Curves(distributions, table_of(point.convergence, _CONVERGENCE_COLUMNS)),
    )


def _part(result: Result) -> Part:
    return Part(**result.evidence(), notes=list(result.notes), rows=rows_of(result.table))


def _distributions(validation: ValidationData) -> Iterator[dict[str, Any]]:
    percentiles = map(percentile_of, validation.table["metric"].unique())
    wanted = {"jobs", *(percentile.of for percentile in percentiles if percentile)}
    for of in (of for of in get_args(Variable) if of in wanted):
        for node, job_class, _ in quantities(validation.model, ["mean_jobs"])[:_MOST_DISTRIBUTIONS]:
            with suppress(QueuecheckError):
                table = validation.distribution(node, of, job_class)
                yield {"node": node, "class": job_class, "of": of, **{str(name): list(table[name]) for name in table}}


def _restored(kind: type[R], model: Model, part: Part | Point, columns: list[str], **more: Any) -> R:
    saved = dict(part)
    known = {field.name: saved[field.name] for field in fields(kind) if field.name in saved and field.name[0] != "_"}
    if any(row.start is not None for row in part.rows):
        columns = [*KEYS, *WINDOW, *columns[len(KEYS) :]]
    columns = columns + ["estimated_error"] * any(row.estimated_error is not None for row in part.rows)
    table = table_of([row.cells(columns) for row in part.rows], columns)
    known.update(more, model=model, table=table, notes=tuple(part.notes))
    return kind(**known)
