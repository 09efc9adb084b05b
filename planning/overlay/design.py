"""What a method of planning decides, and the transport network as both methods see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import networkx as nx

from queuecheck.model.overlay import Overlay

SpanPath = tuple[str, ...]


class Line(NamedTuple):
    """A line of a type, over spans in order from its first end to its second."""

    ends: tuple[str, str]
    type: str
    spans: SpanPath = ()


@dataclass(frozen=True)
class Design:
    switches: tuple[str, ...]
    access: Mapping[str, Line]
    """Each user's line, from its site to its switch."""
    trunks: tuple[Line, ...]
    """The lines of the links."""
    routes: Mapping[str, tuple[str, ...]]
    """The switches that each demand passes."""
    cost: float
    transit_of: Mapping[str, str] = field(default_factory=dict)
    """With two levels, each switch's transit switch, which is its own."""


class Transport:
    """Each span is a vertex between its sites, so that two sites may have several."""

    def __init__(self, model: Overlay) -> None:
        self.model, self._graph = model, nx.Graph()
        self._graph.add_nodes_from(model.sites)
        for name, span in model.spans.items():
            self._graph.add_weighted_edges_from((end, (name,), model.weight(name) / 2) for end in span.between)
        self.candidates = [name for name, site in model.sites.items() if site.candidate]
        self._shortest = {site: nx.single_source_dijkstra(self._graph, site) for site in model.sites}
        self._detours: dict[tuple[str, str], list[SpanPath]] = {}

    def distance(self, one: str, other: str) -> float:
        return float(self._shortest[one][0][other])

    def shortest(self, one: str, other: str) -> SpanPath:
        return tuple(vertex[0] for vertex in self._shortest[one][1][other][1::2])

    def paths(self, one: str, other: str, count: int = 4) -> list[SpanPath]:
        """The few shortest."""
        if (one, other) not in self._detours:
            found = islice(nx.shortest_simple_paths(self._graph, one, other, "weight"), count)
            self._detours[one, other] = [tuple(vertex[0] for vertex in path[1::2]) for path in found]
        return self._detours[one, other]

    def line_cost(self, line: Line) -> float:
        return self.model.lines[line.type].cost(sum(map(self.model.weight, line.spans)))
