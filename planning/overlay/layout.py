"""A design in the making, whose cost follows each change. It may overload switches and spans, at a penalty."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import lru_cache
from itertools import pairwise
from typing import Self

import networkx as nx

from queuecheck.planning.overlay.design import Design, Line, SpanPath, Transport

Pair = tuple[str, str]
_ROUNDING = 1e-10
_NEIGHBOURS = 5


class Layout:
    def __init__(self, transport: Transport, penalty: float, transit_of: Mapping[str, str] | None = None) -> None:
        self.transport, self.model, self.penalty, self.transit_of = (
            transport,
            transport.model,
            penalty,
            transit_of or {},
        )
        self.access: dict[str, Line] = {}
        self.routes: dict[str, tuple[str, ...]] = {}
        self.links: dict[Pair, tuple[float, tuple[Line, ...]]] = {}
        """The load and the lines of each."""
        self.ports: dict[str, float] = {}
        """The rates that end at each switch."""
        self.on_spans: dict[str, float] = {}
        self._line_costs = self.overload = 0.0
        self._limits = {name: span.capacity for name, span in self.model.spans.items() if span.capacity < math.inf}
        self._cost_of, self._mixes = lru_cache(None)(transport.line_cost), lru_cache(100_000)(self._mixes_for)
        self._graph_of = lru_cache(64)(self._graph)

    def copy(self) -> Self:
        twin = copy(self)
        for name in ("access", "routes", "links", "ports", "on_spans"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    @property
    def cost(self) -> float:
        return self._line_costs + self.model.switches.cost * len(self.ports)

    @property
    def score(self) -> float:
        return self.cost + self.penalty * self.overload

    @property
    def fits(self) -> bool:
        return self.overload < _ROUNDING * max(self.ports.values())

    def overloaded(self) -> list[str]:
        switches = [f"the switch at {site}" for site, rate in self.ports.items() if rate > self.model.switches.capacity]
        return switches + [f"the span {span}" for span, rate in self.on_spans.items() if rate > self._limits[span]]

    def design(self) -> Design:
        switches = tuple(site for site in self.transport.candidates if site in self.ports)
        trunks = tuple(line for pair in sorted(self.links) for line in self.links[pair][1])
        routes = {name: self.routes.get(name, ()) for name in self.model.demands}
        access = {name: self.access[name] for name in self.model.users}
        transit = {site: self.transit_of[site] for site in switches if self.transit_of}
        return Design(switches, access, trunks, routes, self.cost, transit)

    def _count(self, lines: Iterable[Line], sign: int, ends: slice = slice(None)) -> None:
        for line in lines:
            rate = sign * self.model.lines[line.type].rate
            self._line_costs += sign * self._cost_of(line)
            for site in line.ends[ends]:
                self._shift(self.ports, site, rate, self.model.switches.capacity)
            for span in line.spans if self._limits else ():
                if span in self._limits:
                    self._shift(self.on_spans, span, rate, self._limits[span])

    def _shift(self, loads: dict[str, float], key: str, rate: float, limit: float) -> None:
        before = loads.get(key, 0.0)
        loads[key] = after = before + rate
        self.overload += max(after - limit, 0) - max(before - limit, 0)
        if after < -rate * _ROUNDING:
            del loads[key]

    def _excess(self, old: Sequence[Line], rate: float, ends: Sequence[str], spans: SpanPath) -> tuple[float, float]:
        """What lines of a total `rate` would add to the overload of switches and of spans, in place of `old`."""
        was, room = sum(self.model.lines[line.type].rate for line in old), self.model.switches.capacity
        at_switches = sum(min(max(self.ports.get(site, 0) - was + rate - room, 0), rate) for site in ends)
        on_spans = 0.0
        for span in spans if self._limits else ():
            if span in self._limits:
                others = self.on_spans.get(span, 0) - sum(
                    self.model.lines[line.type].rate for line in old if span in line.spans
                )
                on_spans += min(max(others + rate - self._limits[span], 0), rate)
        return at_switches, on_spans

    def _best_lines(
        self, ends: Pair, mixes: Iterable[tuple[str, ...]], old: Sequence[Line], switches: Sequence[str]
    ) -> tuple[float, tuple[Line, ...]]:
        """The cheapest of some mixes of types, on the best path, with its cost and penalties."""
        best: tuple[float, tuple[Line, ...]] = math.inf, ()
        shortest = self.transport.shortest(*ends)
        for mix in mixes:
            rate, paths = sum(self.model.lines[kind].rate for kind in mix), [shortest]
            for spans in paths:
                at_switches, on_spans = self._excess(old, rate, switches, spans)
                lines = tuple(Line(ends, kind, spans) for kind in mix)
                best = min(best, (sum(map(self._cost_of, lines)) + self.penalty * (at_switches + on_spans), lines))
                if on_spans and len(paths) == 1:
                    paths += [path for path in self.transport.paths(*ends) if path != shortest]
        return best

    def _mixes_for(self, load: float) -> list[tuple[str, ...]]:
        """The types that could carry a load: all of one type, or as many as are filled, topped up with another."""
        rates, load = {kind: line.rate for kind, line in self.model.lines.items()}, load * (1 - _ROUNDING)
        mixes = []
        for main, rate in rates.items():
            filled = int(load // rate)
            for rest, smaller in rates.items():
                if smaller <= rate:
                    mixes.append((main,) * filled + (rest,) * math.ceil((load - filled * rate) / smaller))
        return list(dict.fromkeys(mixes))

    def attach(self, user: str, switch: str) -> None:
        """Its demands must have been taken out."""
        self.detach(user)
        own = self.model.users[user]
        (self.access[user],) = self._best_lines((own.site, switch), [(own.line,)], (), [switch])[1]
        self._count([self.access[user]], 1, slice(1, None))

    def detach(self, user: str) -> None:
        if user in self.access:
            self._count([self.access.pop(user)], -1, slice(1, None))

    def switch_of(self, user: str) -> str:
        return self.access[user].ends[1]

    def _carry(self, route: Sequence[str], rate: float) -> None:
        for one, other in pairwise(route):
            pair = (one, other) if one < other else (other, one)
            load, old = self.links.pop(pair, (0.0, ()))
            self._count(old, -1)
            if (load := load + rate) > abs(rate) * 1e-7:
                self.links[pair] = load, self._best_lines(pair, self._mixes(round(load, 12)), (), pair)[1]
                self._count(self.links[pair][1], 1)

    def take_out(self, demand: str) -> None:
        self._carry(self.routes.pop(demand, ()), -self.model.rates[demand])

    def put_in(
        self, demand: str, route: Sequence[str] | None = None, also: str | None = None, without: Pair | None = None
    ) -> None:
        """Along a route, or else where it adds least. It may pass a new switch at `also`, and avoids a link."""
        rate = self.model.rates[demand]
        start, end = (self.switch_of(user) for user in self.model.demands[demand].between)

        def added(one: str, other: str, edge: Mapping[str, bool]) -> float | None:
            pair = (one, other) if one < other else (other, one)
            load, old = self.links.get(pair, (0.0, ()))
            if not (old or edge["near"] or {one, other} == {start, end}):
                return None
            # Among routes that add nothing, the shortest leaves most room for others.
            length = 1e-6 * (1 + self.transport.distance(one, other)) + (
                self.penalty * 1e3 * rate if pair == without else 0
            )
            if load + rate <= (has := sum(self.model.lines[line.type].rate for line in old)):
                return length
            now = sum(map(self._cost_of, old)) + (
                self.penalty * sum(self._excess(old, has, pair, old[0].spans)) if old else 0
            )
            return length + max(self._best_lines(pair, self._mixes(round(load + rate, 12)), old, pair)[0] - now, 0)

        if route is None:
            switches = sorted({*self.ports, *self.transit_of.values(), *filter(None, [also])})
            route = nx.bidirectional_dijkstra(self._graph_of(tuple(switches)), start, end, added)[1]
        self.routes[demand] = tuple(route)
        self._carry(route, rate)

    def _graph(self, switches: tuple[str, ...]) -> nx.Graph:
        """The links that may exist. New ones are sought only between near switches, which always join them all."""
        graph, region = nx.Graph(), self.transit_of
        graph.add_nodes_from(switches)
        for one in switches:
            others = [
                other
                for other in switches
                if other != one
                and (not region or region[one] == region[other] or (region[one], region[other]) == (one, other))
            ]
            for rank, other in enumerate(sorted(others, key=lambda other: self.transport.distance(one, other))):
                near = rank < _NEIGHBOURS or graph.get_edge_data(one, other, {}).get("near", False)
                graph.add_edge(one, other, near=near, weight=self.transport.distance(one, other))
        nx.set_edge_attributes(graph, dict.fromkeys(nx.minimum_spanning_edges(graph, data=False), True), "near")
        return graph

    def trunk_ports(self) -> Counter[str]:
        """The room that links take at each switch."""
        used: Counter[str] = Counter()
        for pair, (_, lines) in self.links.items():
            used.update(dict.fromkeys(pair, sum(self.model.lines[line.type].rate for line in lines)))
        return used
