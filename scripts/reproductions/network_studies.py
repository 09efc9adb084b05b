"""Chakka (1995), chapters 7 and 8: a queue with bursty arrivals, its output, and the network approximations."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

import queuecheck as qc
from queuecheck.analytic.approximations.mmpp.departures import departure_process
from queuecheck.validation.experiments.random_networks import random_network
from queuecheck.validation.plots.style import looks_of
from queuecheck.validation.results.study import THESIS_RANGES
from reproductions._output import curves, figure, write_table

PRINTED = Path(__file__).with_name("_chakka_tables.csv")
METHODS = ("poisson", "mmpp", "joint-state")
METRICS = ("mean_jobs", "mean_response")
PRECISION, BUDGET = 0.03, 10_000_000

# By table: the example, its settings, the node that the thesis plots, and the numbers of its two figures.
NETWORKS = {
    "8.1": ("tandem3", {}, "c", "8.7 and 8.8"),
    "8.2": ("loop3", {}, "a", "8.9 and 8.10"),
    "8.3": ("loop3", {"wear": 0.1}, "a", "8.11 and 8.12"),
    "8.4": ("tandem4", {}, "d", "8.13 and 8.14"),
    "8.5": ("diamond4", {}, "d", "8.15 and 8.16"),
}
MEASURES = {f"L{index + 1}": (node, "mean_jobs") for index, node in enumerate("abcd")} | {"R": ("all", "mean_response")}


def run(folder: Path) -> None:
    bursty_queue(folder)
    departure_fits(folder)
    reduced_work_rate(folder)
    poisson_by_size(folder)
    poisson_on_twenty_nodes(folder)
    five_networks(folder)
    joint_state_failure(folder)


def solved(model: qc.Network, methods: Iterable[str], **columns: object) -> pd.DataFrame:
    return pd.concat(qc.solve(model, method, metrics=METRICS).table for method in methods).assign(**columns)


def simulated(model: qc.Network, budget: int = BUDGET, **columns: object) -> pd.DataFrame:
    found = qc.simulate(model, metrics=METRICS, precision=PRECISION, budget=budget)
    return found.table.assign(method="simulation", trustworthy=found.trustworthy, **columns)


def compare(axes: Axes, table: pd.DataFrame, x: str, node: str, metric: str, **labels: str) -> None:
    """A curve for each method, and the simulation's 95% intervals."""
    rows = table[(table["node"] == node) & (table["metric"] == metric)].sort_values(x)
    points, lines = rows[rows["method"] == "simulation"], rows[rows["method"] != "simulation"]
    for method, look in looks_of(lines["method"]).items():
        line = lines[lines["method"] == method]
        axes.plot(line[x], line["value"], markersize=4, label=method, **look.line())
    if len(points):
        reach = [points["value"] - points["low"], points["high"] - points["value"]]
        axes.errorbar(points[x], points["value"], reach, fmt="k.", capsize=3, label="simulation, 95%", zorder=5)
    if len(short := points[points["trustworthy"].eq(False)] if len(points) else points):
        axes.plot(short[x], short["value"], "x", color="0.4", markersize=9, label="run too short to trust")
    what = "mean response time" if metric == "mean_response" else f"mean jobs at {node}"
    axes.set(**{"xlabel": "arrival rate", "ylabel": what, **labels})
    axes.legend()


def bursty(load: float, pace: float = 1) -> qc.Network:
    """The queue of section 7.2.1; `pace` is its θ, which speeds up the changes of phase."""
    model = qc.load("example:bursty", load=load)
    switching = pace * model.sources["main"].arrivals.switching_rates()
    return model.with_settings({"sources.main.arrivals.switching": switching.tolist()})


def bursty_queue(folder: Path) -> None:
    table = pd.concat(solved(bursty(load), ["exact", "poisson"], load=load) for load in range(1, 14))
    write_table(folder / "figure-7.1.csv", table)
    with figure(folder / "figure-7.1.png", "Figure 7.1: ignoring the bursts hides most of the queue") as [axes]:
        compare(axes, table, "load", "server", "mean_jobs", xlabel="σ, the rate in the normal phase", yscale="log")


