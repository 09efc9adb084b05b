"""The comparisons of solvers on the multiprocessor: Chakka's chapter 5 and Tran's chapter 4."""

import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks._chains import multiprocessor

from queuecheck.analytic import Chain, solve
from reproductions._output import curves, figure, write_table
from reproductions._plain_iterations import METHODS, System, substitution
from reproductions._solving import Row, costs

TRAN_SOLVERS = ("spectral", "substitution", "logarithmic-reduction", "naoumov", "invariant-subspace")
TABLE_5_1 = {
    10: 19.245439820303740,
    100: 38.222381352764109,
    1000: 50.404747588612197,
    2000: 50.405820524441811,
    3000: 50.405820557253413,
}
# By the arrival rate: the steps and the mean, for each of the accuracies.
ACCURACIES = (1e-3, 1e-6, 1e-9, 1e-12)
TABLE_5_2 = {
    3.0: ((29, 5.175072879090), (93, 5.199686527032), (158, 5.199710396767), (223, 5.199710420254)),
    6.0: ((77, 35.0382555318), (670, 50.3726795846), (1334, 50.4057872349), (1999, 50.4058205241)),
    6.6: ((77, 58.19477818), (2636, 506.34712584), (9174, 540.42821366), (15836, 540.46698572)),
}
# Tran's steps of MG, NA and LA until the mean is within a relative bias.
Steps = Mapping[tuple[System, float], Sequence[int]]
TABLE_4_1: Steps = {
    (System(10, rate), 1e-3): steps
    for rate, steps in {6: (629, 9, 8), 6.6: (6633, 12, 11), 6.66: (66461, 16, 15), 6.666: (664736, 19, 18)}.items()
}
TABLES_4_3_AND_4_4: Steps = {
    (System(10, rate, 100), bias): steps
    for (rate, bias), steps in {
        (3, 1e-3): (42, 5, 4),
        (3, 1e-6): (107, 7, 6),
        (3, 1e-9): (172, 7, 6),
        (5, 1e-3): (188, 7, 6),
        (6, 1e-3): (455, 9, 8),
        (6, 1e-6): (1119, 10, 9),
        (6, 1e-9): (1784, 11, 10),
        (6.6, 1e-3): (1230, 10, 9),
        (6.66, 1e-3): (1353, 10, 9),
        (6.666, 1e-3): (1357, 10, 9),
        (6.666, 1e-6): (43377, 15, 14),
        (6.6666, 1e-3): (1358, 10, 9),
    }.items()
}
TABLE_4_7: Steps = {
    (System(n, 0.6 * n), 1e-3): steps
    for n, steps in {5: (410, 8, 7), 10: (629, 9, 8), 15: (848, 9, 8), 20: (1067, 10, 9), 30: (1504, 10, 9)}.items()
}
TABLE_4_8: Steps = {
    (System(n, 0.6 * n, 100, 10 / n), 1e-3): steps
    for n, steps in {5: (13, 3, 2), 10: (455, 9, 8), 15: (112, 7, 6), 20: (42, 5, 4), 30: (19, 4, 3)}.items()
}
# The relative differences of LA and NA from spectral expansion.
TABLE_4_2 = {
    6.66666: (0.0069, 0.0077),
    6.666664: (0.0015, 0.0012),
    6.666665: (0.0383, 0.0449),
    6.6666652: (0.0209, 0.0217),
    6.6666654: (0.0154, 0.0246),
    6.6666656: (0.0343, 0.0497),
    6.6666658: (0.2473, 0.2736),
    6.666666: (0.3933, 0.4013),
}


def run(folder: Path) -> None:
    write_table(folder / "chakka-table-5.1.csv", table_5_1(), show=True)
    write_table(folder / "chakka-table-5.2.csv", table_5_2(), show=True)
    chakka_figures(folder)
    for name, printed in {"4.1": TABLE_4_1, "4.3-4.4": TABLES_4_3_AND_4_4, "4.7": TABLE_4_7, "4.8": TABLE_4_8}.items():
        write_table(folder / f"tran-table-{name}.csv", steps_beside(printed), show=True)
    write_table(folder / "tran-table-4.2.csv", table_4_2(), show=True)
    tran_times(folder)


def chain_of(system: System) -> Chain:
    return multiprocessor(system.processors, system.arrival_rate, system.buffer, system.service_rate)


def table_5_1() -> pd.DataFrame:
    system = System(10, 6)
    iteration, spectral = substitution(*system.blocks), solve(chain_of(system), "spectral").mean()
    means = [system.mean(*iteration.advance(iteration.start, steps)) for steps in TABLE_5_1]
    table = pd.DataFrame({"steps": TABLE_5_1.keys(), "mean": means, "printed": TABLE_5_1.values()})
    return table.assign(relative_difference=table["mean"] / table["printed"] - 1, spectral=spectral)


