"""queuecheck compare"""

from typing import Annotated

import typer

from queuecheck.cli import experiments, options
from queuecheck.cli.output import emit
from queuecheck.model.errors import RequestError


def compare(
    context: typer.Context,
    models: Annotated[
        list[str], typer.Argument(metavar="MODEL ...", help="Files or example:NAME; the first is the baseline.")
    ],
    vary: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUES", help="A parameter or path, with a list such as 2,3.")
    ] = None,
    metric: options.Metrics = None,
    plot: options.Plot = None,
    precision: options.Precision = None,
    arrivals: options.Arrivals = None,
    duration: options.Duration = None,
    replications: options.Replications = None,
    budget: options.Budget = None,
    engine: options.Engine = "auto",
    seed: options.Seed = 1,
    controls: options.Controls = True,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Settings = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Simulate designs with common random numbers, and give their differences."""
    if len(set(models)) < len(models):
        raise RequestError("a model is given twice; to compare settings of one model, use --vary NAME=A,B")
    designs = {file: options.open_model(file, settings, encoding) for file in models}
    options.require_outputs(output, plot=plot, inputs=models)
    experiments.require_not_set(designs[models[0]], settings, "--vary", grid := experiments.assignments("--vary", vary))

    from queuecheck.cli import terminal
    from queuecheck.model.results.result import KEYS
    from queuecheck.planning.comparison import compare

    with options.run_options(context) as run:
        found = compare(designs, grid, metrics=options.names(metric), **run)
    table = found.table[[*KEYS, "design", "value", "difference", "difference_low", "difference_high", "verdict"]]
    parts = terminal.paragraph(found.conclusion, "bold"), terminal.heading(found), terminal.grid(table, digits=4)
    emit(found, form, output, lambda: terminal.joined(*parts), {"conclusion": found.conclusion})
    if plot:
        found.plot(plot)
