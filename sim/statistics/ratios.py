"""Every mean as the ratio of two sums of columns: the one place where the simulators' metrics are defined."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, Quantity, threshold_of
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.tallies import ClassTally, NetworkTally, NodeTally
from queuecheck.sim.statistics.columns import TIME, Columns, Finished, Limit, Scope
from queuecheck.sim.statistics.intervals import Interval
from queuecheck.sim.statistics.sums import Terms, WeightedSums


@dataclass(frozen=True)
class Ratios:
    quantities: tuple[Quantity, ...]
    above: WeightedSums
    below: WeightedSums

    @classmethod
    def of(cls, model: Model, columns: Columns, quantities: Sequence[Quantity], processes: bool = False) -> "Ratios":
        """With a user's `processes`, the number of servers on duty can change anywhere."""
        on_duty, mixed = _on_duty(model, columns, processes), _mixed_classes(model, columns)
        # The queue of such a class is known only as its visits end, which would put it in the wrong span of time.
        unknown = {Quantity(ALL, name, "mean_queue") for name in mixed if columns.from_empty}
        quantities = [quantity for quantity in quantities if quantity not in unknown]
        parts = [
            _Terms(columns, quantity[:2], quantity.job_class in mixed).ratio(quantity.metric, on_duty)
            for quantity in quantities
        ]
        above, below = (WeightedSums.of([part[side] for part in parts]) for side in (0, 1))
        return cls(tuple(quantities), above, below)

    def __call__(self, sums: Floats) -> Floats:
        """From rows of columns to rows of quantities; NaN where nothing was seen to divide by."""
        below = self.below(sums)
        return self.above(sums) / np.where(below > 0, below, np.nan)

    def as_reported(self, found: dict[Quantity, Interval]) -> dict[Quantity, Interval]:
        """A share in time is estimated as the share that is late, which is the rare one that long queues raise."""
        late = {row: found[row] for row in self.quantities if threshold_of(row.metric)}
        return found | {row: (1 - value, 1 - high, 1 - low) for row, (value, low, high) in late.items()}

    def by_quantity(self, left_out: Floats) -> dict[Quantity, Floats]:
        """From a column for each quantity. A share within a limit is measured by those that are late."""
        found = zip(self.quantities, left_out.T, strict=True)
        return {row: 1 - values if threshold_of(row.metric) else values for row, values in found}


def limit_of(metric: str) -> Limit | None:
    """For a metric that counts the jobs that are late. A job that waits at all is late for a limit of 0."""
    return ("wait", 0.0) if metric == "wait_probability" else threshold_of(metric)


def is_share(metric: str) -> bool:
    of_servers = metric in ("utilisation", "availability", "blocked", "starved")
    return of_servers or metric.endswith("_probability") or bool(threshold_of(metric))


def server_counts(model: Model) -> dict[str, int]:
    """At each node that has counted servers and that jobs reach."""
    if isinstance(model, SlottedQueue):
        return {model.node_name: model.node.servers}
    return {
        name: len(station.servers) for name, station in model.stations.items() if station.servers and station.classes
    }


def _on_duty(model: Model, columns: Columns, processes: bool) -> dict[str, tuple[int, float]]:
    """For each node with counted servers, the term for the time of those on duty."""
    shifts = {name for name, at in model.stations.items() if at.shifts} if isinstance(model, Network) else set()
    return {
        node: (columns.node(NodeTally.ON_DUTY, columns.layout.node_index[node]), 1.0)
        if processes or node in shifts
        else (TIME, count)
        for node, count in server_counts(model).items()
    }


def _mixed_classes(model: Model, columns: Columns) -> set[str]:
    """The classes that jobs switch into or out of, so that those present are not those that entered in them."""
    stays = model.stays if isinstance(model, Network) and columns.layout.follows_jobs else ()
    pairs = {(stay.entry_class, stay.at.job_class) for stay in stays}
    return {name for pair in pairs if pair[0] != pair[1] for name in pair}


def _less(terms: Terms) -> Terms:
    return [(column, -weight) for column, weight in terms]


