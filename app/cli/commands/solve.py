"""queuecheck solve"""

from typing import Annotated

import typer

from queuecheck.cli import options
from queuecheck.cli.output import emit
from queuecheck.model.errors import RequestError


def solve(
    model: options.ModelArgument,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M",
            help="exact, reduced-work-rate, poisson, mmpp, mmpp-cycle, joint-state or modified-joint-state. "
            "[default: the best that applies]",
        ),
    ] = None,
    solver: options.Solver = "auto",
    metric: options.Metrics = None,
    settings: options.Settings = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Find the steady state by an analytic method."""
    if method and len(method) > 1:
        raise RequestError("solve takes one --method; to set several side by side, use validate")
    network = options.open_model(model, settings, encoding)
    options.require_outputs(output, inputs=[model])

    from queuecheck.analytic.methods import solve
    from queuecheck.cli import terminal

    solution = solve(network, method[0] if method else None, solver=solver, metrics=options.names(metric))
    emit(solution, form, output, lambda: terminal.values(solution, every_row=bool(metric)))
