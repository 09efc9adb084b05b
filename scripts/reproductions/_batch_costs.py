"""The comparison of solvers for chains with long jumps, which the papers run on three systems."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from queuecheck.analytic import Chain
from reproductions._output import curves, figure, write_table
from reproductions._printed_iteration import printed_cost
from reproductions._solving import Row, costs

SOLVERS = ("level-block", "naoumov", "spectral", "generalised-subspace")
"""The papers' ITE or LBS, NA or LR, SE and GIS."""

Panel = tuple[str, str, Sequence[float], Mapping[str, float]]
"""The figure's number, the argument that varies, its values, and the fixed arguments."""


def compare(
    chain_of: Callable[..., Chain], panels: Sequence[Panel], accuracy: float | None, solvers: Sequence[str] = SOLVERS
) -> pd.DataFrame:
    """The cost of each solver at each point and, given the `accuracy` at which it stops, of the printed iteration."""
    rows: list[Row] = []
    for number, varied, values, fixed in panels:
        for point in ({**fixed, varied: value} for value in values):
            chain = chain_of(**point)
            rows += costs(chain, solvers, figure=number, **point)
            if accuracy:
                rows.append(printed_cost(chain, accuracy, figure=number, **point))
    return pd.DataFrame(rows)


def iterations_beside(table: pd.DataFrame, printed: Mapping[str, Sequence[int]]) -> pd.DataFrame:
    """The iterations of each solver by the load, with the `printed` ones for the same loads."""
    counts = table.pivot(index="load", columns="solver", values="iterations").astype("Int64")
    return counts.assign(**{f"paper's {name}": list(values) for name, values in printed.items()}).reset_index()


def draw(stem: Path, title: str, table: pd.DataFrame, panels: Sequence[Panel], y: str, note: str) -> None:
    write_table(Path(f"{stem}.csv"), table)
    columns = len(panels) if len(panels) % 2 else 2
    with figure(Path(f"{stem}.png"), title, columns, len(panels) // columns, note) as grid:
        for axes, (number, varied, _, fixed) in zip(grid, panels, strict=True):
            heading = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in fixed.items())
            curves(axes, table[table["figure"] == number], varied, y, "solver", log=True, title=f"{number}: {heading}")
            axes.title.set_fontsize("small")
        grid[0].figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center")
        for axes in grid:
            axes.legend().remove()
