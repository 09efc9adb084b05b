"""The thesis's way: place switches, lay out links and route lines, again and again, with local changes in between."""

import math
import random
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from queuecheck.model.errors import UnsupportedError
from queuecheck.planning.overlay.design import Design, Transport
from queuecheck.planning.overlay.heuristics import Pair, add, mentor
from queuecheck.planning.overlay.layout import Layout
from queuecheck.planning.overlay.programs import reverse, route_lines

_ROUNDS = 8
_THRIFTS = (0.01, 1, 4, 12)
_PATIENCE = 3
"""Rounds without a better plan, after which the search ends."""
_LEAST_WORK, _WORK_PER_DEMAND = 1200, 4
"""How many demands may be routed anew in one round."""


def add_mentor(transport: Transport, levels: int, seed: int) -> Design:
    search, model = _Search(transport, seed), transport.model
    reserved: dict[str, float] = defaultdict(lambda: model.switches.reserved)
    best: Design | None = None
    since_best = 0
    for _ in range(_ROUNDS):
        first = search.construct(reserved, levels)
        # The next placement keeps the room that these links turned out to need.
        needed = first.trunk_ports()
        usual = sum(needed.values()) / len(first.ports)
        reserved = {site: (reserved[site] + needed.get(site, usual)) / 2 for site in transport.candidates}
        layout = search.improve(search.relieve(first))
        design = _rerouted(layout)
        since_best += 1
        if design and (best is None or design.cost < best.cost * (1 - 1e-9)):
            best, since_best, best_layout = design, 0, layout
        if not layout.fits:
            search.penalty *= 3
        if best and since_best >= _PATIENCE:
            break
    if best is None:
        raise UnsupportedError(
            f"add-mentor found no plan that fits: its last overloads {', '.join(layout.overloaded()[:6])}. "
            "Raise those capacities"
            + (", or plan one level" if levels > 1 else ", or let exact say whether any plan exists")
        )
    polished = _rerouted(search.improve(best_layout, effort=3))
    return polished if polished and polished.cost < best.cost else best


def _rerouted(layout: Layout) -> Design | None:
    """With its lines laid by the multicommodity flow, which may find better paths than one line at a time could."""
    design, transport = layout.design(), layout.transport
    lines = [*map(reverse, design.access.values()), *design.trunks]
    if max(layout.ports.values()) > layout.model.switches.capacity * (1 + 1e-10):
        return None
    direct = all(
        line.spans in (transport.shortest(*line.ends), transport.shortest(*line.ends[::-1])[::-1]) for line in lines
    )
    if (layout.fits and direct) or (better := route_lines(transport, lines)) is None:
        return design if layout.fits else None
    cost = layout.model.switches.cost * len(design.switches) + sum(map(transport.line_cost, better))
    access = dict(zip(design.access, map(reverse, better), strict=False))
    found = replace(design, access=access, trunks=tuple(better[len(access) :]), cost=cost)
    return design if layout.fits and design.cost <= cost else found


