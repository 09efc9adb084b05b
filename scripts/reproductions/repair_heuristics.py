"""Strategies of repair, and seven heuristics on random pools: Chakka (1995), chapter 6."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns

from queuecheck.analytic.repair import Order, Pool, heuristic_orders, operative_speed, search_orders
from queuecheck.model.components.servers import RepairOrder
from queuecheck.model.network import Network
from queuecheck.model.station import Station
from queuecheck.planning.speed_meter import SpeedMeter
from queuecheck.sim.runs.options import RunOptions
from reproductions._output import curves, figure, write_table
from reproductions._solving import Row, exact, example

POOLS = 100
Range = tuple[float, float]
# The repair rates of experiments 2 and 3, and the failure rates of experiment 5, went with the figures.
LARGE_REPAIR_RATES = {1: (1, 39), 2: (1, 59), 3: (1, 79)}
SMALL_FAILURE_RATES_AND_REPAIRERS = {4: ((0, 30), 1), 5: ((0, 60), 1), 6: ((0, 60), 2)}
PRINTED = {
    "better_orders": (13.26, 1.44, 3.08, 22.28, 155.40, 247.23, 94.73),
    "shortfall": (0.0027, 0.0006, 0.0018, 0.0095, 0.0891, 0.1270, 0.0368),
    "gain_percent": (33.0, 33.2, 33.0, 32.1, 19.3, 13.0, 28.2),
}


def run(folder: Path) -> None:
    three_processors(folder)
    small_pools(folder)
    large_pools(folder)


def three_processors(folder: Path) -> None:
    servers = example("crew").description()["nodes"]["pool"]["servers"]
    strategies = [("preemptive", "123"), ("preemptive", "213"), ("preemptive", "321"), ("priority", "123")]
    rows = []
    for rule, order in [*strategies, ("fcfs", "")]:
        ranked = [servers[int(server) - 1] for server in order or "123"]
        for load in (2.5, 2.8, 3, 3.2, 3.3, 3.4, 3.45, 3.5, 3.55, 3.6, 3.65, 3.7, 3.75):
            pool = {"nodes.pool.servers": ranked, "nodes.pool.repair_order": rule, "sources.main.arrivals.rate": load}
            jobs = exact(example("crew", pool), mean_jobs=("pool", "mean_jobs"))
            rows.append({"strategy": " ".join([rule, *order]), "arrival_rate": load, **jobs})
    write_table(folder / "figure-6.2.csv", table := pd.DataFrame(rows))
    title = "The strategy of repair moves the asymptote (Chakka, figure 6.2)"
    note = "The rates were lost with the figure; these are those of the example crew."
    with figure(folder / "figure-6.2.png", title, note=note) as (axes,):
        curves(axes, table, "arrival_rate", "mean_jobs", "strategy")
        axes.set_ylim(0, 120)


def random_pools(experiment: int, size: int, ranges: tuple[Range, Range, Range], repairers: int) -> Iterator[Station]:
    """Pools whose speeds, failure rates and repair rates are uniform in `ranges`."""
    generator = np.random.default_rng(experiment)
    for _ in range(POOLS):
        servers = [
            {"speed": speed, "failure": {"rate": failure}, "repair": {"rate": repair}}
            for speed, failure, repair in generator.uniform(*np.transpose(ranges), (size, 3)).tolist()
        ]
        node = {"servers": servers, "service": {"rate": 1}, "repairers": repairers}
        source = {"to": "pool", "arrivals": {"rate": 1}}
        yield Network.from_description({"sources": {"main": source}, "nodes": {"pool": node}}).stations["pool"]


def _speed(pool: Pool, rule: RepairOrder, order: Order) -> float:
    speed = operative_speed(pool, rule, order)
    assert speed is not None, "these pools are within reach of an exact method"
    return speed


def small_pool_scores(experiment: int) -> Iterator[Row]:
    """The thesis's b, h and a for each heuristic in each pool."""
    failure_rates, repairers = SMALL_FAILURE_RATES_AND_REPAIRERS[experiment]
    for number, station in enumerate(random_pools(experiment, 6, ((5000, 95000), failure_rates, (5, 145)), repairers)):
        pool = Pool.of(station)
        search, fcfs = search_orders(pool, "preemptive"), _speed(pool, "fcfs", pool.listed)
        assert search is not None
        for heuristic, order in heuristic_orders(pool).items():
            speed = _speed(pool, "preemptive", order)
            yield {
                "experiment": experiment,
                "pool": number,
                "heuristic": heuristic,
                "better_orders": search.better_than(speed),
                "shortfall": max(0, 1 - speed / search.speeds.max()),
                "gain_percent": 100 * (speed / fcfs - 1),
            }


