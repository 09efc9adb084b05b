"""The windows of time that results are given for, and their rows in a table."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from queuecheck.model.errors import RequestError
from queuecheck.model.results.result import KEYS

MOST_WINDOWS = 10_000


class Window(NamedTuple):
    start: float
    end: float


def windows_of(duration: float, length: float) -> list[Window]:
    """From time 0, each of this `length`, but for a last one that the `duration` cuts short."""
    if length > duration:
        raise RequestError(f"window: {length:g} is longer than the {duration:g} that it divides; give a shorter one")
    if (count := duration / length * (1 - 1e-12)) > MOST_WINDOWS:
        raise RequestError(
            f"window: {length:g} would cut a time of {duration:g} into {count:,.0f} windows, over the limit of "
            f"{MOST_WINDOWS:,}; give a longer one"
        )
    # Three windows of 0.1 end at 0.3, as they do on paper.
    starts = [float(f"{number * length:.15g}") for number in range(math.ceil(count))]
    return [Window(*ends) for ends in pairwise([*starts, duration])]


def with_windows(whole: pd.DataFrame, parts: Mapping[Window, pd.DataFrame]) -> pd.DataFrame:
    """One table with `start` and `end`. Each quantity's row for the whole run, where they are empty, comes first."""
    if not parts:
        return whole
    tables = [table.assign(start=start, end=end) for (start, end), table in parts.items()]
    joined = pd.concat([whole.assign(start=math.nan, end=math.nan), *tables], ignore_index=True)
    order = joined.groupby(KEYS, sort=False).ngroup().argsort(kind="stable")
    return joined.iloc[order][[*KEYS, "start", "end", *whole.columns.drop(KEYS)]].reset_index(drop=True)
