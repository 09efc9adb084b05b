"""The solvers on a node with multipath routing: Tran (2002), section 7.1, with the rates of Tran and Do (2000)."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic import Chain, stationary_vector
from reproductions._batch_costs import Panel, compare, draw, iterations_beside
from reproductions._output import write_table

PANELS: list[Panel] = [
    ("7.2", "largest_arrival", (2, 4, 6, 8, 10), {"paths": 30, "largest_departure": 2, "load": 0.6}),
    ("7.3", "largest_departure", (1, 2, 4, 7, 10), {"paths": 30, "largest_arrival": 10, "load": 0.6}),
    ("7.4", "load", (0.1, 0.3, 0.5, 0.7, 0.9, 0.99), {"paths": 30, "largest_arrival": 7, "largest_departure": 2}),
    ("7.5", "paths", (5, 10, 20, 30, 40), {"largest_arrival": 7, "largest_departure": 2, "load": 0.6}),
]
ACCURACY = 1e-9
PRINTED_LOADS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
PRINTED_ITERATIONS = {
    "ITE": (153, 167, 182, 203, 239, 306, 432, 682, 1353, 2528, 9716),
    "NA": (5, 5, 6, 6, 7, 7, 8, 9, 10, 11, 13),
}


def _cut_geometric(ratio: float, largest: int) -> NDArray[np.float64]:
    """Equations (7.3) and (7.6): the probabilities of the sizes 1 to `largest`."""
    return np.array([(1 - ratio) * ratio**size for size in range(largest - 1)] + [ratio ** (largest - 1)])


def multipath_chain(paths: int, largest_arrival: int, largest_departure: int, load: float) -> Chain:
    """The matrices of section 7.1.1. The phase is the number of paths that are up."""
    up, speed = np.arange(paths + 1), 10 / paths
    changes = np.diag(0.1 * (paths - up[:-1]), 1) + np.diag(0.05 * up[1:], -1)
    changes[1:, 0] += 0.05
    changes[:-1, -1] += 0.1
    shares = stationary_vector(changes)
    arriving = np.array([_cut_geometric(count % 10 / 10, largest_arrival) for count in up])
    capacity = speed * (shares @ up) * (_cut_geometric(0.5, largest_departure) @ np.arange(1, largest_departure + 1))
    rate = load * capacity / (shares @ arriving @ np.arange(1, largest_arrival + 1))

    def blocks_at(jobs: int) -> dict[int, NDArray[np.float64]]:
        leaving = np.zeros((largest_departure, paths + 1))
        for count in up:
            largest = min(max(jobs - count, 0) + 1, largest_departure)
            leaving[:largest, count] = min(jobs, count) * speed * _cut_geometric(0.5, largest)
        down = {-size: rates for size, rates in enumerate(leaving[:jobs], start=1)}
        return {0: changes, **dict(enumerate(rate * arriving.T, start=1)), **down}

    return Chain.from_function(blocks_at, repeats_from=paths + largest_departure)


def run(folder: Path) -> None:
    title = "Processor time on the multipath node (Tran, figures 7.2 to 7.5)"
    note = "The times are this machine's. A point is missing where a solver refuses; the CSV file says why."
    draw(folder / "figures-7.2-7.5", title, compare(multipath_chain, PANELS, ACCURACY), PANELS, "seconds", note)
    by_load: Panel = ("7.4", "load", PRINTED_LOADS, PANELS[2][3])
    table = compare(multipath_chain, [by_load], ACCURACY, ("level-block", "naoumov"))
    write_table(folder / "table-7.1.csv", iterations_beside(table, PRINTED_ITERATIONS), show=True)
