"""Tran's Model A as a mixed-integer program, with the conservation of each demand's flow that the thesis leaves out."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from itertools import combinations, permutations

import networkx as nx

from queuecheck.model.errors import ModelError
from queuecheck.model.overlay import Overlay
from queuecheck.model.spec.validation_errors import path
from queuecheck.planning.overlay.design import Design, Line, Transport
from queuecheck.planning.overlay.programs import ONE, Program, add_span_flows, laid, reverse

Terms = dict[Hashable, float]


def route_choices(model: Overlay) -> int:
    """The size of the program: its variables that say whether a demand takes a link."""
    candidates = sum(site.candidate for site in model.sites.values())
    return max(len(model.demands), 1) * candidates * (candidates - 1)


def solve_exactly(transport: Transport, max_nodes: int) -> tuple[Design | None, float]:
    """The best design that was found within the limit, and a bound on the least cost."""
    values, bound = _program(transport).solve(max_nodes)
    if bound == math.inf:
        raise ModelError(f"no plan exists: {_what_binds(transport, max_nodes)}")
    return None if values is None else _design(transport, values), bound


def _add_placement(program: Program, transport: Transport, whole: bool) -> dict[str, Terms]:
    """Model B's switches and assignments. Gives the rates that end at each switch."""
    model = transport.model
    ports: dict[str, Terms] = {site: {} for site in transport.candidates}
    for site in transport.candidates:
        program.variable(("switch", site), model.switches.cost, 1, whole)
    for name, user in model.users.items():
        line = model.lines[user.line]
        for site in transport.candidates:
            # In Model A the flows over the spans pay for the distance.
            program.variable(
                ("user", name, site), line.cost(0 if whole else transport.distance(user.site, site)), 1, whole
            )
            program.require({("user", name, site): 1, ("switch", site): -1})
            ports[site]["user", name, site] = line.rate
        program.require({("user", name, site): 1 for site in transport.candidates}, 1, 1)
    return ports


def _program(transport: Transport, loose_spans: bool = False, loose_switches: bool = False) -> Program:
    model, sites, program = transport.model, transport.candidates, Program()
    ports = _add_placement(program, transport, whole=True)
    lines: dict[tuple[str, str, str], Terms] = defaultdict(dict)
    for name, user in model.users.items():
        for site in sites:
            lines[site, user.site, user.line]["user", name, site] = 1
    demands = {name: rate for name, rate in model.rates.items() if rate > 0}
    for one, other in combinations(sites, 2):
        trunks = {("trunk", one, other, kind): line for kind, line in model.lines.items()}
        for key, line in trunks.items():
            most = math.ceil(sum(demands.values()) / line.rate)
            program.variable(key, line.fixed_cost, most)
            lines[one, other, key[3]][key], ports[one][key], ports[other][key] = 1, line.rate, line.rate
            for end in (one, other):
                program.require({key: 1, ("switch", end): -most})
        load: Terms = {key: -line.rate for key, line in trunks.items()}
        for name, rate in demands.items():
            ways = [("route", name, one, other), ("route", name, other, one)]
            for way in ways:
                program.variable(way, most=1)
                load[way] = rate
            program.require(
                dict.fromkeys(ways, 1.0) | dict.fromkeys(trunks, -1.0)
            )  # implied, but it tightens the bound
        program.require(load)
    for name in demands:
        start, end = model.demands[name].between
        for site in sites:
            balance: Terms = {("user", start, site): -1, ("user", end, site): 1}
            for one, other in permutations(sites, 2):
                balance |= {("route", name, one, other): 1 if one == site else -1} if site in (one, other) else {}
            program.require(balance, 0, 0)
    program.variable(("excess",), most=math.inf if loose_switches else 0, whole=False)
    for site in sites if model.switches.capacity < math.inf else ():
        program.require(ports[site] | {("switch", site): -model.switches.capacity, ("excess",): -1})
    for name in model.spans:
        program.variable(("excess", name), most=math.inf if loose_spans else 0, whole=False)
    add_span_flows(program, transport, lines)
    return program


