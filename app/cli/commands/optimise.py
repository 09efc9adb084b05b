"""queuecheck optimise"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from queuecheck.cli import experiments, options
from queuecheck.cli.output import DIFFERS, emit, finish

if TYPE_CHECKING:
    from rich.text import Text

    from queuecheck.planning.optimiser.optimum import Optimum

_MOST_SHOWN = 7


def optimise(
    context: typer.Context,
    model: options.ModelArgument,
    choose: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=LOW:HIGH",
            help="A parameter or path, with a range (50:90 whole, 0.5:2.0 continuous) or a list such as 1,2,4.",
        ),
    ],
    require: Annotated[
        list[str] | None, typer.Option(metavar="COMPARISON", help='Such as "agents.wait_within_20 >= 0.8".')
    ] = None,
    minimise: Annotated[
        str | None,
        typer.Option("--minimise", "--minimize", metavar="EXPRESSION", help='Such as "4 * all.mean_jobs + n".'),
    ] = None,
    maximise: Annotated[
        str | None, typer.Option("--maximise", "--maximize", metavar="EXPRESSION", help="Such as all.throughput.")
    ] = None,
    method: options.MethodOrSimulation = None,
    simulate: Annotated[bool, typer.Option(help="Confirm the winner and its neighbours by simulation.")] = True,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if no design meets the requirements.")] = False,
    plot: options.Plot = None,
    precision: Annotated[
        float | None,
        typer.Option(
            metavar="P", parser=options.share, help="The relative half-width of simulated results. [default: 0.01]"
        ),
    ] = None,
    arrivals: options.Arrivals = None,
    duration: options.Duration = None,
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
    """Find the best values of some parameters that meet some requirements."""
    network, ranges = options.open_model(model, settings, encoding), experiments.assignments("--choose", choose)
    options.require_outputs(output, plot=plot, inputs=[model])
    experiments.require_not_set(network, settings, "--choose", ranges)

    from queuecheck.planning.optimiser.optimum import optimise

    named: Any = method
    with options.run_options(context) as run:
        found = optimise(
            network, ranges, require or (), minimise=minimise, maximise=maximise, method=named, simulate=simulate, **run
        )
    emit(
        found,
        form,
        output,
        lambda: _view(found),
        {"best": found.best, "closest": found.closest, "conclusion": found.conclusion},
    )
    if plot:
        found.plot(plot)
    finish(interrupted=found.interrupted)
    if strict and found.best is None:
        raise typer.Exit(DIFFERS)


def _view(found: Optimum) -> Text:
    """The designs nearest to the best one."""
    from queuecheck.cli import terminal

    table = found.table
    choices = list(table.columns)[: list(table.columns).index("node")]
    spans = (table[choices].max() - table[choices].min()).replace(0, 1)
    distances = ((table[choices] - table.loc[table["best"], choices].iloc[0]) / spans).abs().sum(axis=1)
    simulated = table["method"].eq("simulation").groupby([table[key] for key in choices]).transform("any")
    order = table.assign(distance=distances - len(choices) * simulated).sort_values("distance", kind="stable")
    near = table.merge(order[choices].drop_duplicates().head(_MOST_SHOWN), on=choices)
    near = near.assign(best=near["best"].map({True: "best" if found.best else "closest", False: ""}))
    grid = terminal.grid(near.dropna(axis="columns", how="all").rename(columns={"best": ""}), grouped=choices)
    remark = f"All {found.designs} designs are in --format csv and json." * (len(near) < len(table))
    return terminal.joined(terminal.paragraph(found.conclusion, "bold"), terminal.heading(found), grid, remark)
