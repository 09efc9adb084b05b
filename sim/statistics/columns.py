"""The sums that are kept for each sub-batch, as the columns of one array."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally, Layout, NodeTally

TIME = 0
"""The column with the length of the sub-batch."""

Scope = tuple[str, str]
"""A node and a class; either may be `all`."""


class Finished(IntEnum):
    """Sums over the visits, or the ways through the network, that ended. Only a run from empty keeps them."""

    COUNT = 0
    RESPONSE = 1
    WAIT = 2


@dataclass(frozen=True)
class Columns:
    """The time, the tallies of station classes and of nodes, the sums over finished visits, the control variates."""

    layout: Layout
    from_empty: bool

    @property
    def response_keys(self) -> int:
        """The station classes and then the classes, as in `Responses.keys`."""
        return len(self.layout.station_classes) + len(self.layout.classes)

    def station_class(self, tally: ClassTally, index: int = 0) -> int:
        return 1 + tally * len(self.layout.station_classes) + index

    def node(self, tally: NodeTally, index: int = 0) -> int:
        return 1 + len(ClassTally) * len(self.layout.station_classes) + tally * len(self.layout.nodes) + index

    def finished(self, tally: Finished, key: int = 0) -> int:
        return (
            self.node(NodeTally.OPERATIVE) + len(NodeTally) * len(self.layout.nodes) + tally * self.response_keys + key
        )

    @property
    def first_control(self) -> int:
        return self.finished(Finished.COUNT) + self.from_empty * len(Finished) * self.response_keys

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

    def response_keys_at(self, scope: Scope) -> list[int]:
        node, job_class = scope
        if node != ALL:
            return self.station_classes_at[scope]
        classes = enumerate(self.layout.classes, start=len(self.layout.station_classes))
        return [key for key, name in classes if job_class in (name, ALL)]

    def of_node(self, node: str) -> list[int]:
        """Every tally that belongs to a node."""
        indices = self.station_classes_at.get((node, ALL), ())
        of_classes = [self.station_class(tally, index) for tally in ClassTally for index in indices]
        return [*of_classes, *(self.node(tally, self.layout.node_index[node]) for tally in NodeTally)]
