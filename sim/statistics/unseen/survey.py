"""What is needed to list a model's disturbances: the run, its nodes, and each long time by its sizes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import TIME
from queuecheck.sim.statistics.unseen.fluid import Disturbance, FluidNode

OFTEN = 400
"""So many draws show all that matters of a time whose tail is no heavier than an exponential's."""
_GRID = 2.0 ** (np.arange(-16, 241) / 4)  # in means
_LENGTHS = np.append(_GRID[0] / 2, np.sqrt(_GRID[1:] * _GRID[:-1]))
_EXPONENTIAL_TAIL = np.exp(-_GRID)


@dataclass(frozen=True)
class Survey:
    batches: Batches
    nodes: Mapping[str, FluidNode]
    _tails: dict[int, Floats] = field(default_factory=dict)

    @property
    def time(self) -> float:
        return float(self.batches.totals[TIME])

    def draws(
        self, cause: str, node: str, rate: float, time: Distribution, *, always: bool = False
    ) -> Iterator[Disturbance]:
        """Draws of a `time` at a `rate`, unless the run shows enough of them or the model does not state their tail."""
        if not (0 < time.mean < math.inf and rate > 0):
            return
        if not always and time.exponential_rate:
            yield from self.exponential(cause, node, rate, time.mean)
            return
        if id(time) not in self._tails:
            self._tails[id(time)] = time.survival(time.mean * _GRID)
        tail = self._tails[id(time)]
        if always or rate * self.time < OFTEN or (tail > 1.01 * _EXPONENTIAL_TAIL)[_GRID > 4].any():
            yield _by_size(cause, node, rate, time.mean, tail)

    def exponential(self, cause: str, node: str, rate: float, mean: float) -> Iterator[Disturbance]:
        if 0 < rate * self.time < OFTEN:
            yield _by_size(cause, node, rate, mean, _EXPONENTIAL_TAIL)


def _by_size(cause: str, node: str, rate: float, mean: float, tail: Floats) -> Disturbance:
    frequency = -rate * np.diff(tail, prepend=1.0)
    occurs = frequency > 0
    return Disturbance(cause, node, frequency[occurs], mean * _LENGTHS[occurs])
