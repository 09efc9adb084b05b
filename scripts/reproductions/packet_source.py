"""A source of long packets on a slotted link: Wolfner and Telek, section 4."""

from pathlib import Path

import numpy as np
import pandas as pd

from queuecheck.analytic import Chain
from queuecheck.analytic.concentrator import infinite_chain
from queuecheck.model.slotted import SlottedQueue
from reproductions._batch_costs import Panel, compare, draw, iterations_beside
from reproductions._output import curves, figure, write_table
from reproductions._printed_iteration import printed_cost
from reproductions._solving import exact, example

SOLVERS = ("level-block", "naoumov")
LOADS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.97)
PANELS: list[Panel] = [
    ("8a", "cells", (4, 8, 16, 32, 64, 96), {"phases": 5, "load": 0.4}),
    ("8b", "cells", (4, 8, 16, 32, 64, 96), {"phases": 5, "load": 0.8}),
    ("9a", "load", LOADS, {"phases": 5, "cells": 16}),
    ("9b", "load", LOADS, {"phases": 5, "cells": 32}),
    ("10a", "phases", (2, 5, 10, 20, 30), {"cells": 16, "load": 0.4}),
    ("10b", "phases", (2, 5, 10, 20, 30), {"cells": 16, "load": 0.8}),
]
PRINTED_ITERATIONS = {
    16: {"LR": (10, 11, 13, 14, 15, 16, 17), "LBS": (440, 1203, 2601, 6341, 13087, 25370, 40471)},
    32: {"LR": (9, 10, 12, 13, 14, 15, 16), "LBS": (241, 642, 1374, 3345, 6917, 13445, 21499)},
}
CHOSEN = "The paper gives no matrices, so the source is chosen: that of the example packet-source."


def packet_chain(phases: int, cells: int, load: float) -> Chain:
    """The example packet-source with any number of phases; the phase is the number of active connections."""
    changes = 0.9 * np.eye(phases) + 0.05 * (np.eye(phases, k=1) + np.eye(phases, k=-1))
    changes[[0, -1], [1, -2]] = 0.1
    chance = (np.arange(phases) * 2 * load / (cells * (phases - 1)))[:, None]
    transitions = {0: ((1 - chance) * changes).tolist(), cells: (chance * changes).tolist()}
    source = {"to": "link", "arrivals": {"dist": "markov", "transitions": transitions}}
    return infinite_chain(SlottedQueue.from_description({"sources": {"server": source}, "nodes": {"link": {}}}))


def run(folder: Path) -> None:
    queue(folder)
    table = compare(packet_chain, PANELS, 1e-10, SOLVERS)
    title = "Processor time with and without larger blocks (Wolfner and Telek, figures 8 to 10)"
    draw(folder / "figures-8-10", title, table, PANELS, "seconds", CHOSEN)
    by_load = table[table["figure"].str.startswith("9")]
    iterations = [
        iterations_beside(by_load[by_load["cells"] == cells], printed).assign(cells=cells)
        for cells, printed in PRINTED_ITERATIONS.items()
    ]
    write_table(folder / "table-1.csv", pd.concat(iterations), show=True)
    stopping_rule(folder)


def stopping_rule(folder: Path) -> None:
    table = pd.DataFrame(
        printed_cost(packet_chain(5, cells, 0.6), 10.0**-digits, packet_length=cells, digits=digits)
        for cells in (16, 32)
        for digits in range(3, 13)
    )
    write_table(folder / "figure-11.csv", table)
    title = "The printed iteration at a load of 0.6 (Wolfner and Telek, figure 11)"
    note = f"{CHOSEN} The solvers always go on to full accuracy, so they have no curve."
    with figure(folder / "figure-11.png", title, note=note) as (axes,):
        curves(axes, table, "digits", "iterations", "packet_length")


def queue(folder: Path) -> None:
    measures = {"mean_cells": ("link", "mean_jobs"), "cells_p99": ("link", "jobs_p99")}
    table = pd.DataFrame(
        {"packet_length": cells, "load": load, **exact(example("packet-source", cells=cells, load=load), **measures)}
        for cells in (4, 16, 32)
        for load in LOADS
    )
    write_table(folder / "queue.csv", table)
    with figure(folder / "queue.png", "The queue at the link", columns=2, note=CHOSEN) as panels:
        for axes, measure in zip(panels, measures, strict=True):
            curves(axes, table, "load", measure, "packet_length", log=True)