def departure_fits(folder: Path) -> None:
    def errors(load: float, pace: float) -> pd.DataFrame:
        rows = departure_process(bursty(load, pace)).table
        return rows.assign(σ=load, θ=pace, percent_error=100 * rows["error"].abs())

    by_load = pd.concat(errors(load, 1) for load in range(1, 14))
    by_pace = pd.concat(errors(load, pace) for load in (2, 5, 8, 11) for pace in np.logspace(-2, 3, 16))
    write_table(folder / "figure-7.2.csv", by_load)
    write_table(folder / "figure-7.3.csv", by_pace)
    title = "Figures 7.2 and 7.3: the moments that an interrupted Poisson process was not fitted to"
    with figure(folder / "figure-7.2-7.3.png", title, 2, note="The values of σ and θ are chosen.") as [left, right]:
        free = by_load.query("(method == 'mmpp-cycle' and metric == 'gap_moment_3') or metric == 'gap_moment_4'")
        free = free.query("method != 'exact'").assign(fit=lambda t: t["method"] + ", moment " + t["metric"].str[-1])
        curves(left, free, "σ", "percent_error", "fit", title="θ = 1")
        fourth = by_pace.query("method == 'mmpp' and metric == 'gap_moment_4'")
        curves(right, fourth, "θ", "percent_error", "σ", title="mmpp, moment 4")
        right.set(xscale="log")


def pair(load: float, failure: float, repair_ratio: float) -> qc.Network:
    node = {"service": {"rate": 2}, "failure": {"rate": failure}, "repair": {"rate": repair_ratio * failure}}
    sources = {"main": {"to": "a", "arrivals": {"rate": load}}}
    return qc.Network(sources=sources, nodes={"a": node | {"routing": {"b": 1}}, "b": node})


def with_simulation(model: qc.Network, methods: Iterable[str], **columns: object) -> pd.DataFrame:
    return pd.concat([solved(model, methods, **columns), simulated(model, **columns)])


def reduced_work_rate(folder: Path) -> None:
    failures = (0.001, 0.1, 10)
    by_load = pd.concat(
        with_simulation(pair(load, failure, 10), ["reduced-work-rate"], load=load, failure=failure)
        for failure in failures
        for load in (0.3, 0.7, 1.1, 1.5)
    )
    write_table(folder / "figure-8.2.csv", by_load)
    title = "Figure 8.2: a slower server stands for a failing one only if the outages are short"
    with figure(folder / "figure-8.2.png", title, 3, note="The arrival rates are chosen.") as panels:
        for axes, failure in zip(panels, failures, strict=True):
            rows = by_load[by_load["failure"] == failure]
            compare(axes, rows, "load", "b", "mean_jobs", title=f"failure rate {failure:g}", yscale="log")
    by_failure = pd.concat(
        with_simulation(pair(1, failure, 5), ["reduced-work-rate", *METHODS], failure=failure)
        for failure in (0.001, 0.002, 0.004, 0.007, 0.01, 0.1, 1, 10)
    )
    write_table(folder / "figure-8.3-8.4.csv", by_failure)
    title = "Figures 8.3 and 8.4: the second of two servers, each up for 5/6 of the time"
    with figure(folder / "figure-8.3-8.4.png", title, 2, note="The failure rates are chosen.") as [left, right]:
        compare(left, by_failure.query("failure <= 0.01"), "failure", "b", "mean_jobs", xlabel="failure rate")
        compare(right, by_failure, "failure", "b", "mean_jobs", xlabel="failure rate", xscale="log", yscale="log")


