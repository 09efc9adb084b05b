"""The comparison of solvers for chains with long jumps, which Tran runs on two systems."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from queuecheck.analytic import Chain
from reproductions._output import curves, figure, write_table
from reproductions._solving import costs

SOLVERS = ("level-block", "naoumov", "spectral", "generalised-subspace")
"""The papers' ITE or LBS, NA or LR, SE and GIS."""

Panel = tuple[str, str, Sequence[float], Mapping[str, float]]
"""The figure's number, the argument that varies, its values, and the fixed arguments."""


def compare(chain_of: Callable[..., Chain], panels: Sequence[Panel], solvers: Sequence[str] = SOLVERS) -> pd.DataFrame:
    return pd.DataFrame(
        row
        for number, varied, values, fixed in panels
        for value in values
        for row in costs(chain_of(**fixed, **{varied: value}), solvers, figure=number, **fixed, **{varied: value})
    )


def draw(stem: Path, title: str, table: pd.DataFrame, panels: Sequence[Panel], y: str, note: str) -> None:
    write_table(Path(f"{stem}.csv"), table)
    columns = len(panels) if len(panels) % 2 else 2
    with figure(Path(f"{stem}.png"), title, columns, len(panels) // columns, note) as grid:
        for axes, (number, varied, _, fixed) in zip(grid, panels, strict=True):
            heading = ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in fixed.items())
            curves(axes, table[table["figure"] == number], varied, y, "solver", log=True, title=f"{number}: {heading}")
