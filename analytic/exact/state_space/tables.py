"""Arrays that grow, for searches that handle many states at a time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from queuecheck.model.arrays import Integers


class Table:
    """An array to which rows can be added."""

    def __init__(self, dtype: DTypeLike, *width: int) -> None:
        self._room, self.size = np.empty((64, *width), dtype), 0

    @property
    def rows(self) -> NDArray[Any]:
        return self._room[: self.size]

    def extend(self, rows: ArrayLike, count: int) -> range:
        """Add `count` rows, and return their numbers."""
        added = range(self.size, self.size + count)
        if added.stop > len(self._room):
            self._room = np.resize(self._room, (added.stop * 3 // 2, *self._room.shape[1:]))
        if count:
            self._room[added.start : added.stop], self.size = rows, added.stop
        return added


def spread(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """Every number of some ranges, after the index of the range that it is in."""
    lengths = stops - starts
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) + (stops - np.cumsum(lengths))[owners]


def distinct(codes: Integers) -> tuple[Integers, Integers]:
    """An index of each distinct code, and for every code the place of its own among those."""
    from pandas import factorize

    which, values = factorize(codes)
    examples = np.empty(len(values), int)
    examples[which] = np.arange(len(codes))
    return examples, which


def distinct_rows(columns: list[Integers]) -> tuple[Integers, Integers]:
    """The same for the rows of some columns."""
    packed = np.zeros(len(columns[0]), int)
    for column in columns:
        lowest = int(column.min())
        if int(packed.max()) * (radix := int(column.max()) - lowest + 1) > 2**61:
            packed = distinct(packed)[1]
        packed = packed * radix + (column - lowest)
    return distinct(packed)
