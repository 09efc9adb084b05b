"""queuecheck fit"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from queuecheck.cli import options
from queuecheck.cli.output import emit

if TYPE_CHECKING:
    from rich.text import Text

    from queuecheck.planning.fitting.fit import Fit

_LONGEST_LINE = 90


def _text(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words)


def fit(
    context: typer.Context,
    file: Annotated[str, typer.Argument(metavar="FILE", help="A CSV file of durations, arrival times or outages.")],
    kind: Annotated[str | None, _text("K", "durations, arrivals or outages. [default: by the columns]")] = None,
    column: Annotated[str | None, _text("NAME", "The column of the times, or of the starts.")] = None,
    end: Annotated[str | None, _text("NAME", "The column of the ends.")] = None,
    censored: Annotated[str | None, _text("NAME", "A column that marks durations that were cut short.")] = None,
    by: Annotated[str | None, _text("NAME", "The column that names each outage's server.")] = None,
    until: Annotated[str | None, _text("TIME", "When the watching for outages ended.")] = None,
    period: Annotated[float | None, _text("TIME", "The time after which the arrival rates repeat.")] = None,
    every: Annotated[float | None, _text("TIME", "The length of a step of the timetable.")] = None,
    unit: Annotated[str | None, _text("U", "What dates are counted in, such as minutes. [default: seconds]")] = None,
    dates: Annotated[str | None, _text("ORDER", "day-first, month-first or excel.")] = None,
    plot: options.Plot = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Fit service times, arrivals or breakdowns to a log, and give the lines to paste into a model."""
    options.require_outputs(output, plot=plot, inputs=[file])

    from queuecheck.planning.fitting.fit import fit

    keywords = {name: value for name, value in context.params.items() if name not in ("file", "plot", "form", "output")}
    found = fit(file, **keywords)
    emit(found, form, output, lambda: _view(found), {"best": found.best, "lines": found.lines})
    if plot:
        found.plot(plot)


def _view(found: Fit) -> Text:
    from queuecheck.cli import terminal

    table = found.table.drop(columns="log_likelihood").dropna(axis="columns", how="all")
    table["bic"] = (table["bic"] - table.groupby("key")["bic"].transform("min")).round(1)
    table["line"] = [line if len(line) <= _LONGEST_LINE else "(in --format csv)" for line in table["line"]]
    grid = terminal.grid(table.rename(columns={"bic": "bic_above_least"}), grouped=["key"], digits=4)
    return terminal.joined(terminal.heading(found), "\n".join(found.lines), grid)