@dataclass(frozen=True)
class _Terms:
    """The sums for one scope."""

    columns: Columns
    scope: Scope
    mixed: bool
    """Whether jobs switch into or out of its class."""

    def ratio(self, metric: str, on_duty: dict[str, tuple[int, float]]) -> tuple[Terms, Terms]:
        time, columns = [(TIME, 1.0)], self.columns
        if limit := limit_of(metric):
            keys = columns.timing_keys_at(self.scope)
            late, in_time = ([(columns.timed(limit, is_late, key), 1.0) for key in keys] for is_late in (True, False))
            return late, late + in_time
        match metric:
            case "mean_jobs":
                return self._either(ClassTally.JOBS, NetworkTally.JOBS), time
            case "mean_queue":
                # The class in which a job entered is known only when its visit ends.
                by_entry = self._followed and self.mixed
                return self._network(NetworkTally.DELAY) if by_entry else self._total(ClassTally.QUEUE), time
            case "throughput":
                leaving = ClassTally.COMPLETED if self._at_node else ClassTally.EXITED
                return self._either(leaving, NetworkTally.EXITED), time
            case "loss_probability":
                return self._lost(), self._offered()
            case "abandon_probability":
                gave_up = self._either(ClassTally.ABANDONED, NetworkTally.ABANDONED)
                return self._ended(Finished.ABANDONED) if columns.by_arrival else gave_up, self._offered()
            case "batch_loss_probability":
                cut = self._either(ClassTally.OUTSIDE_BATCHES_CUT, NetworkTally.BATCHES_CUT)
                batches = self._either(ClassTally.OUTSIDE_BATCHES, NetworkTally.BATCHES)
                return cut + self._routed(ClassTally.ROUTED_REFUSED), batches + self._routed(ClassTally.ROUTED)
            case "mean_response" | "mean_wait" if columns.from_empty:
                total = Finished.RESPONSE if metric == "mean_response" else Finished.WAIT
                return self._ended(total), self._ended(Finished.COUNT)
            case "mean_response" | "mean_wait":
                # Little's law: it needs no clock for each job, and the queue's control variates serve the time too.
                jobs, _ = self.ratio("mean_jobs" if metric == "mean_response" else "mean_queue", on_duty)
                return jobs, self._offered() + _less(self._refused())
        nodes = [self.scope[0]] if self._at_node else list(on_duty)
        return self._of_servers(metric, nodes), [on_duty[node] for node in nodes]

    def _of_servers(self, metric: str, nodes: Collection[str]) -> Terms:
        columns, scopes = self.columns, [(node, self.scope[1]) for node in nodes]
        operative = [(columns.node(NodeTally.OPERATIVE, columns.layout.node_index[node]), 1.0) for node in nodes]
        indices = [index for scope in scopes for index in columns.station_classes_at.get(scope, ())]
        busy, blocked = (
            [(columns.station_class(tally, index), 1.0) for index in indices]
            for tally in (ClassTally.BUSY, ClassTally.BLOCKED)
        )
        starved = operative + _less(busy + blocked)
        return {"availability": operative, "utilisation": busy, "blocked": blocked, "starved": starved}[metric]

    def _offered(self) -> Terms:
        if self.columns.by_arrival:
            return self._ended(Finished.COUNT) + self._refused()
        return self._either(ClassTally.OUTSIDE_JOBS, NetworkTally.OFFERED) + self._routed(ClassTally.ROUTED)

    def _refused(self) -> Terms:
        if self.columns.by_arrival and not self._followed:
            return self._ended(Finished.REFUSED)
        return self._either(ClassTally.OUTSIDE_REFUSED, NetworkTally.REFUSED) + self._routed(ClassTally.ROUTED_REFUSED)

    def _lost(self) -> Terms:
        if self.columns.by_arrival:
            return self._refused() + self._ended(Finished.LOST)
        if self._followed:
            return self._refused() + self._network(NetworkTally.LOST)
        refused = self._total(ClassTally.OUTSIDE_REFUSED) + self._total(ClassTally.ROUTED_REFUSED)
        return refused + self._total(ClassTally.ABORTED) + self._total(ClassTally.ABANDONED)

    @property
    def _at_node(self) -> bool:
        return self.scope[0] != ALL

    @property
    def _followed(self) -> bool:
        return not self._at_node and self.columns.layout.follows_jobs

    def _total(self, tally: ClassTally) -> Terms:
        return [(self.columns.station_class(tally, i), 1.0) for i in self.columns.station_classes_at[self.scope]]

    def _network(self, tally: NetworkTally) -> Terms:
        return [(self.columns.network(tally, index), 1.0) for index in self.columns.classes_in(self.scope[1])]

    def _either(self, of_nodes: ClassTally, of_network: NetworkTally) -> Terms:
        return self._network(of_network) if self._followed else self._total(of_nodes)

    def _routed(self, tally: ClassTally) -> Terms:
        """Jobs that move between nodes are new to a node, but not to the network."""
        return self._total(tally) if self._at_node else []

    def _ended(self, tally: Finished) -> Terms:
        return [(self.columns.finished(tally, key), 1.0) for key in self.columns.timing_keys_at(self.scope)]
