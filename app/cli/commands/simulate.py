"""queuecheck simulate"""

from pathlib import Path
from typing import Annotated

import typer

from queuecheck.cli import options
from queuecheck.cli.output import emit, finish, illustrate


def simulate(
    context: typer.Context,
    model: options.ModelArgument,
    precision: options.Precision = None,
    arrivals: options.Arrivals = None,
    duration: options.Duration = None,
    replications: options.Replications = None,
    window: options.WindowLength = None,
    budget: options.Budget = None,
    metric: options.Metrics = None,
    engine: options.Engine = "auto",
    seed: options.Seed = 1,
    controls: options.Controls = True,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    trace: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every visit of every job as CSV.")] = None,
    plot: options.Plot = None,
    report: options.Report = None,
    settings: options.Settings = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Simulate a model, with confidence intervals."""
    network = options.open_model(model, settings, encoding)
    options.require_outputs(output, trace, report, plot=plot, inputs=[model])

    from queuecheck.cli import terminal
    from queuecheck.model.files.writing import to_csv, write_whole
    from queuecheck.sim import simulate

    with options.run_options(context) as run:
        simulation = simulate(network, metrics=options.names(metric), trace=trace is not None, **run)
    emit(simulation, form, output, lambda: terminal.values(simulation, every_row=bool(metric)))
    if trace and simulation.trace is not None:
        write_whole(trace, to_csv(simulation.trace))
    illustrate(context, simulation, plot, report)
    finish(interrupted=simulation.interrupted)
