"""One self-contained HTML page for a validation, a sweep or a study."""

import base64
import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from typing import Any

import jinja2
import pandas as pd

from queuecheck.model.errors import QueuecheckWarning, RequestError
from queuecheck.model.files.writing import to_csv, to_toml, write_whole
from queuecheck.model.results.metrics import Model
from queuecheck.validation.plots import kinds_of, plot
from queuecheck.validation.report.cells import is_numeric, justified_rows, without_dull_columns
from queuecheck.validation.report.command import command_for
from queuecheck.validation.report.drawing import drawing_of
from queuecheck.validation.report.headings import conclusion_of, title_of
from queuecheck.validation.results.conclusion import summary_of, telling_rows
from queuecheck.validation.results.experiment import ExperimentData, SweepData
from queuecheck.validation.results.study import TRAITS, StudyData
from queuecheck.validation.results.validation import ValidationData
from queuecheck.validation.storage.archive import File, require_replaceable
from queuecheck.validation.storage.records import PACKAGE_VERSION
from queuecheck.validation.storage.values import as_saved
from queuecheck.validation.verdicts import verdict_counts

_MOST_ROWS = 3000
_CAPTIONS = {
    "comparison": "Each method beside the simulation, and its error",
    "curves": "Each method beside the simulation",
    "errors": "Errors against the tolerance",
    "map": "The error over two parameters",
    "distribution": "The distribution of the jobs at each node",
    "convergence": "How the simulation's estimates converged",
}


def write_report(result: ValidationData | ExperimentData, file: File, command: str | None = None) -> None:
    """With no `command`, the page gives one that is built from the result's options."""
    require_replaceable(file)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(
        files("queuecheck.validation.report").joinpath("page.html").read_text(encoding="utf-8")
    )
    is_study = isinstance(result, StudyData)
    model_text = _model_text(result.model)
    page = template.render(
        title=title_of(result) or "Unnamed model",
        kind="Validation" if isinstance(result, ValidationData) else type(result).__name__,
        version=PACKAGE_VERSION,
        tolerance=f"{100 * result.tolerance:g}%",
        evidence=[part.evidence_line() for part in _parts(result)],
        conclusion=conclusion_of(result),
        notes=result.notes,
        summaries={heading: _cells(table) for heading, table in _summaries(result)},
        plots=list(_plots(result)),
        rows=_cells(result.table.head(_MOST_ROWS).drop(columns="inside", errors="ignore")),
        row_count=len(result.table),
        csv=_address("text/csv", to_csv(result.table)),
        model_heading="The network with the largest error" if is_study else "Model",
        drawing=drawing_of(result.model),
        model_text=model_text,
        model_file=None if getattr(result.model, "uses_python", False) else _address("text/plain", model_text),
        command=command or command_for(result),
        built=not command and not is_study,
    )
    write_whole(file, page.encode(errors="replace"))


def _parts(result: ValidationData | ExperimentData) -> list[Any]:
    return [result, result.simulation, *result.solutions.values()] if isinstance(result, ValidationData) else [result]


def _model_text(model: Model) -> str:
    if getattr(model, "uses_python", False):
        return json.dumps(as_saved(model.description()), indent=2, ensure_ascii=False)
    return to_toml(model)


def _summaries(result: ValidationData | ExperimentData) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(result, StudyData):
        yield from ((f"By {trait}", result.summary(trait)) for trait in TRAITS)
        yield "The worst networks", result.worst().drop(columns=["metric", "inside"])
    elif "verdict" in result.table and result.table["verdict"].count():
        yield "By method", summary_of(result.table).rename(columns={"error": "worst_error"})
        telling = telling_rows(result.table)
        if isinstance(result, SweepData):
            yield "By point", verdict_counts(telling, [*result.vary, "method"]).head(_MOST_ROWS)
        else:
            yield "By metric", verdict_counts(result.table, ["metric", "method"])


def _plots(result: ValidationData | ExperimentData) -> Iterator[tuple[str, str]]:
    kinds = kinds_of(result)
    from queuecheck.validation.plots.canvas import render

    for kind, caption in ((kind, _CAPTIONS[kind]) for kind in kinds):
        # A result may lack what one of its plots needs.
        with suppress(RequestError), warnings.catch_warnings(action="ignore", category=QueuecheckWarning):
            yield caption, _address("image/svg+xml", render(plot(result, None, kind=kind), "svg"))


def _address(media_type: str, content: str | bytes) -> str:
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    """The headings and rows of a table, as pairs of a style and a text."""
    table = without_dull_columns(table)
    names, styles = list(map(str, table.columns)), ["number" * number for number in is_numeric(table)]
    rows = [
        [(text if name == "verdict" else style, text) for name, style, text in zip(names, styles, row, strict=True)]
        for row in justified_rows(table)
    ]
    return {"headings": list(zip(styles, names, strict=True)), "rows": rows}
