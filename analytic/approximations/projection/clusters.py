"""Which pairs, triples and quadruples of components are solved together, and with how many functions."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from queuecheck.analytic.approximations.projection.components import Components
from queuecheck.analytic.approximations.projection.galerkin import Cluster

_HOP = 0.5  # the distance added by passing through a node
_NEIGHBOURS = 10


class Tier(NamedTuple):
    """The closest clusters of an `order`, so many for each component, get this many functions at each member."""

    order: int
    per_component: float
    functions: int


def _fine(pairs: int, triples: int, quadruples: int) -> tuple[Tier, ...]:
    far = Tier(2, 12, triples)
    return Tier(1, 1, 64), Tier(2, 2.5, pairs), far, Tier(3, 3.4, triples), Tier(3, 7, 7), Tier(4, 2.5, quadruples)


# A pair or triple with fewer than 7 functions cannot tell an empty queue from a short one, and does harm.
COARSE = (Tier(1, 1, 12), Tier(2, 4, 11))
MEDIUM = (Tier(1, 1, 20), Tier(2, 2.5, 14), Tier(2, 7, 7), Tier(3, 3.4, 7))
FINE, FINER, FINEST = _fine(17, 9, 4), _fine(18, 12, 5), _fine(19, 15, 5)
"""Up to six components, every cluster is in the first tier of its order."""


class Clusters:
    """Two components are close if much of the one's output is much of the other's input, directly or along a path."""

    def __init__(self, components: Components) -> None:
        count, nodes = len(components.all), len(components.stations)
        links = np.zeros((count, count))
        for sender, receiver, share, _ in components.routes:
            sent = components.offered[sender] if sender < nodes else components.all[sender].busy_rate
            links[sender, receiver] = _HOP - math.log(share * min(share * sent / components.offered[receiver], 1)) / 2
        self._distances = shortest_path(links, directed=False)
        self._neighbours = np.argsort(self._distances, axis=1, kind="stable")[:, 1 : _NEIGHBOURS + 1].tolist()
        pairs = (pair for pair in combinations(range(count), 2) if self._distances[pair] < math.inf)
        self._closest: list[list[Cluster]] = [[()], [(each,) for each in range(count)], sorted(pairs, key=self._spread)]
        for order in (3, 4):
            most = math.ceil(count * max(tier.per_component for tier in FINE if tier.order == order))
            grown = {
                tuple(sorted((*cluster, other)))
                for cluster in self._closest[-1][:most]
                for member in cluster
                for other in self._neighbours[member]
                if other not in cluster and self._distances[member, other] < math.inf
            }
            self._closest.append(sorted(sorted(grown), key=self._spread)[:most])

    def _spread(self, cluster: Cluster) -> float:
        return round(math.fsum(self._distances[pair] for pair in combinations(cluster, 2)), 9)

    def functions(self, tiers: Sequence[Tier]) -> dict[Cluster, int]:
        """No cluster has more functions than any of its subsets."""
        found: dict[Cluster, int] = {}
        for order, per_component, functions in tiers:
            for cluster in self._closest[order][: math.ceil(per_component * len(self._distances))]:
                subsets = [found.get(subset, 0) for subset in combinations(cluster, order - 1) if subset]
                if allowed := min([functions, *subsets]):
                    found.setdefault(cluster, allowed)
        return found
