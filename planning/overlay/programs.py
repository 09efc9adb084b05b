"""Mixed-integer programs on HiGHS, and the multicommodity flow that lays lines over spans."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import optimize, sparse

from queuecheck.planning.overlay.design import Line, Transport

Terms = Mapping[Hashable, float]
ONE = "one"
"""The key of a variable that is fixed at 1."""


class Outcome(NamedTuple):
    values: Mapping[Hashable, float] | None
    """Of the variables that are not 0; None if no solution was found."""
    bound: float
    """No solution costs less. It is infinite if there is none."""


class Program:
    """Variables are known by any key."""

    def __init__(self) -> None:
        self._columns: dict[Hashable, tuple[int, float, float, bool]] = {}
        self._rows: list[tuple[Terms, float, float]] = []
        self.variable(ONE, most=1)
        self.require({ONE: 1}, 1, 1)

    def variable(self, key: Hashable, cost: float = 0, most: float = math.inf, whole: bool = True) -> None:
        self._columns[key] = len(self._columns), cost, most, whole

    def require(self, terms: Terms, least: float = -math.inf, most: float = 0) -> None:
        self._rows.append((terms, least, most))

    def solve(self, max_nodes: int, objective: Terms | None = None) -> Outcome:
        entries = [
            (n, self._columns[key][0], factor) for n, row in enumerate(self._rows) for key, factor in row[0].items()
        ]
        rows, columns, factors = zip(*entries, strict=True)
        indices = np.array([rows, columns], dtype=np.int32)
        matrix = sparse.csr_array((factors, tuple(indices)), shape=(len(self._rows), len(self._columns)), dtype=float)
        _, costs, most, whole = zip(*self._columns.values(), strict=True)
        found = optimize.milp(
            costs if objective is None else [objective.get(key, 0) for key in self._columns],
            constraints=(matrix, [row[1] for row in self._rows], [row[2] for row in self._rows]),
            integrality=whole,
            bounds=(0, most),
            options={"node_limit": max_nodes, "mip_rel_gap": 0},
        )
        if found.x is None:
            return Outcome(None, math.inf if found.status == 2 else 0.0)
        values = np.where(whole, found.x.round(), found.x)
        bound = found.fun if found.status == 0 else found.mip_dual_bound
        return Outcome({key: float(x) for key, x in zip(self._columns, values, strict=True) if x > 1e-7}, float(bound))


def add_span_flows(program: Program, transport: Transport, lines: Mapping[tuple[str, str, str], Terms]) -> None:
    """Route the `lines`, which are counted by (switch, other end, type), within the spans' capacities.

    The lines of one type from one switch are one commodity. The variables ("excess", span) are left to the caller.
    """
    model = transport.model
    limited = [name for name, span in model.spans.items() if span.capacity < math.inf]
    loads: dict[str, dict[Hashable, float]] = {name: {("excess", name): -1} for name in limited}
    for root, kind in dict.fromkeys((root, kind) for root, _, kind in lines):
        balance = {site: {key: -n for key, n in lines.get((root, site, kind), {}).items()} for site in model.sites}
        for name, span in model.spans.items():
            for start, end in (span.between, span.between[::-1]):
                key = ("flow", root, kind, name, start, end)
                program.variable(key, model.lines[kind].cost_factor * model.weight(name), whole=bool(limited))
                balance[end][key], balance[start][key] = 1, -1
                loads.get(name, {})[key] = model.lines[kind].rate
        for site in (site for site in model.sites if site != root):
            program.require(balance[site], 0, 0)
    for name, load in loads.items():
        program.require(load, most=model.spans[name].capacity)


def laid(transport: Transport, wanted: Iterable[Line], values: Mapping[Hashable, float]) -> list[Line]:
    """The `wanted` lines, each from its switch, with the paths that the flows in `values` are made of."""
    if all(span.capacity == math.inf for span in transport.model.spans.values()):
        return [line._replace(spans=transport.shortest(*line.ends)) for line in wanted]
    flows: dict[tuple[str, str], nx.MultiDiGraph] = defaultdict(nx.MultiDiGraph)
    for key, count in values.items():
        if isinstance(key, tuple) and key[0] == "flow":
            flows[key[1], key[2]].add_edges_from([(key[4], key[5], {"span": key[3]})] * round(count))
    lines = []
    for line in wanted:
        graph, spans = flows[line.ends[0], line.type], []
        sites = nx.shortest_path(graph, *line.ends) if line.ends[0] != line.ends[1] else []
        for start, end in nx.utils.pairwise(sites):
            parallel, data = next(iter(graph[start][end].items()))
            spans.append(data["span"])
            graph.remove_edge(start, end, parallel)
        lines.append(line._replace(spans=tuple(spans)))
    return lines


def route_lines(transport: Transport, wanted: Sequence[Line]) -> list[Line] | None:
    """The cheapest paths for given lines, or None if none were found that fit the spans."""
    program, counts = Program(), defaultdict[tuple[str, str, str], dict[Hashable, float]](lambda: {ONE: 0})
    for line in wanted:
        counts[*line.ends, line.type][ONE] += 1
    for name in transport.model.spans:
        program.variable(("excess", name), most=0)
    add_span_flows(program, transport, counts)
    values = program.solve(max_nodes=200).values
    return None if values is None else laid(transport, wanted, values)


def reverse(line: Line) -> Line:
    return Line(line.ends[::-1], line.type, line.spans[::-1])
