"""What is made of the trace: a table for the user, and the sums over finished visits in a run from empty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats, Integers
from queuecheck.sim.engines.tallies import Layout, Outcome
from queuecheck.sim.statistics.columns import Columns, Finished

Visits = NDArray[np.void]
Flags = NDArray[np.bool_]


def trace_table(layout: Layout, replications: Sequence[Visits]) -> pd.DataFrame:
    """One row for each visit, by replication and job, and for each job in the order of its visits."""
    visits = np.concatenate([visits[np.argsort(visits["job"], kind="stable")] for visits in replications])
    nodes, classes = np.array(layout.station_classes, dtype=object)[visits["station_class"]].T
    outcomes = np.array([outcome.name.lower() for outcome in Outcome], dtype=object)
    return pd.DataFrame(
        {
            "stream": np.repeat(np.arange(len(replications)), [len(each) for each in replications]),
            "job": visits["job"],
            "class": classes,
            "node": nodes,
            **{name: visits[name] for name in ("entered", "arrived", "started", "left", "served")},
            "outcome": outcomes[visits["outcome"]],
        }
    )


def was_admitted(visits: Visits) -> Flags:
    return np.asarray((visits["outcome"] != Outcome.REFUSED) & (visits["outcome"] != Outcome.DROPPED))


def delays(visits: Visits) -> Floats:
    """The time of each visit without service."""
    delay = visits["stayed"] - visits["served"]
    return np.where(delay > 1e-14 * visits["stayed"], delay, 0.0)


def add_finished(
    sums: Floats, columns: Columns, rows: Integers, keys: Integers, amounts: Mapping[Finished, Floats | Flags]
) -> None:
    """Add some visits' `amounts` to their `rows` of `sums`, under their timing `keys`."""
    count = columns.layout.timing_keys
    for tally, amount in amounts.items():
        first = columns.finished(tally)
        sums[:, first : first + count] += np.bincount(rows * count + keys, amount, len(sums) * count).reshape(-1, count)


@dataclass
class Journeys:
    """The jobs that have finished a visit and are still in the network, with their waits so far."""

    jobs: NDArray[np.inexact] = field(default_factory=lambda: np.empty(0))
    waits: Floats = field(default_factory=lambda: np.empty(0))

    def count_finished(self, sums: Floats, columns: Columns, visits: Visits, clock: Floats) -> None:
        """Add the `visits` to the rows of the segments in which they ended, which themselves end at `clock`."""
        admitted, waits, last = was_admitted(visits), delays(visits), ~np.isnan(visits["sojourn"])
        # A closed job keeps its number from one cycle to the next.
        names = visits["job"] + 1j * visits["entered"] if columns.layout.follows_jobs else visits["job"]
        jobs, position = np.unique(np.concatenate([self.jobs, names[admitted | last]]), return_inverse=True)
        so_far = np.bincount(position, np.concatenate([self.waits, waits[admitted | last]]), len(jobs)).astype(float)
        leaving = jobs.searchsorted(names[last])
        self.jobs, self.waits = np.delete(jobs, leaving), np.delete(so_far, leaving)

        rows = clock.searchsorted(visits["left"]).clip(max=len(clock) - 1)
        at_nodes = {Finished.COUNT: admitted, Finished.RESPONSE: visits["stayed"], Finished.WAIT: waits}
        add_finished(sums, columns, rows, visits["station_class"], at_nodes)
        whole = {Finished.COUNT: last[last], Finished.RESPONSE: visits["sojourn"][last], Finished.WAIT: so_far[leaving]}
        add_finished(
            sums, columns, rows[last], len(columns.layout.station_classes) + visits["entry_class"][last], whole
        )
