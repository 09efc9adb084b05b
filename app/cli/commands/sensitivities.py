"""queuecheck sensitivities"""

from typing import Annotated, Any

import typer

from queuecheck.cli import options
from queuecheck.cli.output import emit
from queuecheck.model.errors import RequestError


def sensitivities(
    context: typer.Context,
    model: options.ModelArgument,
    metric: Annotated[
        list[str] | None,
        typer.Option(
            metavar="M", help="NODE.METRIC, or a metric of the network. [default: mean_response or throughput]"
        ),
    ] = None,
    method: options.MethodOrSimulation = None,
    plot: options.Plot = None,
    precision: options.Precision = None,
    arrivals: options.Arrivals = None,
    budget: options.Budget = None,
    engine: options.Engine = "auto",
    seed: options.Seed = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Settings = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Rank every rate and size by how much it moves a result, and name the bottleneck."""
    if metric and len(metric) > 1:
        raise RequestError("sensitivities takes one --metric; run it again for another")
    network = options.open_model(model, settings, encoding)
    options.require_outputs(output, plot=plot, inputs=[model])

    from queuecheck.cli import terminal
    from queuecheck.planning.sensitivity import sensitivities

    named: Any = method
    with options.run_options(context) as run:
        found = sensitivities(network, metric[0] if metric else None, method=named, **run)
    table = found.table[["input", "value", "low", "high", "with_one_more"]].rename(columns={"value": "elasticity"})
    grid = terminal.grid(table.dropna(axis="columns", how="all").round(9), digits=4)
    parts = terminal.paragraph(found.conclusion, "bold"), terminal.heading(found), grid
    emit(found, form, output, lambda: terminal.joined(*parts), {"conclusion": found.conclusion})
    if plot:
        found.plot(plot)