def table_5_2() -> pd.DataFrame:
    rows = []
    for rate, printed in TABLE_5_2.items():
        system = System(10, rate)
        iteration, spectral = substitution(*system.blocks), solve(chain_of(system), "spectral").mean()
        (r,), change, steps = iteration.start, np.inf, 0
        for accuracy, (printed_steps, printed_mean) in zip(ACCURACIES, printed, strict=True):
            while change >= accuracy:
                (better,) = iteration.step(r)
                r, change, steps = better, np.abs(better - r).max(), steps + 1
            mean = system.mean(r)
            rows.append((rate, accuracy, steps, printed_steps, mean, printed_mean, mean / printed_mean - 1, spectral))
    columns = "arrival_rate accuracy steps printed_steps mean printed_mean relative_difference spectral"
    return pd.DataFrame(rows, columns=columns.split())


def chakka_figures(folder: Path) -> None:
    by_load = against_substitution(System(10, rate) for rate in (1, 2, 3, 4, 5, 6, 6.3, 6.5, 6.6))
    light, heavy = (against_substitution(System(n, share * n) for n in range(5, 31, 5)) for share in (0.3, 0.6))
    write_table(folder / "chakka-figures-5.1-5.5.csv", pd.concat([by_load, light, heavy]))
    panels = [
        (by_load, "arrival_rate", "seconds", "5.1: 10 processors"),
        (by_load, "arrival_rate", "iterations", "5.2: 10 processors"),
        (light, "processors", "seconds", "5.3: arrival rate 0.3 N"),
        (heavy, "processors", "seconds", "5.4: arrival rate 0.6 N"),
        (light, "processors", "iterations", "5.5: arrival rate 0.3 N"),
        (heavy, "processors", "iterations", "5.5: arrival rate 0.6 N"),
    ]
    title = "Spectral expansion and substitution (Chakka, figures 5.1 to 5.5)"
    note = "The printed iteration stops within 1% of the mean, and its time is that for R alone. The solvers converge."
    with figure(folder / "chakka-figures-5.1-5.5.png", title, 2, 3, note) as grid:
        for axes, (table, x, y, heading) in zip(grid, panels, strict=True):
            curves(axes, table[table[y] > 0], x, y, "solver", log=x == "arrival_rate" or y == "seconds", title=heading)


def against_substitution(systems: Iterable[System]) -> pd.DataFrame:
    rows: list[Row] = []
    for system in systems:
        point = {"processors": system.processors, "arrival_rate": system.arrival_rate}
        solved = list(costs(chain_of(system), ("substitution", "spectral"), **point))
        steps, iteration = system.steps_to_reach(substitution, solved[1]["mean"], 0.01), substitution(*system.blocks)
        start = time.process_time()
        iteration.advance(iteration.start, steps or 0)
        seconds = time.process_time() - start
        rows += [{**point, "solver": "substitution, as printed", "seconds": seconds, "iterations": steps}, *solved]
    return pd.DataFrame(rows)


def steps_beside(printed: Steps) -> pd.DataFrame:
    """The steps of the printed iterations, and those that two solvers take for all digits.

    Tran's counts for MG are one lower, as if the step from R = 0 were not counted.
    """
    rows = []
    for (system, bias), counts in printed.items():
        chain = chain_of(system)
        row: Row = {"processors": system.processors, "arrival_rate": system.arrival_rate, "bias": bias}
        row["mean"] = solve(chain).mean()
        for (name, method), count in zip(METHODS.items(), counts, strict=True):
            row |= {name: system.steps_to_reach(method, row["mean"], bias), f"printed_{name}": count}
        rows.append(row | {solver: solve(chain, solver).iterations for solver in ("substitution", "naoumov")})
    return pd.DataFrame(rows).astype(dict.fromkeys(METHODS, "Int64"))


def table_4_2() -> pd.DataFrame:
    rows = []
    for rate, printed in TABLE_4_2.items():
        chain = multiprocessor(10, rate)
        row = {"arrival_rate": str(rate), "spectral": (mean := solve(chain, "spectral").mean())}
        for solver, difference in zip(("logarithmic-reduction", "naoumov"), printed, strict=True):
            row |= {solver: abs(solve(chain, solver).mean() / mean - 1), f"printed_{solver}": difference}
        rows.append(row)
    return pd.DataFrame(rows)


def tran_times(folder: Path) -> None:
    """Tables 4.5, 4.6, 4.9 and 4.10, and figure 4.3."""
    by_load, by_size = (0.3, 0.6, 0.66, 0.666, 0.6666), range(10, 61, 10)
    panels = {
        "4.5: 30 processors, unlimited": ("arrival_rate", [System(30, 30 * share) for share in by_load]),
        "4.6: 30 processors, 100 places": ("arrival_rate", [System(30, 30 * share, 100) for share in (*by_load, 0.8)]),
        "4.9: arrival rate 0.66 N, unlimited": ("processors", [System(n, 0.66 * n) for n in by_size]),
        "4.10: arrival rate 0.66 N, 100 places": ("processors", [System(n, 0.66 * n, 100) for n in by_size]),
    }
    table = pd.DataFrame(
        row
        for name, (_, systems) in panels.items()
        for system in systems
        for row in costs(chain_of(system), TRAN_SOLVERS, table=name, **vars(system))
    )
    write_table(folder / "tran-times.csv", table)
    with figure(folder / "tran-times.png", "Processor time of five solvers (Tran, chapter 4)", 2, 2) as grid:
        for axes, (name, (x, _)) in zip(grid, panels.items(), strict=True):
            curves(axes, table[table["table"] == name], x, "seconds", "solver", log=True, title=f"Table {name}")
