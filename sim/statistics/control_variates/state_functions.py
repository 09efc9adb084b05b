"""Functions of a sampled state that rates depend on. Each reads earlier rows of an array with a column per sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.node import EarlyDrop
from queuecheck.model.station import Station


@dataclass(frozen=True)
class Lookup:
    """A table by a count; its last entry holds from there on."""

    row: int
    table: Floats

    def __call__(self, rows: Floats) -> Floats:
        return np.asarray(self.table.take(rows[self.row].astype(np.intp), mode="clip"))


@dataclass(frozen=True)
class Product:
    row: int
    other: int

    def __call__(self, rows: Floats) -> Floats:
        return np.asarray(rows[self.row] * rows[self.other])


@dataclass(frozen=True)
class Admitted:
    """The mean of a power of the number of jobs that a node would admit from a batch."""

    jobs: int
    class_capacity: float
    rivals: Sequence[int]
    capacity: float
    by_room: Floats
    early_drop: EarlyDrop | None

    @classmethod
    def at(
        cls, station: Station, job_class: str, jobs: int, rivals: Sequence[int], sizes: Mapping[int, float], power: int
    ) -> "Admitted":
        own, room = station.classes[job_class], np.arange(max(sizes) + 1.0)
        chances = np.bincount(list(sizes), list(sizes.values())).astype(float)
        by_room: Floats = np.cumsum(chances * room**power)
        if station.admission == "partial":
            by_room += room**power * (chances.sum() - np.cumsum(chances))
        return cls(jobs, own.capacity or np.inf, rivals, station.capacity or np.inf, by_room, own.early_drop)

    def __call__(self, rows: Floats) -> Floats:
        room = np.minimum(self.class_capacity - rows[self.jobs], len(self.by_room))
        if self.capacity < np.inf:
            room = np.minimum(room, self.capacity - rows[self.rivals].sum(axis=0))
        admitted: Floats = self.by_room.take(room.astype(np.intp), mode="clip")
        if self.early_drop:
            admitted *= 1 - self.early_drop.probability * (rows[self.jobs] > self.early_drop.above)
        return admitted


StateFunction = Lookup | Product | Admitted
