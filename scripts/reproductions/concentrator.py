"""The ATM concentrator: the solvers' time and residuals, and the estimates of loss. Tran (2002), section 7.2."""

from pathlib import Path

import pandas as pd

from queuecheck.analytic import Chain
from queuecheck.analytic.concentrator import buffer_estimates, infinite_chain
from queuecheck.model.slotted import SlottedQueue
from reproductions._batch_costs import Panel, compare, draw
from reproductions._output import curves, figure, write_table
from reproductions._solving import example

LOADS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.95)
TIMES: list[Panel] = [
    ("7.10", "load", LOADS, {"lines": 8, "servers": 2, "beta": 0.05}),
    ("7.11", "load", LOADS, {"lines": 16, "servers": 2, "beta": 0.05}),
    ("7.12", "servers", (2, 4, 6, 8, 10), {"lines": 16, "load": 0.75, "beta": 0.05}),
    ("7.13", "lines", (4, 8, 12, 16, 20), {"servers": 2, "load": 0.75, "beta": 0.05}),
]
RESIDUALS: list[Panel] = [
    ("7.14", "load", LOADS, {"lines": 8, "servers": 2, "beta": 0.05}),
    ("7.15", "lines", (4, 8, 12, 16, 20), {"servers": 2, "load": 0.2, "beta": 0.01}),
    ("7.16", "lines", (4, 8, 12, 16, 20), {"servers": 2, "load": 0.8, "beta": 0.01}),
]
BUFFERS = (0, 1, 2, 4, 7, 10, 15, 20, 30, 40)


def concentrator_chain(lines: int, servers: int, load: float, beta: float) -> Chain:
    alpha = min(beta * (lines / (load * servers) - 1), 1)
    model = example("concentrator", lines=lines, speed=servers, alpha=alpha, beta=beta)
    assert isinstance(model, SlottedQueue)
    return infinite_chain(model)


def run(folder: Path) -> None:
    estimates(folder)
    note = "α is set to give the load. A point is missing where a solver refuses; the CSV file says why."
    title = "Processor time on the concentrator (Tran, figures 7.10 to 7.13)"
    draw(folder / "figures-7.10-7.13", title, compare(concentrator_chain, TIMES, 1e-9), TIMES, "seconds", note)
    title = "Residuals on the concentrator (Tran, figures 7.14 to 7.16)"
    draw(folder / "figures-7.14-7.16", title, compare(concentrator_chain, RESIDUALS, None), RESIDUALS, "residual", note)


def _estimates(number: str, lines: int, servers: int, alpha: float) -> pd.DataFrame:
    model = example("concentrator", lines=lines, speed=servers, alpha=alpha, beta=0.1)
    table = buffer_estimates(model, [servers + buffer for buffer in BUFFERS]).table
    point = {"figure": number, "lines": lines, "servers": servers, "buffer": table["capacity"] - servers}
    return table.assign(**point)[[*point, "metric", "method", "value"]]


def estimates(folder: Path) -> None:
    by_servers = [_estimates("7.17", 8, servers, 0.45) for servers in (2, 3, 4)]
    by_lines = [_estimates("7.18", lines, 2, 0.75) for lines in (8, 12, 16)]
    write_table(folder / "figures-7.17-7.18.csv", pd.concat([*by_servers, *by_lines]))
    title = "Estimates of loss from the infinite buffer (Tran, figures 7.17 and 7.18)"
    note = "β = 0.1; α = 0.45 above and 0.75 below. The numbers of lines and servers were lost, and are chosen."
    with figure(folder / "figures-7.17-7.18.png", title, columns=3, rows=2, note=note) as panels:
        for axes, table in zip(panels, [*by_servers, *by_lines], strict=True):
            heading = f"{table['lines'].iloc[0]} lines, {table['servers'].iloc[0]} servers"
            curves(axes, _of(table, "loss_probability"), "buffer", "loss_probability", "method", True, heading)
    title = "Estimates from the infinite buffer, beside the truth (Tran, section 7.2.3)"
    note = "The example concentrator: 8 lines, 2 servers, α = 0.45, β = 0.1."
    with figure(folder / "estimates.png", title, columns=2, note=note) as panels:
        for axes, metric in zip(panels, ("loss_probability", "mean_wait"), strict=True):
            curves(axes, _of(by_servers[0], metric), "buffer", metric, "method", log=metric != "mean_wait")


def _of(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    return table[table["metric"] == metric].rename(columns={"value": metric})
