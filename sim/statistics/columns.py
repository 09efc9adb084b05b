"""The sums that are kept for each batch, as the columns of one array."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally, Layout, NodeTally

TIME = 0
"""The column with the length of the batch."""

Place = tuple[str, str]
"""A node and a class; either may be `all`."""


class Finished(IntEnum):
    """Sums over the visits, or the ways through the network, that ended. Only a run from empty keeps them."""

    COUNT = 0
    RESPONSE = 1
    WAIT = 2


@dataclass(frozen=True)
class Columns:
    """The time, the tallies of pairs, those of nodes, the sums over finished visits, and then the controls."""

    layout: Layout
    from_empty: bool

    @property
    def response_keys(self) -> int:
        """The pairs and then the classes, as in `Responses.keys`."""
        return len(self.layout.pairs) + len(self.layout.classes)

    def pair(self, tally: ClassTally, index: int = 0) -> int:
        return 1 + tally * len(self.layout.pairs) + index

    def node(self, tally: NodeTally, index: int = 0) -> int:
        return 1 + len(ClassTally) * len(self.layout.pairs) + tally * len(self.layout.nodes) + index

    def finished(self, tally: Finished, key: int = 0) -> int:
        return (
            self.node(NodeTally.OPERATIVE) + len(NodeTally) * len(self.layout.nodes) + tally * self.response_keys + key
        )

    @property
    def first_control(self) -> int:
        return self.finished(Finished.COUNT) + self.from_empty * len(Finished) * self.response_keys

    def of_pairs(self, tally: ClassTally) -> slice:
        return slice(self.pair(tally), self.pair(tally, len(self.layout.pairs)))

    @cached_property
    def pairs_at(self) -> dict[Place, list[int]]:
        """The pairs that make up each place that jobs can reach."""
        found: dict[Place, list[int]] = {}
        for index, (node, job_class) in enumerate(self.layout.pairs):
            for place in dict.fromkeys([(node, job_class), (node, ALL), (ALL, job_class), (ALL, ALL)]):
                found.setdefault(place, []).append(index)
        return found

    def response_keys_at(self, place: Place) -> list[int]:
        node, job_class = place
        if node != ALL:
            return self.pairs_at[place]
        classes = enumerate(self.layout.classes, start=len(self.layout.pairs))
        return [key for key, name in classes if job_class in (name, ALL)]

    def of_node(self, node: str) -> list[int]:
        """Every tally that belongs to a node."""
        pairs = [self.pair(tally, index) for tally in ClassTally for index in self.pairs_at.get((node, ALL), ())]
        return [*pairs, *(self.node(tally, self.layout.node_index[node]) for tally in NodeTally)]
