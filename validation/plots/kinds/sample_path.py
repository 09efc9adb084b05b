"""A short sample path: the jobs at each node over time, with its outages shaded."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from queuecheck.model.errors import QueuecheckError, RequestError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import quantities
from queuecheck.model.spec.fields import ALL
from queuecheck.sim import Simulation
from queuecheck.sim.simulator import run_simulation
from queuecheck.validation.plots import canvas
from queuecheck.validation.plots.selection import Names, at_most, selected
from queuecheck.validation.plots.style import DOWN, SERVING, shortened
from queuecheck.validation.subjects import in_windows

_STEPS = 600
_MOST_NODES = 4
_JOBS, _MOST_JOBS, _OUTAGES, _RESPONSES = 200, 200_000, 6, 20


def path(simulation: Simulation, metric: Names, node: Names) -> Figure:
    if metric is not None:
        raise RequestError("a sample path shows the jobs and the outages; leave the metric out")
    nodes = [name for name in selected(simulation.table, None, node)["node"].unique() if name != ALL]
    shown, remarks = at_most(nodes, 3 * _MOST_NODES, "nodes")
    steps = _simulated(simulation, list(shown))
    figure = canvas.new_figure(10, height(steps) + 1.2)
    draw(figure, figure.add_gridspec()[0], steps)
    keys = [(label, key) for key, label in zip(*figure.axes[0].get_legend_handles_labels(), strict=True)]
    return canvas.finish(figure, canvas.title_of(simulation.model), keys, remarks)


def measured(simulation: Simulation, nodes: list[str], remarks: list[str]) -> pd.DataFrame | None:
    """The path at the first few `nodes`. If there can be none, the `remarks` are told why."""
    try:
        steps = _simulated(simulation, nodes[:_MOST_NODES]) if nodes else None
    except QueuecheckError as error:
        remarks.append(f"No sample path: {error}")
        return None
    return steps


def height(steps: pd.DataFrame) -> float:
    return 0.7 + 0.95 * steps["node"].nunique()


def draw(figure: Figure, place: SubplotSpec, steps: pd.DataFrame) -> None:
    nodes = steps.groupby("node", sort=False)
    grid = place.subgridspec(len(nodes), 1)
    for index, (node, rows) in enumerate(nodes):
        axes = figure.add_subplot(grid[index])
        jobs, up = (rows[rows["metric"] == metric] for metric in ("mean_jobs", "availability"))
        edges = [*jobs["start"], jobs["end"].iloc[-1]]
        if (down := (1 - up["value"]).clip(0, 1).fillna(0).to_numpy()).max(initial=0) > 1e-3:
            # The height of the shading is the share of the servers that are down.
            axes.stairs(down, edges, fill=True, color=DOWN, transform=axes.get_xaxis_transform(), label="down")
        axes.stairs(jobs["value"], edges, baseline=None, color=SERVING, linewidth=1, zorder=3)
        axes.set(xlim=(0, edges[-1]), ylim=(0, 1.08 * max(jobs["value"].max(), 1)), ylabel=shortened(node, 14))
        axes.yaxis.set_major_locator(ticker.MaxNLocator(3, integer=True))
        axes.tick_params(labelbottom=index == len(nodes) - 1)
        axes.set_title("" if index else "Jobs present on one sample path, from its start")
    axes.set_xlabel("Time")


def _simulated(simulation: Simulation, nodes: list[str]) -> pd.DataFrame:
    """The time averages of a new run with the same seed, over steps too short for the eye to tell them from a path."""
    if (options := simulation.options) is None:
        raise RequestError("a saved result holds only its tables; simulate the model again")
    step = _step(simulation, nodes)
    short = replace(
        options, precision=None, arrivals=None, budget=None, duration=_STEPS * step, window=step, replications=1
    )
    metrics = {quantity.metric for quantity in quantities(simulation.model, ["mean_jobs", "availability"])}
    run = run_simulation(simulation.model, replace(short, workers=1, progress=False), metrics=sorted(metrics))
    steps = in_windows(run.table)
    return steps[steps["node"].isin(nodes) & (steps["class"] == ALL)]


def _step(simulation: Simulation, nodes: list[str]) -> float:
    """Short enough to show single jobs, unless it takes longer to show a few outages or the building of a queue."""
    model, table = simulation.model, simulation.table
    gap = simulation.duration / max(simulation.arrivals - simulation.warm_up, 1)
    spans = [_JOBS * gap, *(_RESPONSES * table.loc[table["metric"] == "mean_response", "value"].dropna())]
    if isinstance(model, Network):
        for station in map(model.stations.__getitem__, nodes):
            periods = [(server.failure, server.repair) for server in station.servers[:1]]
            periods.append((station.global_failure, station.global_repair))
            spans += [_OUTAGES * (up.mean + down.mean) for up, down in periods if up and down]
    span = max(span for span in spans if np.isfinite(span))
    if simulation.options and simulation.options.duration:
        span = simulation.options.duration
    elif not simulation.warm_up:  # a script, which ran to its end
        span = simulation.duration
    step = min(span, _MOST_JOBS * gap) / _STEPS
    return step if isinstance(model, Network) else math.ceil(step)
