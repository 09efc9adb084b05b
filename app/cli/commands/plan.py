"""queuecheck plan"""

from pathlib import Path
from typing import Annotated, Any

import typer

from queuecheck.cli import options
from queuecheck.cli.messages import say
from queuecheck.cli.output import emit
from queuecheck.model.errors import RequestError


def plan(
    model: options.ModelArgument,
    method: Annotated[str | None, typer.Option(metavar="M", help="exact or add-mentor. [default: by size]")] = None,
    levels: Annotated[int, typer.Option(metavar="N", help="2 for access and transit switches.")] = 1,
    max_nodes: Annotated[int | None, typer.Option(metavar="N", help="The limit on the search of exact.")] = None,
    queues: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write the links' queueing models.")] = None,
    seed: options.Seed = 1,
    plot: options.Plot = None,
    settings: options.Settings = None,
    form: options.OutputFormat = None,
    output: options.Output = None,
    encoding: options.Encoding = None,
) -> None:
    """Place switches on a transport network, and join them at least cost."""
    overlay = options.open_model(model, settings, encoding)
    options.require_outputs(output, plot=plot, inputs=[model])
    if queues and not queues.is_dir():
        raise RequestError(f"--queues: {queues} is not a folder; make it first")

    from queuecheck.cli import terminal
    from queuecheck.planning.overlay.plan import plan

    choices: dict[str, Any] = {"method": method, "levels": levels, "max_nodes": max_nodes, "seed": seed}
    found = plan(overlay, **choices)
    tables = {name: getattr(found, name) for name in ("switches", "users", "links", "routes")}
    shown = [found.table[["metric", "value"]], *(table.map(_spelt) for table in tables.values() if len(table))]
    emit(
        found,
        form,
        output,
        lambda: terminal.joined(terminal.heading(found), *(terminal.grid(table, grouped=[]) for table in shown)),
        {name: table.to_dict("records") for name, table in tables.items()},
    )
    if plot:
        found.plot(plot)
    if queues:
        written = found.write_queues(queues)
        say("note", f"wrote {', '.join(map(str, written))}" if written else "no link carries on-off traffic")


def _spelt(cell: object) -> object:
    return ", ".join(cell) if isinstance(cell, list) else cell