def _design(transport: Transport, values: Mapping[Hashable, float]) -> Design:
    model = transport.model
    chosen = [(key, round(count)) for key, count in values.items() if isinstance(key, tuple)]
    switch_of = {key[1]: key[2] for key, _ in chosen if key[0] == "user"}
    wanted = [Line((switch_of[name], user.site), user.line) for name, user in model.users.items()]
    wanted += [Line((key[1], key[2]), key[3]) for key, count in chosen if key[0] == "trunk" for _ in range(count)]
    lines, routes = laid(transport, wanted, values), {}
    for name, demand in model.demands.items():
        ends = [switch_of[user] for user in demand.between]
        taken = nx.DiGraph([key[2:] for key, _ in chosen if key[:2] == ("route", name)])
        taken.add_nodes_from(ends)
        routes[name] = tuple(nx.shortest_path(taken, *ends)) if model.rates[name] else ()
    used = {*switch_of.values(), *(end for line in lines[len(model.users) :] for end in line.ends)}
    switches = tuple(site for site in transport.candidates if site in used)
    access = dict(zip(model.users, map(reverse, lines), strict=False))
    cost = model.switches.cost * len(switches) + sum(map(transport.line_cost, lines))
    return Design(switches, access, tuple(lines[len(access) :]), routes, cost)


def _what_binds(transport: Transport, max_nodes: int) -> str:
    """Found by letting capacities be exceeded, by as little as possible."""
    model = transport.model
    excess: Terms = {("excess",): 1, **{("excess", name): 1 for name in model.spans}}
    for spans, switches in ((True, False), (False, True), (True, True)):
        if values := _program(transport, spans, switches).solve(max_nodes, excess).values:
            needs = {
                path("spans", name, "capacity"): (span.capacity, values.get(("excess", name)))
                for name, span in model.spans.items()
            } | {"switches.capacity": (model.switches.capacity, values.get(("excess",)))}
            short = [f"{place} from {has:g} to {has + more:.6g}" for place, (has, more) in needs.items() if more]
            parts = " and ".join(["spans"] * spans + ["switches"] * switches)
            return f"the {parts} are too small. Raise {' and '.join(short)}"
    return "the capacities of the spans or the switches are too small; raise them"


def lower_bound(transport: Transport) -> float:
    """A bound for a network of any size: Model B as a linear program, with the least that the links can cost."""
    model, program = transport.model, Program()
    for site, ports in _add_placement(program, transport, whole=False).items():
        if model.switches.capacity < math.inf:
            program.require(ports | {("switch", site): -model.switches.capacity})
    program.variable("links", 1, whole=False)
    # The links carry each demand over whatever distance its users' own lines leave.
    price = min(line.cost_factor / line.rate for line in model.lines.values())
    carried: Terms = defaultdict(float, {"links": -1})
    for name, demand in model.demands.items():
        carried[ONE] += (
            price * model.rates[name] * transport.distance(*(model.users[end].site for end in demand.between))
        )
        for end in demand.between:
            for site in transport.candidates:
                carried["user", end, site] -= (
                    price * model.rates[name] * transport.distance(model.users[end].site, site)
                )
    program.require(carried)
    # They also join the switches of each group of users that talk to each other, with a line for all but one.
    groups = nx.Graph([demand.between for name, demand in model.demands.items() if model.rates[name]])
    groups.add_nodes_from(model.users)
    nearest = {
        site: min(
            (
                line.cost(transport.distance(site, other))
                for line in model.lines.values()
                for other in transport.candidates
                if other != site
            ),
            default=0,
        )
        for site in transport.candidates
    }
    spared = nx.number_connected_components(groups) * max(nearest.values())
    program.require({"links": -1, ONE: -spared, **{("switch", site): cost for site, cost in nearest.items()}})
    return program.solve(max_nodes=1).bound
