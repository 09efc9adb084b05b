"""A source of long packets on a slotted link: Wolfner and Telek, section 4."""

from pathlib import Path

import numpy as np
import pandas as pd

from queuecheck.analytic import Chain
from queuecheck.analytic.concentrator import infinite_chain
from queuecheck.model.slotted import SlottedQueue
from reproductions._batch_costs import Panel, compare, draw
from reproductions._output import curves, figure, write_table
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
    ("naoumov", 16): (10, 11, 13, 14, 15, 16, 17),
    ("level-block", 16): (440, 1203, 2601, 6341, 13087, 25370, 40471),
    ("naoumov", 32): (9, 10, 12, 13, 14, 15, 16),
    ("level-block", 32): (241, 642, 1374, 3345, 6917, 13445, 21499),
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
    table = compare(packet_chain, PANELS, SOLVERS)
    title = "Processor time with and without larger blocks (Wolfner and Telek, figures 8 to 10)"
    draw(folder / "figures-8-10", title, table, PANELS, "seconds", CHOSEN)
    iterations = table.loc[table["figure"].isin(["9a", "9b"]), ["solver", "cells", "load", "iterations"]]
    iterations["printed"] = [
        PRINTED_ITERATIONS[solver, cells][LOADS.index(load)] for solver, cells, load, _ in iterations.to_numpy()
    ]
    write_table(folder / "table-1.csv", iterations.sort_values(["solver", "cells", "load"]), show=True)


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
