"""One solution or simulation at a glance: each node's load, jobs and response time, and their distributions."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from queuecheck.analytic.answer import Solution
from queuecheck.model.errors import QueuecheckError, RequestError
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.sim import Simulation
from queuecheck.validation.plots import canvas, scales
from queuecheck.validation.plots.kinds import sample_path
from queuecheck.validation.plots.selection import Names, at_most, selected
from queuecheck.validation.plots.style import BAND, DOWN, INK, NODE_LOOKS, SERVING, WAITING, metric_label, place_label
from queuecheck.validation.results.validation import LEAST_TAIL, Variable, thinned

Single = Solution | Simulation
_VARIABLES: tuple[Variable, ...] = ("jobs", "response")
_MAIN = ("utilisation", "mean_jobs", "mean_response")
_WAITING_PART = {"mean_jobs": "mean_queue", "mean_response": "mean_wait"}
_MOST_BARS, _MOST_BESIDE_TOTAL, _MOST_METRICS = 24, 8, 12
_BAR_INCHES = 0.24


def overview(result: Single, metric: Names, node: Names) -> Figure:
    """Bars by node. Unless a metric is named, the distributions and a simulation's sample path stand below."""
    table = selected(result.table, metric, node)
    present = list(table["metric"].unique())
    main = [name for name in _MAIN if name in present] if metric is None and len(present) > len(_MAIN) else []
    metrics, remarks = at_most(main or present, _MOST_METRICS, "metrics")
    places = _places(table)
    if places["node"].nunique() > _MOST_BESIDE_TOTAL:  # whose bars would flatten all the others
        places, total = _places(table[table["node"] != ALL]), table.query("node == @ALL and `class` == @ALL")
        sums = [
            f"{metric_label(name).lower()} {value:.4g}"
            for name, value in total[["metric", "value"]].to_numpy()
            if name in metrics
        ]
        remarks += [f"Whole network: {', '.join(sums)}"] * bool(sums)
    if len(places) > _MOST_BARS:
        remarks.append(f"The {_MOST_BARS} of {len(places):,} places with the most jobs; name nodes to see others")
        places = places[places["rank"] < _MOST_BARS]
    busiest = list(places.query("`class` == @ALL and node != @ALL").sort_values("rank")["node"])
    tails = {of: found for of in _VARIABLES if main and (found := _tails(result, of, busiest, at_hand=True))}
    path = sample_path.measured(result, busiest, remarks) if main and isinstance(result, Simulation) else None

    bar_rows = -(-len(metrics) // 3)
    heights = [1 + _BAR_INCHES * len(places)] * bar_rows + [2.7] * bool(tails)
    heights += [] if path is None else [sample_path.height(path)]
    figure = canvas.new_figure(10 if len(metrics) > 1 or tails else 7, sum(heights) + 0.9)
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    for index, name in enumerate(metrics):
        if index % 3 == 0:
            line = _panels(figure, rows[index // 3], min(len(metrics), 3))
        _bars(axes := figure.add_subplot(line[index % 3]), result.table, places, name)
        axes.tick_params(labelleft=index % 3 == 0)
    for place, (of, found) in zip(
        _panels(figure, rows[bar_rows], len(tails)) if tails else [], tails.items(), strict=True
    ):
        _draw_tails(figure.add_subplot(place), of, found)
    if path is not None:
        sample_path.draw(figure, rows[-1], path)
    keys = {label: key for axes in figure.axes for key, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    how = f"by {result.method}" if isinstance(result, Solution) else "by simulation, with 95% intervals"
    title = "; ".join(filter(None, [canvas.title_of(result.model), how]))
    return canvas.finish(figure, title, list(keys.items()), remarks + canvas.caveats(result))


def distribution(result: Single, metric: Names, node: Names) -> Figure:
    """The tails of the jobs and of the response time, with a line for each node."""
    table = selected(result.table, None, node)
    nodes = list(_places(table).query("`class` == @ALL and node != @ALL").sort_values("rank")["node"])
    tails = {of: found for of in scales.variables(metric, _VARIABLES) if (found := _tails(result, of, nodes))}
    if not tails:
        raise RequestError("this result has no such distribution; simulate with a metric such as response_p95")
    figure, panels = canvas.panels(len(tails), size=(4.6, 3.2))
    for axes, (of, found) in zip(panels, tails.items(), strict=True):
        _draw_tails(axes, of, found)
    remarks = at_most(nodes, len(NODE_LOOKS) - 1, "nodes")[1]
    return canvas.finish(figure, canvas.title_of(result.model), [], remarks + canvas.caveats(result))


def _panels(figure: Figure, row: SubplotSpec, count: int) -> list[SubplotSpec]:
    grid = row.subgridspec(1, count)
    return [grid[index] for index in range(count)]


def _places(table: pd.DataFrame) -> pd.DataFrame:
    """The nodes, with their classes if those are few, and the `rank` of each by its jobs."""
    size = (
        table["value"].where(table["metric"] == "mean_jobs") if "mean_jobs" in set(table["metric"]) else table["value"]
    )
    places = size.groupby([table["node"], table["class"]], sort=False).max().reset_index()
    if "mean_jobs" in set(table["metric"]) and (places["value"] != 0).any():  # routers and forks hold no jobs
        places = places[places["value"] != 0]
    if places["node"].nunique() == 2 and ALL in set(places["node"]):  # one node is the whole network
        places = places[places["node"] != ALL]
    alone = places.groupby("node")["class"].transform("size") <= 2
    places = places[(places["class"] == ALL) | (~alone & (len(places) <= _MOST_BARS))]
    return places.assign(rank=places["value"].rank(ascending=False, method="first", na_option="bottom") - 1)


def _bars(axes: Axes, table: pd.DataFrame, places: pd.DataFrame, metric: str) -> None:
    def rows(name: str | None) -> pd.DataFrame:
        return places[["node", "class"]].merge(table[table["metric"] == name], "left", ["node", "class"])

    own, y = rows(metric), np.arange(len(places))
    parts: list[tuple[str, Any, Any, str]] = []
    if metric == "utilisation":
        blocked, down = rows("blocked")["value"], 1 - rows("availability")["value"]
        parts += [("serving", own["value"], 0, SERVING), ("blocked", blocked, own["value"], WAITING)]
        parts.append(("down", down, 1 - down, DOWN))
        axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    elif (waiting := rows(_WAITING_PART.get(metric))["value"]).notna().any():
        rest, unsplit = own["value"] - waiting, own["value"].where(waiting.isna())
        parts += [("serving", rest, 0, SERVING), ("waiting", waiting, rest, WAITING), ("", unsplit, 0, BAND)]
    else:
        parts += [("", own["value"], 0, SERVING)]
    for label, width, left, colour in parts:
        if not (width > 1e-9).any():
            continue
        hatch = "////" if label == "blocked" else ""
        axes.barh(y, width, 0.7, left, color=colour, hatch=hatch, edgecolor="white", linewidth=0, label=label)
    ends = own["value"]
    if "low" in own:
        axes.hlines(y, own["low"].clip(lower=0), own["high"], color=INK, linewidth=1.2)
        ends = own["high"].clip(upper=1.5 * ends.max()).fillna(ends)
    if metric != "utilisation":
        for position, value, end in zip(y, own["value"], ends, strict=True):
            text = f"{float(f'{value:.3g}'):g}" if np.isfinite(value) else ""
            axes.annotate(text, (np.nan_to_num(end), position), (3, 0), textcoords="offset points", va="center", size=8)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    canvas.name_ticks(axes.yaxis, [place_label(Quantity(n, c, metric)) for n, c in own[["node", "class"]].to_numpy()])
    top = 1 if metric == "utilisation" or not ends.max() > 0 else 1.2 * ends.max()
    title = "Load: share of the servers" if metric == "utilisation" else metric_label(metric)
    axes.set(xlim=(0, top), ylim=(len(places) - 0.5, -0.5), title=title)
    axes.grid(visible=False, axis="y")


def _tails(result: Single, of: Variable, nodes: list[str], at_hand: bool = False) -> dict[str, pd.DataFrame]:
    """The distributions that the result gives, at the busiest nodes. The network's response time comes last.

    One is `at_hand` if the table has a percentile of it. A method may take a minute to find another.
    """
    known = set(result.table.loc[result.table["metric"].str.startswith(f"{of}_p"), "node"])
    found = {}
    for node in [*nodes[: len(NODE_LOOKS) - 1], *[ALL] * (of == "response" and len(nodes) != 1)]:
        if at_hand and isinstance(result, Solution) and node not in known:
            continue
        with suppress(QueuecheckError):
            found[node] = thinned(result.distribution(node, of)).assign(look=nodes.index(node) if node in nodes else -1)
    return found


def _draw_tails(axes: Axes, of: Variable, tails: dict[str, pd.DataFrame]) -> None:
    lines = []
    for every in tails.values():
        colour, _, dashes = NODE_LOOKS[every["look"].iloc[0]]
        rows = every[every["probability"] < 1]
        style: dict[str, Any] = {"color": colour, "linestyle": (0, dashes), "marker": "." * (len(rows) < 20)}
        lines += axes.plot(rows["x"], (1 - rows["probability"]).clip(lower=LEAST_TAIL / 100), **style)
        if "low" in rows:
            axes.fill_between(rows["x"], 1 - rows["high"], 1 - rows["low"], color=BAND, alpha=0.5, linewidth=0)
    scales.tail_axes(axes, of)
    canvas.named(axes.legend(lines, [" "] * len(lines), fontsize=8), [place_label(Quantity(n, ALL, "")) for n in tails])
