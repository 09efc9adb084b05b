"""queuecheck validate"""

from pathlib import Path
from typing import Annotated

import typer

from queuecheck.analytic.solver_names import solver_named
from queuecheck.cli import options
from queuecheck.cli.output import emit, finish, illustrate


def validate(
    context: typer.Context,
    model: options.ModelArgument,
    method: options.Methods = None,
    metric: options.Metrics = None,
    tolerance: options.Tolerance = 0.05,
    strict: options.Strict = False,
    plot: options.Plot = None,
    report: options.Report = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the results, to plot them later.")] = None,
    solver: options.Solver = "auto",
    precision: options.Precision = None,
    arrivals: options.Arrivals = None,
    duration: options.Duration = None,
    replications: options.Replications = None,
    window: options.WindowLength = None,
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
    """Judge the analytic methods against a simulation."""
    network, methods = options.open_model(model, settings, encoding), options.names(method)

    from queuecheck.cli.verdict_view import verdicts
    from queuecheck.validation.user_methods.methods import resolve_methods
    from queuecheck.validation.validating import validate

    chosen, solver_name = None if methods is None else resolve_methods(methods, encoding), solver_named(solver)
    options.require_outputs(output, report, plot=plot, save=save, inputs=[model, *(methods or ())])
    with options.run_options(context) as run:
        validation = validate(
            network, chosen, metrics=options.names(metric), tolerance=tolerance, solver=solver_name, **run
        )
    evidence = {
        "conclusion": validation.conclusion,
        "summary": validation.summary().to_dict("records"),
        "simulation": validation.simulation.evidence(),
        "solutions": [solution.evidence() for solution in validation.solutions.values()],
        "skipped": validation.skipped,
    }
    emit(validation, form, output, lambda: verdicts(validation, every_row=bool(metric)), evidence)
    if save:
        validation.save(save)
    illustrate(context, validation, plot, report)
    finish(validation.table, strict=strict, interrupted=validation.simulation.interrupted)
