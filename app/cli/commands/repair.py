"""queuecheck repair"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from queuecheck.cli import options
from queuecheck.cli.output import emit, finish
from queuecheck.model.errors import RequestError

if TYPE_CHECKING:
    from rich.text import Text

    from queuecheck.planning.repair import RepairStrategies

_MOST_SHOWN = 12


def repair(
    context: typer.Context,
    model: options.ModelArgument,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="[default: every node with fewer repairers than servers]")
    ] = None,
    order: Annotated[
        list[str] | None, typer.Option(metavar="LIST", help="Also try this ranking of the servers (3,1,2), or all.")
    ] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Simulate the exact capacities too.")] = False,
    precision: Annotated[
        float | None,
        typer.Option(
            metavar="P", parser=options.share, help="The relative half-width of simulated capacities. [default: 0.005]"
        ),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(metavar="N", parser=options.count, help="The most failures, roughly, to simulate per strategy."),
    ] = None,
    engine: options.Engine = "auto",
    seed: options.Seed = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    settings: options.Settings = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Find a pool's capacity under each order of repair, and the best order."""
    network, orders = options.open_model(model, settings, encoding), _read_orders(order or [])
    options.require_outputs(output, inputs=[model])

    from queuecheck.planning.repair import repair_strategies

    with options.run_options(context) as run:
        strategies = repair_strategies(network, node, orders=orders, simulate=simulate, **run)
    emit(strategies, form, output, lambda: _view(strategies))
    finish(interrupted=bool(strategies.interrupted))


def _read_orders(given: list[str]) -> list[list[int]] | Literal["all"]:
    if [text.lower() for text in given] == ["all"]:
        return "all"
    try:
        return [[int(server) for server in text.replace(",", " ").split()] for text in given]
    except ValueError:
        raise RequestError(f"--order {' '.join(given)}: give server numbers such as 3,1,2, or all alone") from None


def _view(strategies: RepairStrategies) -> Text:
    from queuecheck.cli import terminal

    keys = ["node", "repair_order", "ranking"]
    table = strategies.table[[*keys, "method", "value", "low", "high", "gain", "better_orders", "servers"]]
    table = table.assign(gain=(100 * table["gain"]).round(2) + 0.0)  # adding 0 turns -0 into 0
    table = table.rename(columns={"value": "capacity", "gain": "gain_%"})
    rankings = [servers.split() for servers in table["servers"]]
    table["servers"] = [" ".join(each[:_MOST_SHOWN]) + " ..." * (len(each) > _MOST_SHOWN) for each in rankings]
    remark = (
        "The whole rankings are in --format csv and json." if max(map(len, rankings), default=0) > _MOST_SHOWN else ""
    )
    grid = terminal.grid(table.dropna(axis="columns", how="all"), grouped=keys)
    return terminal.joined(terminal.heading(strategies), grid, remark)
