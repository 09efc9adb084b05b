"""The two classical heuristics: Add places switches, and MENTOR lays out links (Kershenbaum 1993; Tran 2002, 2.4.1)."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import networkx as nx
import numpy as np

from queuecheck.model.arrays import Floats, Integers

Pair = tuple[str, str]


def add(costs: Floats, sizes: Floats, room: Floats, opening: Floats) -> Integers:
    """The site of each customer, given `costs` by customer and site. The site that saves most is opened, in turn.

    A customer that fits nowhere goes where it is cheapest, and is left to the steps that follow.
    """
    site_of, closed = np.full(len(sizes), -1), list(range(len(room)))
    current = sizes / sizes.min() * 2 * (costs.max() + opening.max() + 1)  # so that any site is better than none
    while closed:
        savings = current[:, None] - costs[:, closed]
        savings[sizes[:, None] > room[closed]] = 0
        order = np.argsort(-savings / sizes[:, None], axis=0, kind="stable")
        ranked = np.take_along_axis(savings, order, axis=0)
        taken = (ranked > 0) & (np.cumsum(sizes[order], axis=0) <= room[closed])
        gains = (ranked * taken).sum(axis=0) - opening[closed]
        if gains[best := int(gains.argmax())] <= 0:
            break
        moved, site = order[taken[:, best], best], closed.pop(best)
        site_of[moved], current[moved] = site, costs[moved, site]
    return np.where(site_of < 0, costs.argmin(axis=1), site_of)


def mentor(
    switches: Sequence[str],
    traffic: Mapping[Pair, float],
    distance: Callable[[str, str], float],
    enough: float,
    directness: float,
) -> dict[Pair, list[str]]:
    """The route between each two switches.

    A tree grows from the median: a minimum spanning tree at a `directness` of 0, and a star at 1. The pairs that are
    farthest apart in it go first. One with `enough` traffic gets a link; any other passes it to a switch between.
    """
    weights: dict[str, float] = defaultdict(float)
    load: dict[frozenset[str], float] = defaultdict(float)
    for pair, rate in traffic.items():
        load[frozenset(pair)] += rate
        for end in pair:
            weights[end] += rate
    median = min(switches, key=lambda one: sum(weights[other] * distance(one, other) for other in switches))
    tree, depth = nx.Graph(), {median: 0.0}
    tree.add_node(median)
    while outside := [switch for switch in switches if switch not in depth]:
        _, old, new = min(
            (directness * far + distance(old, new), old, new) for old, far in depth.items() for new in outside
        )
        tree.add_edge(old, new)
        depth[new] = depth[old] + distance(old, new)
    paths, homes = dict(nx.all_pairs_shortest_path(tree)), {}
    pairs = sorted(combinations(switches, 2), key=lambda pair: len(paths[pair[0]][pair[1]]))
    for one, other in reversed(pairs):
        between, rate = paths[one][other][1:-1], load[frozenset((one, other))]
        if between and rate < enough:
            home = homes[one, other] = min(
                (between[0], between[-1]), key=lambda at: distance(one, at) + distance(at, other)
            )
            for end in (one, other):
                load[frozenset((end, home))] += rate
    routes = {(switch, switch): [switch] for switch in switches}
    for one, other in pairs:
        via = homes.get((one, other))
        routes[one, other] = [*routes[one, via], *routes[via, other][1:]] if via else [one, other]
        routes[other, one] = routes[one, other][::-1]
    return routes
