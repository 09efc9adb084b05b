"""From what each node does in isolation to the rows of a whole network."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.totals import Tally, Totals, numbering
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import MEANS, SHARES, quantities
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown


@dataclass(frozen=True)
class NodeAnswer:
    """One node's part in the answer for a network."""

    tallies: Floats
    """By `Tally` and station class. NaN stands for unknown."""
    availability: float
    row: Callable[[str, str], float] = lambda *_: math.nan
    """From a class and the name of a metric that the tallies do not give. NaN if it is not known."""
    cdf: Callable[[str, str, Floats], Floats] | None = None
    """From a class, "jobs", "response" or "wait", and points."""
    solver: str | None = None
    residual: float = 0.0
    neglected_mass: float | None = None
    notes: tuple[str, ...] = ()

    def worked_for(self, share: float) -> "NodeAnswer":
        """The answer if the servers really serve for only a `share` of the time that they seem to."""
        tallies = self.tallies.copy()
        tallies[Tally.QUEUE] += (1 - share) * (tallies[Tally.JOBS] - tallies[Tally.QUEUE])
        tallies[Tally.BUSY] *= share
        return replace(self, tallies=tallies)


class Convergence(NamedTuple):
    """The sweeps that a fixed point took, and the relative change in the last of them."""

    sweeps: int = 0
    change: float = 0.0


def assemble(
    network: Network,
    nodes: Mapping[str, NodeAnswer],
    metrics: tuple[str, ...],
    notes: Iterable[str] = (),
    convergences: Sequence[Convergence] = (),
) -> Answer:
    means = totals_of(network, nodes).means(network, metrics)
    values = {}
    for quantity in quantities(network, metrics):
        node, job_class, metric = quantity
        if metric in (*MEANS, *SHARES) and metric != "wait_probability":
            value = means.get(quantity, math.nan)
        else:
            holder = _holder(network, nodes, node, job_class, "jobs" if metric.startswith("jobs") else "time")
            value = holder.row(job_class, metric) if holder else math.nan
        if not math.isnan(value):
            values[quantity] = value
    neglected = [node.neglected_mass for node in nodes.values() if node.neglected_mass is not None]
    return Answer(
        values,
        solver=", ".join(sorted({node.solver for node in nodes.values() if node.solver})) or None,
        residual=max([node.residual for node in nodes.values()] + [convergence.change for convergence in convergences]),
        iterations=max((convergence.sweeps for convergence in convergences), default=None),
        neglected_mass=max(neglected, default=None),
        notes=(*notes, *_node_notes(nodes)),
        cdf=partial(_cdf, network, nodes),
    )


def note_at(names: Iterable[str], text: str) -> list[str]:
    """One note for all the nodes named, or none if there are none."""
    names = list(names)
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return [f"At {', '.join(map(shown, names[:5]))}{more}: {text}"] if names else []


def _node_notes(nodes: Mapping[str, NodeAnswer]) -> list[str]:
    places = defaultdict(list)
    for name, node in nodes.items():
        for note in node.notes:
            places[note].append(name)
    return [line for note, names in places.items() for line in note_at(names, note)]


def _holder(network: Network, nodes: Mapping[str, NodeAnswer], node: str, job_class: str, of: str) -> NodeAnswer | None:
    """The node that knows a distribution. Nodes solved in isolation say nothing of that of a sum over nodes."""
    if node != ALL:
        return nodes[node]
    visited = [name for name in nodes if job_class in (ALL, *network.stations[name].classes)]
    if len(visited) > 1:
        return None
    station_classes = network.stations[visited[0]].classes
    returns = any(station_class.routing for name, station_class in station_classes.items() if job_class in (ALL, name))
    return None if of != "jobs" and returns else nodes[visited[0]]


def _cdf(
    network: Network, nodes: Mapping[str, NodeAnswer], node: str, job_class: str, of: str, points: Floats
) -> Floats:
    if holder := _holder(network, nodes, node, job_class, of):
        if not holder.cdf:
            raise UnsupportedError("this method gives only means; simulate the model")
        return holder.cdf(job_class, of, points)
    raise UnsupportedError("an approximation gives distributions only node by node; name a node, or simulate the model")


def totals_of(network: Network, nodes: Mapping[str, NodeAnswer]) -> Totals:
    totals = Totals.of(network)
    for name, index in numbering(network)[0].items():
        columns = [network.class_names.index(job_class) for job_class in network.stations[name].classes]
        totals.tallies[:, index, columns] = nodes[name].tallies
        if totals.servers[index]:
            totals.operative[index] *= nodes[name].availability
    return totals
