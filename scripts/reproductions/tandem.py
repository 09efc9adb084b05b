"""Two servers in tandem, with blocking: Chakka (1995), section 3.3."""

from pathlib import Path

import pandas as pd

from queuecheck.model.results.metrics import Model
from reproductions._output import curves, figure, write_table
from reproductions._solving import Row, exact, example

MEASURES = {
    "jobs_at_stage_1": ("first", "mean_jobs"),
    "jobs_at_stage_2": ("second", "mean_jobs"),
    "blocking_probability": ("first", "blocked"),
}


def run(folder: Path) -> None:
    fast = pd.DataFrame(
        _measured(example("fast-feeder", load=load, room=room), load, room)
        for room in (50, 100)
        for load in (1, 1.4, 1.6, 1.7, 1.8, 1.85, 1.9, 1.93, 1.96, 1.98)
    )
    _draw(folder / "figures-3.9-3.11", "Service rates 50 and 2 (Chakka, figures 3.9 to 3.11)", fast, "arrival_rate")
    slow = pd.DataFrame(
        _measured(_konheim_and_reiser(load, room), load, room)
        for load in (0.5, 1.0, 1.05)
        for room in (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 25, 30)
    )
    _draw(folder / "figures-3.12-3.14", "Service rates 2 and 1.1 (Chakka, figures 3.12 to 3.14)", slow, "capacity")


def _konheim_and_reiser(load: float, room: int) -> Model:
    settings = {"sources.main.arrivals.rate": load, "nodes.second.capacity": room, "nodes.second.routing": {}}
    return example("blocking", settings)


def _measured(model: Model, load: float, room: int) -> Row:
    return {"arrival_rate": load, "capacity": room, **exact(model, **MEASURES)}


def _draw(stem: Path, title: str, table: pd.DataFrame, x: str) -> None:
    write_table(Path(f"{stem}.csv"), table)
    by = "capacity" if x == "arrival_rate" else "arrival_rate"
    note = "The range of the horizontal axis is chosen. A point is missing where the first stage is overloaded."
    with figure(Path(f"{stem}.png"), title, columns=3, note=note) as panels:
        for axes, measure in zip(panels, MEASURES, strict=True):
            curves(axes, table, x, measure, by, log=measure == "jobs_at_stage_1")
