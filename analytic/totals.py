"""The long-run averages and rates from which every mean of a model follows."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import MEANS, SHARES, Model, Quantity, quantities
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL


class Tally(IntEnum):
    """What is kept for each node and class: four time averages, then rates."""

    JOBS = 0
    QUEUE = auto()
    BUSY = auto()
    """Servers that serve; 0 where they are unlimited."""
    BLOCKED = auto()
    """Servers held up by a full node."""
    OFFERED = auto()
    ADMITTED = auto()
    LOST = auto()
    COMPLETED = auto()
    BATCHES = auto()
    """Offered; a routed job is a batch of one."""
    CUT = auto()
    """Batches that lose a job on arrival."""
    ABANDONED = auto()
    """Jobs that give up; they are among the lost."""
    OUTSIDE = auto()
    """As OFFERED, from outside only; the next four likewise match the four above."""
    ENTERED = auto()
    EXITED = auto()
    OUTSIDE_BATCHES = auto()
    OUTSIDE_CUT = auto()


FOR_NETWORK = {
    Tally.OFFERED: Tally.OUTSIDE,
    Tally.ADMITTED: Tally.ENTERED,
    Tally.COMPLETED: Tally.EXITED,
    Tally.BATCHES: Tally.OUTSIDE_BATCHES,
    Tally.CUT: Tally.OUTSIDE_CUT,
}


@dataclass(frozen=True)
class Totals:
    """The nodes are those that jobs reach, in the order listed. None stands for all nodes or all classes."""

    tallies: Floats
    """By tally, node and class."""
    servers: Floats
    """By node; 0 if unlimited."""
    operative: Floats
    waited: Floats
    """By node and class, the rate of admitted jobs whose service does not begin at once; NaN until it is known."""
    by_entry: Floats | None = None
    """Where classes switch: the network's tallies, summed over the nodes, by the class in which the jobs entered."""
    network: Floats | None = None
    """The same for all classes, where jobs that a node loses may stay in the network."""
    floors: Floats | None = None
    """For each tally, the least positive amount that a solver's error leaves known."""

    @classmethod
    def zeros(cls, servers: list[int], classes: int) -> "Totals":
        """With every server operative."""
        shape, counts = (len(servers), classes), np.array(servers, float)
        return cls(np.zeros((len(Tally), *shape)), counts, counts.copy(), np.full(shape, np.nan))

    @classmethod
    def of(cls, network: Network) -> "Totals":
        """Zeros for the nodes that jobs reach, by the network's classes."""
        servers = [len(station.servers) for station in network.stations.values() if station.classes]
        return cls.zeros(servers, len(network.class_names))

    def add_routed(self, node: int, job_class: int, coming: float = 0.0, going: float = 0.0) -> None:
        """Set a node's rates to those across the network's border plus routed jobs, none of which is refused."""
        routed = {Tally.COMPLETED: going, Tally.CUT: 0.0}
        for own, whole in FOR_NETWORK.items():
            self.tallies[own, node, job_class] = self.tallies[whole, node, job_class] + routed.get(own, coming)

    def total(self, tally: Tally, node: int | None, job_class: int | None) -> float:
        if node is None and job_class is not None and self.by_entry is not None:
            return float(self.by_entry[FOR_NETWORK.get(tally, tally), job_class])
        if node is None and job_class is None and self.network is not None:
            return float(self.network[FOR_NETWORK.get(tally, tally)])
        table = self.tallies[FOR_NETWORK.get(tally, tally)] if node is None else self.tallies[tally, node : node + 1]
        return float(table.sum() if job_class is None else table[:, job_class].sum())

    def mean(self, metric: str, node: int | None, job_class: int | None) -> float | None:
        """None where the metric is a ratio to something that never happens, or rests on a tally that is NaN."""
        nodes, tally = slice(None) if node is None else slice(node, node + 1), Tally.BUSY
        if metric == "availability":
            amount, whole = float(self.operative[nodes].sum()), float(self.servers[nodes].sum())
        elif metric == "starved":
            whole, held = (
                float(self.servers[nodes].sum()),
                float(self.tallies[[Tally.BUSY, Tally.BLOCKED], nodes].sum()),
            )
            amount = float(self.operative[nodes].sum()) - held
            amount = 0.0 if abs(amount) < 1e-12 * whole else amount
        elif metric == "wait_probability":
            admitted = self.tallies[tally := Tally.ADMITTED, nodes]
            waited, classes = (
                np.where(admitted > 0, self.waited[nodes], 0),
                slice(None) if job_class is None else job_class,
            )
            amount, whole = float(waited[:, classes].sum()), float(admitted[:, classes].sum())
        else:
            tally, per = _RATIOS[metric]
            amount, whole = self.total(tally, node, job_class), 1.0 if per is None else self.total(per, node, job_class)
            whole = float(self.servers[nodes].sum()) if tally in (Tally.BUSY, Tally.BLOCKED) else whole
        unknown = math.isnan(amount) or (self.floors is not None and 0 < amount < self.floors[tally])
        return amount / whole if whole > 0 and not unknown else None

    def means(self, model: Model, metrics: Iterable[str]) -> dict[Quantity, float]:
        """The rows of those `metrics` that are means, where they are known."""
        nodes, classes = numbering(model)
        rows = quantities(model, [metric for metric in metrics if metric in MEANS or metric in SHARES])
        values = {row: self.mean(row.metric, nodes.get(row.node), classes.get(row.job_class)) for row in rows}
        return {row: value for row, value in values.items() if value is not None}


def numbering(model: Model) -> tuple[dict[str, int], dict[str, int]]:
    """The numbers that `Totals` gives the nodes and the classes of a model. `all` has none."""
    if isinstance(model, SlottedQueue):
        return {model.node_name: 0}, {}
    nodes = (name for name, station in model.stations.items() if station.classes)
    classes = {name: job_class for job_class, name in enumerate(model.class_names) if name != ALL}
    return {name: node for node, name in enumerate(nodes)}, classes


_RATIOS: dict[str, tuple[Tally, Tally | None]] = {
    "mean_jobs": (Tally.JOBS, None),
    "mean_queue": (Tally.QUEUE, None),
    "mean_response": (Tally.JOBS, Tally.ADMITTED),
    "mean_wait": (Tally.QUEUE, Tally.ADMITTED),
    "throughput": (Tally.COMPLETED, None),
    "utilisation": (Tally.BUSY, None),
    "blocked": (Tally.BLOCKED, None),
    "loss_probability": (Tally.LOST, Tally.OFFERED),
    "abandon_probability": (Tally.ABANDONED, Tally.OFFERED),
    "batch_loss_probability": (Tally.CUT, Tally.BATCHES),
}
