"""A design in the making, whose cost follows each change. It may overload switches and spans, at a penalty."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple, Self

import networkx as nx

from queuecheck.planning.overlay.design import Design, Line, SpanPath, Transport

Pair = tuple[str, str]
_ROUNDING = 1e-10
_NEIGHBOURS = 5


class Link(NamedTuple):
    """Lines on one path."""

    cost: float
    capacity: float
    lines: tuple[Line, ...]


_NO_LINK = Link(0, 0, ())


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
        self.links: dict[Pair, tuple[float, Link]] = {}
        """The load and the lines of each."""
        self.ports: dict[str, float] = {}
        """The rates that end at each switch."""
        self.on_spans: dict[str, float] = {}
        self.thrift = 1.0
        """How much of the price of spare capacity a route pays. At 0 it would wander far, and leave none for others."""
        self._line_costs = self.overload = 0.0
        self._limits = {name: span.capacity for name, span in self.model.spans.items() if span.capacity < math.inf}
        self._room, rates = self.model.switches.capacity, [line.rate for line in self.model.lines.values()]
        self._capacities = sorted(
            {
                mains * main + rests * rest
                for main in rates
                for rest in rates
                for mains in range(math.ceil(sum(self.model.rates.values()) / main) + 2)
                for rests in range(math.ceil(main / rest))
            }
        )
        self._cost_of, self._link = cache(transport.line_cost), cache(self._link_of)
        self._cached_options = cache(self._options_for)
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
        trunks = tuple(line for pair in sorted(self.links) for line in self.links[pair][1].lines)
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

    def _penalty(
        self, rate: float, switches: Sequence[str], spans: SpanPath, old: Link = _NO_LINK
    ) -> tuple[float, float]:
        """What lines of a total `rate` would add to the penalties for switches and for spans, in place of `old`."""
        at_switches = on_spans = 0.0
        for site in switches:
            if (over := self.ports.get(site, 0) - old.capacity + rate - self._room) > 0:
                at_switches += min(over, rate)
        for span in spans if self._limits else ():
            if span in self._limits:
                others = self.on_spans.get(span, 0) - (old.capacity if old.lines and span in old.lines[0].spans else 0)
                on_spans += min(max(others + rate - self._limits[span], 0), rate)
        return self.penalty * at_switches, self.penalty * on_spans

    def _best(self, options: Sequence[Link], switches: Sequence[str], old: Link = _NO_LINK) -> tuple[float, Link]:
        """The best of the options, which are on the shortest path and cheapest first, or of their detours."""
        best = math.inf, _NO_LINK
        for option in options:
            if option.cost >= best[0]:
                break
            ends, _, spans = option.lines[0]
            at_switches, on_spans = self._penalty(option.capacity, switches, spans, old)
            best = min(best, (option.cost + at_switches + on_spans, option))
            for path in self.transport.paths(*ends) if on_spans else ():
                detour = self._link(tuple(line._replace(spans=path) for line in option.lines))
                best = min(best, (detour.cost + sum(self._penalty(option.capacity, switches, path, old)), detour))
        return best

    def _link_of(self, lines: tuple[Line, ...]) -> Link:
        return Link(sum(map(self._cost_of, lines)), sum(self.model.lines[line.type].rate for line in lines), lines)

    def _options_for(self, ends: Pair, load: float) -> list[Link]:
        """The lines that could carry a load: as many of one type as it fills, topped up with that or a slower one."""
        rates, spans = {kind: line.rate for kind, line in self.model.lines.items()}, self.transport.shortest(*ends)
        mixes = {
            (main,) * (filled := int(load // rate)) + (rest,) * math.ceil((load - filled * rate) / slower)
            for main, rate in rates.items()
            for rest, slower in rates.items()
            if slower <= rate
        }
        return sorted(self._link(tuple(Line(ends, kind, spans) for kind in mix)) for mix in mixes)

    def _options(self, ends: Pair, load: float) -> list[Link]:
        # All loads up to the next capacity that lines can add up to have the same options.
        return self._cached_options(
            ends, self._capacities[bisect_left(self._capacities, load * (1 - _ROUNDING))] * (1 - _ROUNDING)
        )

    def attach(self, user: str, switch: str) -> None:
        """Its demands must have been taken out."""
        self.detach(user)
        own = self.model.users[user]
        line = Line((own.site, switch), own.line, self.transport.shortest(own.site, switch))
        (self.access[user],) = self._best([self._link((line,))], [switch])[1].lines
        self._count([self.access[user]], 1, slice(1, None))

    def detach(self, user: str) -> None:
        if user in self.access:
            self._count([self.access.pop(user)], -1, slice(1, None))

    def switch_of(self, user: str) -> str:
        return self.access[user].ends[1]

    def _carry(self, route: Sequence[str], rate: float) -> None:
        for one, other in pairwise(route):
            pair = (one, other) if one < other else (other, one)
            load, old = self.links.pop(pair, (0.0, _NO_LINK))
            new = _NO_LINK
            if (load := load + rate) > abs(rate) * 1e-7:
                new = self._best(self._options(pair, load), pair, old)[1]
                self.links[pair] = load, new
            if new is not old:
                self._count(old.lines, -1)
                self._count(new.lines, 1)

    def take_out(self, demand: str) -> None:
        self._carry(self.routes.pop(demand, ()), -self.model.rates[demand])

    def put_in(
        self, demand: str, route: Sequence[str] | None = None, also: str | None = None, without: Pair | None = None
    ) -> None:
        """Along a route, or else where it adds least. It may pass a new switch at `also`, and avoids a link."""
        rate = self.model.rates[demand]
        start, end = (self.switch_of(user) for user in self.model.demands[demand].between)
        direct = (start, end), (end, start)

        def added(one: str, other: str, edge: Mapping[str, float]) -> float | None:
            pair = (one, other) if one < other else (other, one)
            load, old = self.links.get(pair, (0.0, _NO_LINK))
            if not (load or edge["near"] or pair in direct):
                return None
            length = self.thrift * rate * edge["price"] + (self.penalty * 1e3 * rate if pair == without else 0)
            if load + rate <= old.capacity:
                return length
            now = old.cost + sum(self._penalty(old.capacity, pair, old.lines[0].spans, old)) if load else 0
            return length + max(self._best(self._options(pair, load + rate), pair, old)[0] - now, 0)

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
                far = self.transport.distance(one, other)
                near = rank < _NEIGHBOURS or graph.get_edge_data(one, other, {}).get("near", False)
                graph.add_edge(one, other, near=near, weight=far, price=self._price(far))
        nx.set_edge_attributes(graph, dict.fromkeys(nx.minimum_spanning_edges(graph, data=False), True), "near")
        return graph

    def _price(self, distance: float) -> float:
        """Of a unit of rate on a link: its share of a line, and of the switches at both ends."""
        line = min(line.cost(distance) / line.rate for line in self.model.lines.values())
        return line + 2 * self.model.switches.cost / self._room + 1e-9

    def trunk_ports(self) -> Counter[str]:
        """The room that links take at each switch."""
        used: Counter[str] = Counter()
        for pair, (_, link) in self.links.items():
            used.update(dict.fromkeys(pair, link.capacity))
        return used
