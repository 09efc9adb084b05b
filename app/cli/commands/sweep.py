"""queuecheck sweep"""

from typing import Annotated

import typer

from queuecheck.analytic.solver_names import solver_named
from queuecheck.cli import experiments, options
from queuecheck.cli.output import emit
from queuecheck.model.errors import RequestError


def sweep(
    context: typer.Context,
    model: options.ModelArgument,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUES",
            help="A parameter or path, with START:STOP:COUNT, START:STOP:COUNT:log or a list such as 1,2,4.",
        ),
    ],
    method: options.Methods = None,
    simulate: Annotated[
        bool, typer.Option(help="Simulate each point. For that alone, give --method simulation.")
    ] = True,
    metric: options.Metrics = None,
    tolerance: options.Tolerance = 0.05,
    strict: options.Strict = False,
    plot: options.Plot = None,
    kind: Annotated[str | None, typer.Option(metavar="K", help="What --plot draws: curves, errors or map.")] = None,
    report: options.Report = None,
    save: experiments.Save = None,
    solver: options.Solver = "auto",
    precision: options.Precision = None,
    arrivals: options.Arrivals = None,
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
    """Solve and simulate a model over a range of parameter values."""
    from queuecheck.cli.experiment_view import sweep_view
    from queuecheck.validation.experiments.grid import read_grid
    from queuecheck.validation.experiments.sweep import sweep
    from queuecheck.validation.plots import check_sweep_plot
    from queuecheck.validation.user_methods.methods import resolve_methods

    network, given = options.open_model(model, settings, encoding), options.names(method)
    grid = read_grid(experiments.assignments("--vary", vary))
    experiments.require_not_set(network, settings, "--vary", grid)
    methods = given and [name for name in given if name.lower() != "simulation"]
    if not simulate and (strict or methods != given):
        raise RequestError(
            f"{'--strict' if strict else '--method simulation'} needs the simulation; drop --no-simulate"
        )
    if kind and not plot:
        raise RequestError("--kind has no effect without --plot; name a file to plot to")
    if kind:
        check_sweep_plot(kind, grid, judged=simulate and methods != [])
    chosen = None if methods is None else resolve_methods(methods, encoding)
    options.require_outputs(output, report, plot=plot, save=save, inputs=[model, *(given or ())])

    with options.run_options(context) as run, experiments.results_file(context, save) as file:
        result = sweep(
            network,
            grid,
            chosen,
            simulate=simulate,
            metrics=options.names(metric),
            tolerance=tolerance,
            solver=solver_named(solver),
            save=file,
            **run,
        )
        emit(result, form, output, lambda: sweep_view(result, every_row=bool(metric)), {"vary": result.vary})
        experiments.conclude(context, result, report, plot, kind or "curves")
    if strict:
        experiments.judge(result)
