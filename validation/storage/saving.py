"""Save a validation, and read any saved results back without running anything."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields
from typing import Any, TypeVar

import pandas as pd

from queuecheck.analytic.answer import Solution
from queuecheck.model.errors import QueuecheckError, RequestError
from queuecheck.model.results.metrics import Model, percentile_of, quantities
from queuecheck.model.results.result import COLUMNS, Result
from queuecheck.validation.comparison import COMPARISON_COLUMNS
from queuecheck.validation.curves import (
    CONVERGENCE_COLUMNS,
    DISTRIBUTION_COLUMNS,
    SavedValidation,
    convergence_of,
    distribution_of,
)
from queuecheck.validation.experiments.points import SIMULATION
from queuecheck.validation.experiments.study import Study, study_from
from queuecheck.validation.experiments.sweep import Sweep, sweep_from
from queuecheck.validation.storage.archive import (
    Archive,
    File,
    Record,
    as_saved,
    new_archive,
    read_archive,
    rows_of,
    saved_model,
    table_of,
    write_archive,
)
from queuecheck.validation.validating import Validation

R = TypeVar("R", bound=Result)
_KEY = "validation"
_MOST_DISTRIBUTIONS = 100


def save_results(validation: Validation, file: File) -> None:
    archive = new_archive(
        "validation",
        model=validation.model.description(),
        methods=[*validation.solutions, SIMULATION],
        seed=validation.simulation.seed,
        options=validation_options(validation),
    )
    point = {
        "key": _KEY,
        **_part(validation),
        "skipped": dict(validation.skipped),
        "solutions": {method: _part(solution) for method, solution in validation.solutions.items()},
        "simulation": _part(validation.simulation),
        "convergence": convergence_of(validation)[CONVERGENCE_COLUMNS].to_dict("list"),
        "distributions": list(_distributions(validation)),
    }
    archive.points[_KEY] = as_saved(point)
    write_archive(archive, file)


def validation_options(validation: Validation) -> Record:
    """The arguments of `validate` that settle its numbers, with each method by its name."""
    methods = [*validation.solutions, *validation.skipped]
    return {"methods": methods, "tolerance": validation.tolerance, **validation.options}


def load_results(file: File) -> Validation | Sweep | Study:
    """Read what `.save` or `--save` wrote. The result can be plotted and reported, and nothing is run."""
    archive = read_archive(file)
    readers: dict[str, Callable[[Archive], Validation | Sweep | Study]] = {
        "validation": _validation_from,
        "sweep": sweep_from,
        "study": study_from,
    }
    try:
        return readers[archive.header["kind"]](archive)
    except (LookupError, TypeError, ValueError, AttributeError, StopIteration) as error:
        raise RequestError(f"{file} is damaged ({type(error).__name__}: {error}); run its command again") from None


def _part(result: Result) -> Record:
    return {**result.evidence(), "notes": result.notes, "rows": rows_of(result.table)}


def _distributions(validation: Validation) -> Iterator[Record]:
    percentiles = map(percentile_of, validation.table["metric"].unique())
    kinds = dict.fromkeys(["jobs", *(percentile.of for percentile in percentiles if percentile)])
    for of in kinds:
        for node, job_class, _ in quantities(validation.model, ["mean_jobs"])[:_MOST_DISTRIBUTIONS]:
            with suppress(QueuecheckError):
                table = distribution_of(validation, node, job_class, of)
                yield {"node": node, "class": job_class, "of": of, **table.to_dict("list")}  # type: ignore[dict-item]


def _validation_from(archive: Archive) -> Validation:
    from queuecheck.sim import Simulation

    model, point = saved_model(archive.header["model"]), archive.points[_KEY]
    return _restored(
        SavedValidation,
        model,
        point,
        COMPARISON_COLUMNS,
        options=archive.header["options"],
        simulation=_restored(Simulation, model, point["simulation"], [*COLUMNS, "low", "high"]),
        solutions={name: _restored(Solution, model, part, COLUMNS) for name, part in point["solutions"].items()},
        convergence=table_of(pd.DataFrame(point["convergence"]), CONVERGENCE_COLUMNS),
        distributions={
            (saved["node"], saved["class"], saved["of"]): table_of(pd.DataFrame(saved), DISTRIBUTION_COLUMNS)
            for saved in point["distributions"]
        },
    )


def _restored(kind: type[R], model: Model, part: Record, columns: list[str], **more: Any) -> R:
    """Keys that this release does not know are passed over, so that a later one may add some."""
    known = {field.name: part[field.name] for field in fields(kind) if field.name in part and field.name[0] != "_"}
    known.update(more, model=model, table=table_of(pd.DataFrame(part["rows"]), columns), notes=tuple(part["notes"]))
    return kind(**known)
