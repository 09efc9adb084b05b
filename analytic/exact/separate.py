"""A network that falls into parts between which nothing passes. Each part is solved by itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from queuecheck.analytic.exact.steady_state import Evidence, SteadyState
from queuecheck.analytic.totals import Totals, numbering
from queuecheck.model.distributions.phase_type import Exponential
from queuecheck.model.graphs import reachable
from queuecheck.model.network import Network
from queuecheck.model.spec.fields import FrozenDict


def independent_parts(network: Network) -> list[Network]:
    """Poisson batches that are dealt out at random form independent streams, so their source joins nothing."""
    stations = {name: station for name, station in network.stations.items() if station.classes}
    groups = [
        [to for own in station.classes.values() for to, _ in (*own.route.shares, *own.lost_route.shares, *own.tasks)]
        + [name]
        for name, station in stations.items()
    ]
    groups += [[name for name, station in stations.items() if station.crew == crew] for crew in network.crews]
    for name, source in network.sources.items():
        groups += [] if source.is_poisson and network.source_routes[name].is_markovian else [list(source.to)]
    links: dict[str, list[str]] = {name: [] for name in stations}
    for first, *others in filter(None, groups):
        links[first] += others
        for other in others:
            links[other].append(first)
    parts: list[set[str]] = []
    placed: set[str] = set()
    for name in stations:
        if name not in placed:
            parts.append(set(reachable([name], links.__getitem__)))
            placed |= parts[-1]
    return [_part(network, nodes) for nodes in parts] if len(parts) > 1 else [network]


def _part(network: Network, nodes: set[str]) -> Network:
    """It keeps every class, so that they keep their numbers."""
    sources = {}
    for name, source in network.sources.items():
        shares = {to: share for to, share in source.to.items() if to in nodes}
        if len(shares) == len(source.to):
            sources[name] = source
        elif shares:
            whole = sum(shares.values())
            to = FrozenDict({node: share / whole for node, share in shares.items()})
            sources[name] = source.model_copy(
                update={"to": to, "arrivals": Exponential(rate=whole * source.batch_rate())}
            )
    classes = {
        name: each if each.reference in (None, *nodes) else each.model_copy(update={"population": 0, "reference": None})
        for name, each in network.classes.items()
    }
    kept = {name: node for name, node in network.nodes.items() if name in nodes}
    return network.model_copy(
        update={"sources": FrozenDict(sources), "nodes": FrozenDict(kept), "classes": FrozenDict(classes)}
    )


class Separate(SteadyState):
    """The totals of the whole. The distributions at a node are read from its part."""

    def __init__(self, network: Network, parts: Sequence[tuple[Network, SteadyState]]) -> None:
        totals, nodes = Totals.of(network), numbering(network)[0]
        self.parts, self.places = parts, dict[int, tuple[int, int]]()
        """For each node, its part and its number there."""
        by_entry = np.zeros(totals.tallies.shape[::2])
        for index, (part, steady_state) in enumerate(parts):
            own, numbers = steady_state.totals, [nodes[name] for name in numbering(part)[0]]
            totals.tallies[:, numbers], totals.operative[numbers] = own.tallies, own.operative
            totals.waited[numbers] = own.waited
            by_entry += own.tallies.sum(axis=1) if own.by_entry is None else own.by_entry
            self.places |= {number: (index, place) for place, number in enumerate(numbers)}
        owns = [steady_state.totals for _, steady_state in parts]
        whole = np.sum([own.tallies.sum(axis=(1, 2)) if own.network is None else own.network for own in owns], axis=0)
        floors = np.max([0 * whole if own.floors is None else own.floors for own in owns], axis=0)
        self.totals = replace(totals, by_entry=by_entry, network=whole, floors=floors)
        found = [steady_state.evidence for _, steady_state in parts]
        self.evidence = Evidence(
            solver=", ".join(sorted({each.solver for each in found})),
            residual=max((each.residual for each in found if each.residual is not None), default=None),
            iterations=max((each.iterations for each in found if each.iterations is not None), default=None),
            neglected_mass=sum(each.neglected_mass or 0 for each in found) or None,
            notes=tuple(note for each in found for note in each.notes),
        )
