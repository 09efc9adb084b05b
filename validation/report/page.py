"""One self-contained HTML page for a result."""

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
from queuecheck.model.results.result import Result
from queuecheck.model.spec.fields import ALL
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
from queuecheck.validation.subjects import whole_run
from queuecheck.validation.verdicts import verdict_counts

_MOST_ROWS, _MOST_KEY_ROWS = 3000, 25
_KEY_METRICS = ("throughput", "utilisation", "mean_jobs", "mean_response", "response_p95", "loss_probability")
_CAPTIONS = {
    "overview": "Each node at a glance",
    "time": "Over time",
    "comparison": "Each method beside the simulation, and its error",
    "curves": "Each method beside the simulation",
    "errors": "Errors against the tolerance",
    "map": "The error over two parameters",
    "distribution": "The distribution of the jobs at each node",
    "convergence": "How the simulation's estimates converged",
}


def report(result: Result, file: File, command: str | None = None) -> None:
    """Write one self-contained HTML page to `file`, for any `result` that `plot` takes.

    It has the conclusion, the model and its drawing, the plots, the table, and the `command` that gives the result
    again. With no `command`, one is built from the result's options.

    Example:
        >>> qc.report(qc.solve(qc.load("example:pair")), "pair.html")
    """
    require_replaceable(file)
    plots = list(_plots(result))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string(
        files("queuecheck.validation.report").joinpath("page.html").read_text(encoding="utf-8")
    )
    is_study = isinstance(result, StudyData)
    model_text = _model_text(result.model)
    page = template.render(
        title=title_of(result) or "Unnamed model",
        kind=type(result).__name__,
        version=PACKAGE_VERSION,
        tolerance=f"{100 * result.tolerance:g}%" if isinstance(result, ValidationData | ExperimentData) else "",
        evidence=[part.evidence_line() for part in _parts(result)],
        conclusion=conclusion_of(result),
        key_figures=_cells(_key_figures(result.table)) if "overview" in kinds_of(result) else None,
        notes=result.notes,
        summaries={heading: _cells(table) for heading, table in _summaries(result)},
        plots=plots,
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


def _parts(result: Result) -> list[Any]:
    return [result, result.simulation, *result.solutions.values()] if isinstance(result, ValidationData) else [result]


def _model_text(model: Model) -> str:
    if getattr(model, "uses_python", False):
        return json.dumps(as_saved(model.description()), indent=2, ensure_ascii=False)
    return to_toml(model)


def _key_figures(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each node, the whole network first, with a column for each of the main metrics."""
    rows = whole_run(table).query("`class` == @ALL")
    main = rows[rows["metric"].isin(_KEY_METRICS) & (rows["value"] != 0)]
    rows = main if len(main) and rows["metric"].nunique() > len(_KEY_METRICS) else rows
    measured = justified_rows(rows[[name for name in ("value", "low", "high") if name in rows]])
    texts = [f"{value}\n{' to '.join(ends)}" if any(ends) else value for value, *ends in measured]
    wide = rows.assign(text=texts).pivot(index="node", columns="metric", values="text")
    nodes = sorted(rows["node"].unique(), key=lambda node: node != ALL)[:_MOST_KEY_ROWS]
    return wide.reindex(index=nodes, columns=rows["metric"].unique()).reset_index()


def _summaries(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(result, StudyData):
        yield from ((f"By {trait}", result.summary(trait)) for trait in TRAITS)
        yield "The worst networks", result.worst().drop(columns=["metric", "inside"])
    elif "verdict" in result.table and result.table["verdict"].count():
        yield "By method", summary_of(result.table).rename(columns={"error": "worst_error"})
        if isinstance(result, ValidationData) and len(windows := result.by_window()):
            yield "By window", windows.head(_MOST_ROWS)
        telling = telling_rows(result.table)
        if isinstance(result, SweepData):
            yield "By point", verdict_counts(telling, [*result.vary, "method"]).head(_MOST_ROWS)
        else:
            yield "By metric", verdict_counts(result.table, ["metric", "method"])


def _plots(result: Result) -> Iterator[tuple[str, str]]:
    kinds = kinds_of(result)
    from queuecheck.validation.plots.canvas import render

    shown_already = ("distribution", "path") if "overview" in kinds else ()
    for kind, caption in ((kind, _CAPTIONS[kind]) for kind in kinds if kind not in shown_already):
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
