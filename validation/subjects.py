"""What each row of a table is of. The rows of a window have a `start` and an `end`, and those of the whole run none."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS

WINDOW = ["start", "end"]


class Subject(NamedTuple):
    """A quantity, over the whole run or in a window with this start and end."""

    quantity: Quantity
    window: tuple[float, ...] = ()


def window_of(times: Iterable[float]) -> tuple[float, ...]:
    """Rounded, because two sums of the same decimals may differ in their last digits."""
    return tuple(float(f"{time:.12g}") for time in times if not math.isnan(time))


def by_subject(table: pd.DataFrame, *columns: str) -> Iterator[tuple[Subject, tuple[Any, ...]]]:
    """The subject of each row, with its cells in these `columns`."""
    windows = table.reindex(columns=WINDOW).to_numpy(float)
    for window, row in zip(windows, table[[*KEYS, *columns]].itertuples(index=False), strict=True):
        yield Subject(Quantity(*row[:3]), window_of(window)), row[3:]


def subject_table(subjects: Sequence[Subject]) -> pd.DataFrame:
    """The leading columns of a table. It has `start` and `end` only if some row has a window."""
    rows = [(*quantity, *(window or (math.nan, math.nan))) for quantity, window in subjects]
    table = pd.DataFrame(rows, columns=[*KEYS, *WINDOW])
    return table if table["start"].notna().any() else table[KEYS]


def whole_run(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["start"].isna()] if "start" in table else table


def in_windows(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["start"].notna()] if "start" in table else table.iloc[:0]