def poisson_by_size(folder: Path) -> None:
    rows = []
    for size in (3, 5, 10, 15):
        for number in range(8):
            model = random_network(size, number, THESIS_RANGES, seed=1).model
            # More nodes bring more jobs per outage, and a short run from empty would come out too low.
            found = simulated(model, size * BUDGET // 6).set_index(["node", "metric"]).loc["all", "mean_response"]
            poisson = qc.solve(model, "poisson", metrics=METRICS).value("all", "mean_response")
            error = 100 * abs(poisson / found["value"] - 1)
            rows.append((size, number, poisson, *found[["value", "low", "high", "trustworthy"]], error))
    columns = ["nodes", "network", "poisson", "simulation", "low", "high", "trustworthy", "percent_error"]
    table = pd.DataFrame(rows, columns=columns)
    write_table(folder / "figure-8.5.csv", table)
    noise = (50 * (table["high"] - table["low"]) / table["simulation"]).median()
    note = (
        f"Eight networks of each size, drawn afresh by the thesis's recipe. A typical simulation is ±{noise:.0f}%; "
        f"{(~table['trustworthy']).sum()} of them were too short for a trustworthy interval."
    )
    with figure(folder / "figure-8.5.png", "Figure 8.5: the Poisson approximation on random networks", note=note) as [
        axes
    ]:
        sns.scatterplot(table, x="nodes", y="percent_error", ax=axes)
        sns.lineplot(table, x="nodes", y="percent_error", errorbar=None, label="mean", ax=axes)
        axes.set(ylabel="error in the response time, %", xticks=table["nodes"].unique())


def poisson_on_twenty_nodes(folder: Path) -> None:
    ranges = THESIS_RANGES | {"failure_rate": (1e-4, 1e-3), "arrival_rate": (0.01, 1), "capacity_ratio": (1.01, 1.5)}
    fullest = random_network(20, 0, ranges, seed=1).model
    rates: Mapping[str, float] = {name: source.arrivals.rate for name, source in fullest.sources.items()}
    tables = []
    for share in (0.2, 0.4, 0.6, 0.8):
        model = fullest.with_settings({f"sources.{name}.arrivals.rate": share * rate for name, rate in rates.items()})
        load = share * sum(rates.values())
        tables += [solved(model, ["poisson"], load=load), simulated(model, int(5 * share * BUDGET), load=load)]
    write_table(folder / "figure-8.6.csv", table := pd.concat(tables))
    note = "Drawn afresh. The printed range of the repair ratio, (10, 10.0), is read as 1 to 10."
    with figure(folder / "figure-8.6.png", "Figure 8.6: the Poisson approximation on 20 nodes", note=note) as [axes]:
        compare(axes, table, "load", "all", "mean_response")


def five_networks(folder: Path) -> None:
    printed = pd.read_csv(PRINTED, dtype={"table": str})
    for number, (example, settings, node, figures) in NETWORKS.items():
        entries = printed[printed["table"] == number].drop(columns="table")
        loads = entries["load"].unique()
        models = {
            load: qc.load(f"example:{example}", settings, load=load)
            for load in np.linspace(loads[0], loads[-1], 9).round(9).tolist()
        }
        table = pd.concat(
            [solved(model, METHODS, load=load) for load, model in models.items()]
            + [simulated(models[load], 2 * BUDGET, load=load) for load in loads]
        )
        write_table(folder / f"table-{number}.csv", beside_printed(entries, table), show=True)
        name = figures.replace(" and ", "-")
        write_table(folder / f"figure-{name}.csv", table)
        title = ", ".join([f"Figures {figures}: {example}", *(f"{key} = {value}" for key, value in settings.items())])
        with figure(folder / f"figure-{name}.png", title, 2) as [left, right]:
            compare(left, table, "load", "all", "mean_response")
            compare(right, table, "load", node, "mean_jobs")


def beside_printed(entries: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    found = table.set_index(["load", "node", "metric", "method"]).sort_index()
    rows = []
    for entry in entries.to_dict("records"):
        here = found.loc[(entry["load"], *MEASURES[entry["measure"]])]
        row = {"load": entry["load"], "measure": entry["measure"]}
        for method in (*METHODS, "simulation"):
            row |= {method: round(here.loc[method, "value"], 1), f"{method} printed": entry[method]}
        run = here.loc["simulation"]
        rows.append(
            row | {"low": round(run["low"], 1), "high": round(run["high"], 1), "trustworthy": run["trustworthy"]}
        )
    return pd.DataFrame(rows)


def joint_state_failure(folder: Path) -> None:
    """The loop with rare outages: after one, the backlog goes round and round, though every server is up again."""
    models = {load: qc.load("example:loop3", wear=0.1, load=load) for load in (0.5, 0.9, 1.3, 1.7, 1.9, 2.1)}
    table = pd.concat(
        pd.concat([solved(model, METHODS, load=load), simulated(model, 4 * BUDGET, load=load)])
        for load, model in models.items()
    ).query("node == 'a' and metric == 'mean_jobs'")
    truth = table[table["method"] == "simulation"].set_index("load")["value"]
    errors = table.assign(
        **{end: 100 * (table[end] / table["load"].map(truth) - 1) for end in ("value", "low", "high")}
    )
    columns = ["load", "method", "value", "low", "high", "trustworthy"]
    write_table(
        folder / "joint-state-failure.csv", table[columns].assign(percent_error=errors["value"].to_numpy()), show=True
    )
    title = "Where every approximation fails: loop3 with wear = 0.1"
    with figure(folder / "joint-state-failure.png", title, 2) as [left, right]:
        compare(left, table, "load", "a", "mean_jobs")
        compare(right, errors, "load", "a", "mean_jobs", ylabel="error against the simulation, %")