class _Search:
    def __init__(self, transport: Transport, seed: int) -> None:
        self._transport, self._model, self._random = transport, transport.model, random.Random(seed)
        model = transport.model
        self._demands = [name for name, rate in model.rates.items() if rate > 0]
        self._demands_of: dict[str, list[str]] = defaultdict(list)
        for name in self._demands:
            for user in model.demands[name].between:
                self._demands_of[user].append(name)
        self._near = {
            site: sorted(transport.candidates, key=lambda other: transport.distance(site, other))
            for site in model.sites
        }
        self._work, self._ceiling = 0, math.inf
        self._slowest = min(model.lines.values(), key=lambda line: line.rate)
        farthest = max(transport.distance(site, near[-1]) for site, near in self._near.items())
        self.penalty = (model.switches.cost + self._slowest.cost(farthest) or 1) / self._slowest.rate

    def construct(self, reserved: Mapping[str, float], levels: int) -> Layout:
        """Add and MENTOR, with parameters that differ from round to round."""
        model, transport, sites = self._model, self._transport, self._transport.candidates
        lines = [model.lines[user.line] for user in model.users.values()]
        costs = [
            [line.cost(transport.distance(user.site, site)) for site in sites]
            for line, user in zip(lines, model.users.values(), strict=True)
        ]
        sizes = np.array([line.rate for line in lines])
        room = np.array([max(model.switches.capacity - reserved[site], sizes.max()) for site in sites])
        opening = np.full(len(sites), model.switches.cost * self._random.uniform(1, 2.5))  # a switch brings links too
        switch_of = {
            user: sites[at] for user, at in zip(model.users, add(np.array(costs), sizes, room, opening), strict=True)
        }
        ends = {
            name: (switch_of[model.demands[name].between[0]], switch_of[model.demands[name].between[1]])
            for name in self._demands
        }
        transit_of = self._transit(switch_of, ends) if levels > 1 else {}
        layout = Layout(transport, self.penalty, transit_of)
        for user, switch in switch_of.items():
            layout.attach(user, switch)
        # A demand between regions has three legs: up to its transit switch, across, and down.
        legs = {
            name: list(pairwise([a, transit_of[a], transit_of[b], b]))
            if transit_of and transit_of[a] != transit_of[b]
            else [(a, b)]
            for name, (a, b) in ends.items()
        }
        traffic: dict[Pair, float] = defaultdict(float)
        for name in legs:
            for leg in legs[name]:
                traffic[leg] += model.rates[name]
        hubs = list(dict.fromkeys(transit_of.values()))
        regions = [[site for site in transit_of if transit_of[site] == hub] for hub in hubs]
        routes: dict[Pair, list[str]] = {}
        enough, directness = self._slowest.rate * self._random.uniform(0.5, 1), self._random.uniform(0, 0.8)
        for switches in [hubs, *regions] if hubs else [list(layout.ports)]:
            within = {leg: rate for leg, rate in traffic.items() if set(leg) <= set(switches) and leg[0] != leg[1]}
            routes |= mentor(switches, within, transport.distance, enough, directness)
        for name in legs:
            layout.put_in(name, [legs[name][0][0], *(site for leg in legs[name] for site in routes[leg][1:])])
        return layout

    def _transit(self, switch_of: Mapping[str, str], ends: Mapping[str, Pair]) -> dict[str, str]:
        """Add once more, with the access switches as customers."""
        model, sites = self._model, self._transport.candidates
        access = list(dict.fromkeys(switch_of.values()))
        uplinks, taken = dict.fromkeys(access, 0.0), dict.fromkeys(sites, 0.0)
        for name, pair in ends.items():
            for end in pair if pair[0] != pair[1] else ():
                uplinks[end] += model.rates[name]
        for user, switch in switch_of.items():
            taken[switch] += model.lines[model.users[user].line].rate
        counts = np.maximum(np.ceil(np.array(list(uplinks.values())) / self._slowest.rate), 1)
        costs = counts[:, None] * [
            [self._slowest.cost(self._transport.distance(one, site)) for site in sites] for one in access
        ]
        room = np.array([model.switches.capacity - taken[site] for site in sites]) * self._random.uniform(0.3, 0.6)
        opening = np.array([model.switches.cost * (1 if taken[site] else 2) for site in sites])
        hubs = [sites[at] for at in add(costs, counts * self._slowest.rate, room, opening)]
        return dict(zip(access, hubs, strict=True)) | {hub: hub for hub in hubs}

    def relieve(self, layout: Layout) -> Layout:
        """MENTOR knows no capacities. So route around each overloaded switch, and if that fails move a user away."""
        room, self._ceiling, layout.thrift = self._model.switches.capacity, math.inf, max(_THRIFTS)
        for attempt in range(_ROUNDS):
            for switch in [site for site, rate in layout.ports.items() if rate > room]:
                if layout.ports.get(switch, 0) <= room:
                    continue
                users = [user for user in layout.access if layout.switch_of(user) == switch]
                moves = {}
                if attempt and users:
                    user = self._random.choice(users)
                    rate, near = (
                        self._model.lines[self._model.users[user].line].rate,
                        self._near[self._model.users[user].site],
                    )
                    free = (
                        at
                        for at in near
                        if layout.ports.get(at, 0) + 2 * rate <= room
                        and (not layout.transit_of or at in layout.transit_of)
                    )
                    moves = {user: next(free, switch)}
                passing = [name for name, route in layout.routes.items() if switch in route and attempt % 2 == 0]
                layout = min(layout, self._reinserted(layout.copy(), moves, passing), key=lambda each: each.score)
        return layout

    def improve(self, layout: Layout, effort: int = 1) -> Layout:
        """Take a part out and put it back. A slightly worse result is kept too, less often as the work goes on."""
        best, self._work = layout, 0
        budget = effort * max(_LEAST_WORK, _WORK_PER_DEMAND * len(self._demands))
        while self._work < budget:
            heat = 0.4 * layout.cost / len(self._model.users) ** 1.4 * (1 - self._work / budget)
            self._ceiling = layout.score - heat * math.log(1 - self._random.random())
            if (trial := self._changed(layout.copy())).score <= self._ceiling:
                layout = trial
                best = min(best, layout, key=lambda each: (not each.fits, each.score))
        return best

    def _changed(self, layout: Layout) -> Layout:
        choose, kind = self._random.choice, self._random.random()
        layout.thrift = choose(_THRIFTS)
        user = choose(list(self._model.users))
        switch = layout.switch_of(user)
        beside = [other for other in layout.access if layout.switch_of(other) == switch]

        def near(site: str, among: Sequence[str] | Mapping[str, object] = ()) -> str:
            allowed = [
                each
                for each in self._near[site]
                if (not among or each in among) and (not layout.transit_of or each in layout.transit_of)
            ]
            others = [each for each in allowed if each != switch] or [switch]
            return others[min(int(self._random.expovariate(0.5)), len(others) - 1)]

        site, moves = self._model.users[user].site, {}
        if kind < 0.3 and layout.links:  # do without a link, or let a new switch take transit traffic
            pair = choose(list(layout.links))
            through = [name for name, route in layout.routes.items() if pair[0] in route and pair[1] in route]
            return self._reinserted(
                layout, {}, through, near(pair[0]) if kind < 0.05 else None, pair if kind > 0.12 else None
            )
        if kind < 0.55:
            moves = {user: near(site, layout.ports if kind < 0.47 else ())}
        elif kind < 0.72:  # two users change places
            target = near(site, layout.ports)
            moves = {
                choose([other for other in layout.access if layout.switch_of(other) == target] or [user]): switch,
                user: target,
            }
        elif kind < 0.82:  # the switch moves
            moves = dict.fromkeys(beside, near(switch))
        elif kind < 0.91:  # it closes
            moves = {other: near(self._model.users[other].site, layout.ports) for other in beside}
        else:  # another opens, and draws those who are nearer to it
            target = near(site)
            distance = self._transport.distance
            moves = {
                other: target
                for other, line in layout.access.items()
                if other == user or distance(line.ends[0], target) < distance(*line.ends)
            }
        passing = (
            [name for name, route in layout.routes.items() if switch in route] if moves.keys() >= set(beside) else []
        )
        return self._reinserted(layout, moves, passing)

    def _reinserted(
        self,
        layout: Layout,
        moves: Mapping[str, str],
        demands: Sequence[str],
        also: str | None = None,
        without: Pair | None = None,
    ) -> Layout:
        demands = list(dict.fromkeys([*demands, *(name for user in moves for name in self._demands_of[user])]))
        for name in demands:
            layout.take_out(name)
        for user in moves:
            layout.detach(user)
        for user, switch in moves.items():
            layout.attach(user, switch)
        for name in sorted(demands, key=lambda name: -self._model.rates[name] * self._random.random()):
            if layout.score > self._ceiling:  # the other demands would only add to it
                break
            layout.put_in(name, also=also, without=without)
            self._work += 1
        self._work += 1
        return layout
