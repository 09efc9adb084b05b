"""queuecheck plot"""

from pathlib import Path
from typing import Annotated, Any

import typer

from queuecheck.cli import options
from queuecheck.model.errors import RequestError


def plot(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="A file written with --save.")],
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="The PNG, SVG or PDF to write.")] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            metavar="K",
            help="Of a validation: comparison, errors, distribution or convergence. Of a sweep: curves, errors or map.",
        ),
    ] = None,
    metric: options.Metrics = None,
    node: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this node; may be repeated.")] = None,
    report: options.Report = None,
) -> None:
    """Plot saved results, without running anything."""
    if not file and (kind or metric or node or not report):
        raise RequestError(f"no file to plot to is named; add one, as in: queuecheck plot {results} figure.png")
    options.require_outputs(report, plot=file, inputs=[str(results)])

    from queuecheck.validation.saved_results import load_results

    result = load_results(results)
    if file:
        chosen: dict[str, Any] = {"kind": kind, "metric": options.names(metric), "node": node}
        result.plot(file, **{name: value for name, value in chosen.items() if value})
    if report:
        result.report(report)
