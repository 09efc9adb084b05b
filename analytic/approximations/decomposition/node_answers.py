"""From what each node does alone to the rows of a whole network."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from queuecheck.analytic.answer import Answer
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity, percentile_of, quantities
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown


class Passage(NamedTuple):
    """Rates per unit time of the jobs and batches that meet a node, or the network."""

    offered: float
    admitted: float
    completed: float
    lost: float
    batches: float
    cut_batches: float


class Tally(NamedTuple):
    """What one class does at one node, in amounts that add up over classes and nodes. NaN stands for unknown."""

    jobs: float
    queue: float
    serving: float
    """The mean number of servers."""
    at_node: Passage
    of_network: Passage
    """The node's part in the network's: what comes from outside, what leaves for good, and all that is lost."""


@dataclass(frozen=True)
class NodeAnswer:
    tallies: Mapping[str, Tally]
    availability: float
    percentile: Callable[[str, str], float]
    """From a class and the name of a metric. NaN if it is not known."""
    cdf: Callable[[str, str, Floats], Floats]
    """From a class, "jobs" or "response", and points."""
    solver: str | None = None
    residual: float = 0.0
    neglected_mass: float | None = None
    notes: tuple[str, ...] = ()

    def worked_for(self, share: float) -> "NodeAnswer":
        """The answer if the servers really serve for only a `share` of the time that they seem to."""
        tallies = {
            job_class: tally._replace(
                queue=tally.jobs - share * (tally.jobs - tally.queue), serving=share * tally.serving
            )
            for job_class, tally in self.tallies.items()
        }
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
    means = _means(network, nodes)
    values = {}
    for quantity in quantities(network, metrics):
        node, job_class, metric = quantity
        if percentile := percentile_of(metric):
            holder = _holder(network, nodes, node, job_class, percentile.of)
            value = holder.percentile(job_class, metric) if holder else math.nan
        else:
            value = means[quantity]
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
    """The node that knows a distribution. Nodes solved alone say nothing of the distribution of a sum over nodes."""
    if node != ALL:
        return nodes[node]
    visited = [name for name, answer in nodes.items() if job_class == ALL or job_class in answer.tallies]
    if len(visited) > 1:
        return None
    station_classes = network.stations[visited[0]].classes
    returns = any(station_class.routing for name, station_class in station_classes.items() if job_class in (ALL, name))
    return None if of == "response" and returns else nodes[visited[0]]


def _cdf(
    network: Network, nodes: Mapping[str, NodeAnswer], node: str, job_class: str, of: str, points: Floats
) -> Floats:
    if holder := _holder(network, nodes, node, job_class, of):
        return holder.cdf(job_class, of, points)
    raise UnsupportedError("an approximation gives distributions only node by node; name a node, or simulate the model")


def _means(network: Network, nodes: Mapping[str, NodeAnswer]) -> dict[Quantity, float]:
    members: dict[tuple[str, str], list[tuple[int, Tally]]] = defaultdict(list)
    servers = {name: len(network.stations[name].servers) for name in nodes}
    for name, node in nodes.items():
        for job_class, tally in node.tallies.items():
            for key in {(name, job_class), (name, ALL), (ALL, job_class), (ALL, ALL)}:
                members[key].append((servers[name], tally))
    operative = {name: count * nodes[name].availability if count else 0.0 for name, count in servers.items()}
    operative[ALL], servers[ALL] = math.fsum(operative.values()), sum(servers.values())
    means: dict[Quantity, float] = {}
    for (name, job_class), counted in members.items():
        rows = _job_rows([tally for _, tally in counted], whole_network=name == ALL) | {
            "utilisation": _ratio(math.fsum(tally.serving for count, tally in counted if count), servers[name]),
            "blocked": 0.0,
            "availability": _ratio(operative[name], servers[name]),
        }
        means |= {Quantity(name, job_class, metric): value for metric, value in rows.items()}
    return means


def _job_rows(tallies: Sequence[Tally], whole_network: bool) -> dict[str, float]:
    passages = (tally.of_network if whole_network else tally.at_node for tally in tallies)
    rates = Passage(*map(math.fsum, zip(*passages, strict=True)))
    jobs, queue = math.fsum(tally.jobs for tally in tallies), math.fsum(tally.queue for tally in tallies)
    return {
        "mean_jobs": jobs,
        "mean_queue": queue,
        "mean_response": _ratio(jobs, rates.admitted),
        "mean_wait": _ratio(queue, rates.admitted),
        "throughput": rates.completed,
        "loss_probability": _ratio(rates.lost, rates.offered),
        "batch_loss_probability": _ratio(rates.cut_batches, rates.batches),
    }


def _ratio(amount: float, whole: float) -> float:
    return amount / whole if whole > 0 else math.nan
