"""Every mean as the ratio of two sums of columns: the one place where the simulators' metrics are defined."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.results.metrics import Model, Quantity
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally, NodeTally
from queuecheck.sim.statistics.columns import TIME, Columns, Finished
from queuecheck.sim.statistics.sums import Terms, WeightedSums

_REFUSED = (ClassTally.OUTSIDE_REFUSED, ClassTally.ROUTED_REFUSED)


@dataclass(frozen=True)
class Ratios:
    quantities: tuple[Quantity, ...]
    above: WeightedSums
    below: WeightedSums

    @classmethod
    def of(cls, model: Model, columns: Columns, quantities: Sequence[Quantity]) -> "Ratios":
        servers = server_counts(model)
        parts = [_ratio(columns, servers, quantity) for quantity in quantities]
        return cls(
            tuple(quantities),
            WeightedSums.of([above for above, _ in parts]),
            WeightedSums.of([below for _, below in parts]),
        )

    def __call__(self, sums: Floats) -> Floats:
        """From rows of columns to rows of quantities; NaN where nothing was seen to divide by."""
        below = self.below(sums)
        return self.above(sums) / np.where(below > 0, below, np.nan)


def server_counts(model: Model) -> dict[str, int]:
    """At each node that has counted servers and that jobs reach."""
    if isinstance(model, SlottedQueue):
        return {model.node_name: model.node.servers}
    return {
        name: len(station.servers) for name, station in model.stations.items() if station.servers and station.classes
    }


def _ratio(columns: Columns, servers: dict[str, int], quantity: Quantity) -> tuple[Terms, Terms]:
    node, job_class, metric = quantity
    indices, inside = columns.station_classes_at[node, job_class], node != ALL

    def total(*tallies: ClassTally, weight: float = 1.0) -> Terms:
        return [(columns.station_class(tally, index), weight) for tally in tallies for index in indices]

    def ended(tally: Finished) -> Terms:
        return [(columns.finished(tally, key), 1.0) for key in columns.response_keys_at((node, job_class))]

    def and_routed(outside: ClassTally, routed: ClassTally, weight: float = 1.0) -> Terms:
        return total(outside, routed, weight=weight) if inside else total(outside, weight=weight)

    time = [(TIME, 1.0)]
    match metric:
        case "mean_jobs":
            return total(ClassTally.JOBS), time
        case "mean_queue":
            return total(ClassTally.QUEUE), time
        case "throughput":
            return total(ClassTally.COMPLETED if inside else ClassTally.EXITED), time
        case "loss_probability":
            return total(*_REFUSED, ClassTally.ABORTED), and_routed(ClassTally.OUTSIDE_JOBS, ClassTally.ROUTED)
        case "batch_loss_probability":
            cut = and_routed(ClassTally.OUTSIDE_BATCHES_CUT, ClassTally.ROUTED_REFUSED)
            return cut, and_routed(ClassTally.OUTSIDE_BATCHES, ClassTally.ROUTED)
        case "mean_response" | "mean_wait" if columns.from_empty:
            return ended(Finished.RESPONSE if metric == "mean_response" else Finished.WAIT), ended(Finished.COUNT)
        case "mean_response" | "mean_wait":
            # Little's law: it needs no clock for each job, and lets the controls on the queue serve the response too.
            admitted = and_routed(ClassTally.OUTSIDE_JOBS, ClassTally.ROUTED) + and_routed(*_REFUSED, weight=-1.0)
            return total(ClassTally.JOBS if metric == "mean_response" else ClassTally.QUEUE), admitted
    nodes = [node] if inside else list(servers)
    server_time = [(TIME, float(sum(servers[name] for name in nodes)))]
    if metric == "availability":
        return [
            (columns.node(NodeTally.OPERATIVE, columns.layout.node_index[name]), 1.0) for name in nodes
        ], server_time
    indices = [index for index in indices if columns.layout.station_classes[index][0] in servers]
    return total(ClassTally.BUSY if metric == "utilisation" else ClassTally.BLOCKED), server_time
