"""queuecheck solve"""

from typing import Annotated, get_args

import typer

from queuecheck.analytic.method_names import MethodName
from queuecheck.cli import options
from queuecheck.cli.output import emit, illustrate
from queuecheck.model.errors import RequestError


def solve(
    context: typer.Context,
    model: options.ModelArgument,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="M", help=f"{', '.join(get_args(MethodName))}. [default: the best that applies]"),
    ] = None,
    solver: options.Solver = "auto",
    metric: options.Metrics = None,
    duration: options.Duration = None,
    window: options.WindowLength = None,
    plot: options.Plot = None,
    report: options.Report = None,
    settings: options.Settings = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Find the steady state, or the course over a time, by an analytic method."""
    if method and len(method) > 1:
        raise RequestError("solve takes one --method; to set several side by side, use validate")
    network = options.open_model(model, settings, encoding)
    options.require_outputs(output, report, plot=plot, inputs=[model])

    from queuecheck.analytic.methods import method_named, solve
    from queuecheck.analytic.solver_names import solver_named
    from queuecheck.cli import terminal

    chosen = method_named(method[0]) if method else None
    solution = solve(
        network, chosen, solver=solver_named(solver), metrics=options.names(metric), duration=duration, window=window
    )
    emit(solution, form, output, lambda: terminal.values(solution, every_row=bool(metric)))
    illustrate(context, solution, plot, report)