def table_6_1(scores: pd.DataFrame) -> pd.DataFrame:
    by_heuristic = scores.groupby("heuristic")
    columns = {}
    for name, printed in PRINTED.items():
        columns[name], columns[f"{name}_se"] = by_heuristic[name].mean(), by_heuristic[name].sem()
        columns[f"{name}_printed"] = pd.Series(printed, index=columns[name].index)
    columns["best_in_percent"] = 100 * scores["better_orders"].eq(0).groupby(scores["heuristic"]).mean()
    return pd.DataFrame(columns).reset_index()


def small_pools(folder: Path) -> None:
    scores = pd.DataFrame(row for number in SMALL_FAILURE_RATES_AND_REPAIRERS for row in small_pool_scores(number))
    write_table(folder / "experiments-4-6.csv", scores)
    write_table(folder / "table-6.1.csv", table_6_1(scores.query("experiment == 4")), show=True)
    title = f"Heuristics 1 to 3 against all 720 orders, in {POOLS} pools of 6 (Chakka, figures 6.5 to 6.10)"
    note = "Experiment 6 has two repairers. Experiment 5's failure rates were lost; these are uniform from 0 to 60."
    bins = {
        "better_orders": ([-1, 0, 2, 5, 10, 20, 720], ["0", "1–2", "3–5", "6–10", "11–20", "more"]),
        "shortfall": ([-1, 0.001, 0.002, 0.005, 0.01, 1], ["< 0.1%", "< 0.2%", "< 0.5%", "< 1%", "more"]),
    }
    with figure(folder / "figures-6.5-6.10.png", title, columns=3, rows=2, note=note) as panels:
        cells = ((name, group) for name in bins for group in scores.query("heuristic <= 3").groupby("experiment"))
        for axes, (name, (experiment, rows)) in zip(panels, cells, strict=True):
            binned = pd.cut(rows[name], bins[name][0], labels=bins[name][1])
            sns.countplot(x=binned, hue=rows["heuristic"].astype(str), ax=axes)
            axes.set(title=f"Experiment {experiment}", xlabel=name.replace("_", " "), ylabel="pools")


def large_pool_gains(experiment: int) -> Iterator[Row]:
    """The heuristics are exact, and first come first served is simulated to 1%."""
    ranges = ((1000, 100000), (0.01, 0.4), LARGE_REPAIR_RATES[experiment])
    for number, station in enumerate(random_pools(experiment, 100, ranges, 1)):
        pool, meter = Pool.of(station), SpeedMeter(RunOptions(precision=0.01, seed=number, workers=1))
        if (fcfs := meter.measure(station, "fcfs", pool.listed)) is None or meter.interrupted:
            raise KeyboardInterrupt
        speeds = {heuristic: _speed(pool, "preemptive", order) for heuristic, order in heuristic_orders(pool).items()}
        for heuristic, speed in speeds.items():
            yield {
                "experiment": str(experiment),
                "pool": number,
                "heuristic": heuristic,
                "capacity": speed,
                **dict(zip(("fcfs", "fcfs_low", "fcfs_high"), fcfs, strict=True)),
                "gain_percent": 100 * (speed / fcfs[0] - 1),
                "best": speed == max(fcfs[0], *speeds.values()),
            }


def large_pools(folder: Path) -> None:
    gains = pd.DataFrame(row for experiment in LARGE_REPAIR_RATES for row in large_pool_gains(experiment))
    write_table(folder / "experiments-1-3.csv", gains)
    summary = gains.groupby(["experiment", "heuristic"], as_index=False).agg(
        times_best=("best", "sum"), gain_percent=("gain_percent", "mean"), gain_percent_se=("gain_percent", "sem")
    )
    write_table(folder / "figures-6.3-6.4.csv", summary, show=True)
    title = f"The heuristics in {POOLS} pools of 100 processors (Chakka, figures 6.3 and 6.4)"
    note = "The repair rates are uniform from 1 to 39, 59 and 79. The last two ranges were lost, and are chosen."
    with figure(folder / "figures-6.3-6.4.png", title, columns=2, note=note) as (left, right):
        sns.barplot(summary, x="heuristic", y="times_best", hue="experiment", ax=left)
        sns.barplot(summary, x="heuristic", y="gain_percent", hue="experiment", ax=right, legend=False)
        left.set_ylabel("pools in which it is the best")
        right.set_ylabel("mean gain over fcfs (%)")
