"""Unreliable processors with an unlimited or a finite buffer: Chakka (1995), sections 3.2 and 4.6."""

from pathlib import Path

import pandas as pd

from reproductions._output import curves, figure, write_table
from reproductions._solving import exact, example

ENVIRONMENTS = {"1: independent": "independent-failures", "2: + global failures": "global-failures"}
ENVIRONMENTS["3: + global repairs"] = "multiprocessor"
LOADS = (0.5, 1, 2, 3, 4, 4.5, 5, 5.5, 6)
JOBS = ("pool", "mean_jobs")
CHOSEN = "The rates were lost with the figures; these are those of section 4.6, with the printed capacity of 6.66667."


def run(folder: Path) -> None:
    environments(folder)
    percentiles(folder)
    state_dependent(folder)
    finite_buffer(folder)


def environments(folder: Path) -> None:
    by_load = pd.DataFrame(
        {"type": kind, "arrival_rate": load, **exact(example(name, load=load), mean_jobs=JOBS)}
        for kind, name in ENVIRONMENTS.items()
        for load in LOADS
    )
    by_size = pd.DataFrame(
        {
            "type": kind,
            "processors": n,
            **exact(example(name, {"nodes.pool.service.rate": 10 / n}, n=n, load=3), mean_jobs=JOBS),
        }
        for kind, name in ENVIRONMENTS.items()
        for n in (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25)
    )
    write_table(folder / "figure-3.2.csv", by_load)
    write_table(folder / "figure-3.3.csv", by_size)
    title = "Three environments with one capacity (Chakka, figures 3.2 and 3.3)"
    with figure(folder / "figures-3.2-3.3.png", title, columns=2, note=CHOSEN) as (left, right):
        curves(left, by_load, "arrival_rate", "mean_jobs", "type", title="10 processors")
        curves(right, by_size, "processors", "mean_jobs", "type", title="Total speed 10, arrival rate 3")


def percentiles(folder: Path) -> None:
    measures = {"mean": JOBS, "p95": ("pool", "jobs_p95")}
    measures |= {f"p95, {up} up": ("pool", f"jobs_p95_given_{up}_operative") for up in (0, 5, 10)}
    table = pd.DataFrame(
        {"type": kind, "arrival_rate": load, **exact(example(name, load=load), **measures)}
        for kind, name in ENVIRONMENTS.items()
        for load in LOADS
    )
    write_table(folder / "figures-3.4-3.6.csv", table)
    long = table.melt(["type", "arrival_rate"], var_name="measure", value_name="jobs")
    title = "The mean and the 95th percentiles (Chakka, figures 3.4 to 3.6)"
    with figure(folder / "figures-3.4-3.6.png", title, columns=3, note=CHOSEN) as panels:
        for axes, (kind, rows) in zip(panels, long.groupby("type"), strict=True):
            curves(axes, rows, "arrival_rate", "jobs", "measure", title=f"Type {kind}")


def state_dependent(folder: Path) -> None:
    table = pd.DataFrame(
        {
            "steady_share": steady,
            "mean_arrival_rate": load,
            **exact(example("state-dependent", load=load, steady=steady), mean_jobs=JOBS),
        }
        for steady in (0, 0.25, 0.5, 0.75, 1)
        for load in LOADS
    )
    write_table(folder / "figure-3.7.csv", table)
    title = "Arrivals that follow the operative processors (Chakka, figure 3.7)"
    with figure(folder / "figure-3.7.png", title, note=f"{CHOSEN} The shares are chosen.") as (axes,):
        curves(axes, table, "mean_arrival_rate", "mean_jobs", "steady_share")


def finite_buffer(folder: Path) -> None:
    table = pd.DataFrame(
        {
            "capacity": room,
            "arrival_rate": load,
            **exact(
                example("finite-multiprocessor", load=load, room=room),
                mean_jobs=JOBS,
                loss_probability=("pool", "loss_probability"),
            ),
        }
        for room in (10, 25, 50, 100, 150, 200, 300)
        for load in range(1, 13)
    )
    write_table(folder / "figures-4.1-4.2.csv", table)
    title, note = "A finite buffer (Chakka, figures 4.1 and 4.2)", "The capacities and arrival rates are chosen."
    with figure(folder / "figures-4.1-4.2.png", title, columns=2, note=note) as (left, right):
        curves(left, table.query("capacity in (25, 50, 100, 200)"), "arrival_rate", "mean_jobs", "capacity")
        some_loads = table.query("arrival_rate in (3, 5, 6, 7, 9)")
        curves(right, some_loads, "capacity", "loss_probability", "arrival_rate", log=True)
