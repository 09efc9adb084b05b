"""queuecheck buffer"""

from typing import Annotated

import typer

from queuecheck.cli import options
from queuecheck.cli.output import emit
from queuecheck.model.errors import RequestError


def buffer(
    model: options.ModelArgument,
    capacity: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="The capacities to try, such as 5,10,20. [default: the model's own]"),
    ] = None,
    settings: options.Settings = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Estimate a slotted buffer's delay and loss from an infinite one, beside the exact values."""
    queue = options.open_model(model, settings, encoding)
    try:
        capacities = [options.count(size) for text in capacity or () for size in text.split(",")]
    except typer.BadParameter as error:
        raise RequestError(f"--capacity: {error.message}") from None
    options.require_outputs(output, inputs=[model])

    from queuecheck.analytic.concentrator import buffer_estimates
    from queuecheck.cli import terminal

    estimates = buffer_estimates(queue, capacities or None)
    keys = ["node", "metric", "capacity"]
    side_by_side = estimates.table.pivot(index=keys, columns="method", values="value").reset_index()
    emit(estimates, form, output, lambda: terminal.joined(terminal.heading(estimates), terminal.grid(side_by_side)))
