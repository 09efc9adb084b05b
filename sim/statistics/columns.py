"""The sums that are kept for each sub-batch, as the columns of one array."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import accumulate

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally, Layout, NetworkTally, NodeTally

TIME = 0
"""The column with the length of the sub-batch."""

Scope = tuple[str, str]
"""A node and a class; either may be `all`."""
Limit = tuple[str, float]
"""The "wait" or the "response", and the longest that is still in time."""


class Finished(IntEnum):
    """Sums over the visits, or the ways through the network, that ended. Only a traced run keeps them."""

    COUNT = 0
    """Those that were admitted."""
    RESPONSE = 1
    WAIT = 2
    REFUSED = 3
    LOST = 4
    """After they were admitted, the `ABANDONED` included."""
    ABANDONED = 5


@dataclass(frozen=True)
class Columns:
    """The time, the three kinds of tallies, the jobs in time and late, the finished visits, the control variates."""

    layout: Layout
    from_empty: bool
    """Whether times come from the trace, because Little's law does not hold without a steady state."""
    limits: tuple[Limit, ...] = ()
    by_arrival: bool = False
    """Whether a visit counts when it began, and not when it ended."""

    @cached_property
    def _starts(self) -> list[int]:
        layout = self.layout
        widths = (
            len(ClassTally) * len(layout.station_classes),
            len(NodeTally) * len(layout.nodes),
            len(NetworkTally) * layout.followed_classes,
            2 * len(self.limits) * layout.timing_keys,
            self.from_empty * len(Finished) * layout.timing_keys,
        )
        return list(accumulate(widths, initial=1))

    def station_class(self, tally: ClassTally, index: int = 0) -> int:
        return self._starts[0] + tally * len(self.layout.station_classes) + index

    def node(self, tally: NodeTally, index: int = 0) -> int:
        return self._starts[1] + tally * len(self.layout.nodes) + index

    def network(self, tally: NetworkTally, index: int = 0) -> int:
        return self._starts[2] + tally * self.layout.followed_classes + index

    def timed(self, limit: Limit, late: bool, key: int = 0) -> int:
        return self._starts[3] + (2 * self.limits.index(limit) + late) * self.layout.timing_keys + key

    def finished(self, tally: Finished, key: int = 0) -> int:
        return self._starts[4] + tally * self.layout.timing_keys + key

    @property
    def of_visits(self) -> slice:
        """The columns that are made from single visits, and not from an engine's tallies."""
        return slice(self._starts[3], self.first_control)

    @property
    def first_control(self) -> int:
        return self._starts[5]

    def arrivals(self, sums: Floats) -> Floats:
        """The jobs from outside and the cycles of closed jobs, in each row."""
        offered = [self.network(NetworkTally.OFFERED, index) for index in range(self.layout.followed_classes)]
        return np.asarray(sums[..., offered or self.of_tally(ClassTally.OUTSIDE_JOBS)].sum(axis=-1))

    def of_tally(self, tally: ClassTally) -> slice:
        return slice(self.station_class(tally), self.station_class(tally, len(self.layout.station_classes)))

    @cached_property
    def station_classes_at(self) -> dict[Scope, list[int]]:
        """The station classes that make up each scope that jobs can reach."""
        found: dict[Scope, list[int]] = {}
        for index, (node, job_class) in enumerate(self.layout.station_classes):
            for scope in dict.fromkeys([(node, job_class), (node, ALL), (ALL, job_class), (ALL, ALL)]):
                found.setdefault(scope, []).append(index)
        return found

    def classes_in(self, job_class: str) -> list[int]:
        return [index for index, name in enumerate(self.layout.classes) if job_class in (name, ALL)]

    def timing_keys_at(self, scope: Scope) -> list[int]:
        if scope[0] != ALL:
            return self.station_classes_at[scope]
        return [len(self.layout.station_classes) + index for index in self.classes_in(scope[1])]

    def of_node(self, node: str) -> list[int]:
        """Every count and integral that belongs to a node."""
        indices = self.station_classes_at.get((node, ALL), ())
        return [
            *(self.station_class(tally, index) for tally in ClassTally for index in indices),
            *(self.node(tally, self.layout.node_index[node]) for tally in NodeTally),
            *(self.timed(limit, late, index) for limit in self.limits for late in (False, True) for index in indices),
        ]
