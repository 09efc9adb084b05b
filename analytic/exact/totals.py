"""The long-run averages and rates from which every mean of a model follows."""

from dataclasses import dataclass
from enum import IntEnum, auto

import numpy as np
from numpy.typing import NDArray


class Tally(IntEnum):
    """What is kept for each node and class: four time averages, then rates."""

    JOBS = 0
    QUEUE = auto()
    BUSY = auto()
    """Servers that serve."""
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

    tallies: NDArray[np.float64]
    """By tally, node and class."""
    servers: NDArray[np.float64]
    """By node; 0 if unlimited."""
    operative: NDArray[np.float64]

    @classmethod
    def zeros(cls, servers: list[int], classes: int) -> "Totals":
        """With every server operative."""
        return cls(np.zeros((len(Tally), len(servers), classes)), np.array(servers, float), np.array(servers, float))

    def add_routed(self, node: int, job_class: int, coming: float = 0.0, going: float = 0.0) -> None:
        """Set a node's rates to those across the network's border plus routed jobs, none of which is refused."""
        routed = {Tally.COMPLETED: going, Tally.CUT: 0.0}
        for own, whole in FOR_NETWORK.items():
            self.tallies[own, node, job_class] = self.tallies[whole, node, job_class] + routed.get(own, coming)

    def total(self, tally: Tally, node: int | None, job_class: int | None) -> float:
        table = self.tallies[FOR_NETWORK.get(tally, tally)] if node is None else self.tallies[tally, node : node + 1]
        return float(table.sum() if job_class is None else table[:, job_class].sum())

    def mean(self, metric: str, node: int | None, job_class: int | None) -> float | None:
        """None where the metric is a ratio to something that never happens."""
        nodes = slice(None) if node is None else slice(node, node + 1)
        if metric == "availability":
            return float(self.operative[nodes].sum() / self.servers[nodes].sum())
        tally, per = _RATIOS[metric]
        if tally in (Tally.BUSY, Tally.BLOCKED):
            whole = float(self.servers[nodes].sum())
        else:
            whole = 1.0 if per is None else self.total(per, node, job_class)
        return self.total(tally, node, job_class) / whole if whole > 0 else None


_RATIOS: dict[str, tuple[Tally, Tally | None]] = {
    "mean_jobs": (Tally.JOBS, None),
    "mean_queue": (Tally.QUEUE, None),
    "mean_response": (Tally.JOBS, Tally.ADMITTED),
    "mean_wait": (Tally.QUEUE, Tally.ADMITTED),
    "throughput": (Tally.COMPLETED, None),
    "utilisation": (Tally.BUSY, None),
    "blocked": (Tally.BLOCKED, None),
    "loss_probability": (Tally.LOST, Tally.OFFERED),
    "batch_loss_probability": (Tally.CUT, Tally.BATCHES),
}
