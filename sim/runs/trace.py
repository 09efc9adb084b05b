"""What is made of the trace: a table for the user, and the times of finished visits in a run from empty."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats, Integers
from queuecheck.sim.engines.tallies import Layout, Outcome
from queuecheck.sim.statistics.columns import Columns, Finished

Visits = NDArray[np.void]


def trace_table(layout: Layout, replications: Sequence[Visits]) -> pd.DataFrame:
    """One row for each visit, by replication and job, and for each job in the order of its visits."""
    ordered = [visits[np.argsort(visits["job"], kind="stable")] for visits in replications]
    visits = np.concatenate(ordered)
    nodes, classes = (
        np.array(names, dtype=object)[visits["station_class"]] for names in zip(*layout.station_classes, strict=True)
    )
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


@dataclass
class Journeys:
    """The jobs that have finished a visit and are still in the network, with their waits so far."""

    jobs: Integers = field(default_factory=lambda: np.empty(0, np.int64))
    waits: Floats = field(default_factory=lambda: np.empty(0))

    def finished_sums(self, columns: Columns, visits: Visits, clock: Floats) -> Floats:
        """The `Finished` columns for sub-batches that end at `clock`, in which these `visits` ended."""
        layout, outcomes = columns.layout, visits["outcome"]
        admitted = (outcomes != Outcome.REFUSED) & (outcomes != Outcome.DROPPED)
        stays = visits[admitted]
        responses = stays["left"] - stays["arrived"]
        waits = responses - stays["served"]
        waits[waits <= 1e-14 * stays["left"]] = 0.0  # the rounding of the clock
        jobs, position = np.unique(np.concatenate([self.jobs, stays["job"]]), return_inverse=True)
        so_far = np.bincount(position, np.concatenate([self.waits, waits]), len(jobs)).astype(float)
        last = visits[(outcomes != Outcome.MOVED) & np.isin(visits["job"], jobs)]
        leaving = jobs.searchsorted(last["job"])
        self.jobs, self.waits = np.delete(jobs, leaving), np.delete(so_far, leaving)

        class_keys = len(layout.station_classes) + np.array(
            [layout.classes.index(name) for _, name in layout.station_classes]
        )
        keys = np.concatenate([stays["station_class"], class_keys[last["station_class"]]])
        sub_batches = clock.searchsorted(np.concatenate([stays["left"], last["left"]])).clip(max=len(clock) - 1)
        amounts = {
            Finished.COUNT: np.ones(len(keys)),
            Finished.RESPONSE: np.concatenate([responses, last["left"] - last["entered"]]),
            Finished.WAIT: np.concatenate([waits, so_far[leaving]]),
        }
        cells, shape = sub_batches * columns.response_keys + keys, (len(clock), columns.response_keys)
        sums = [np.bincount(cells, amounts[tally], shape[0] * shape[1]).reshape(shape) for tally in Finished]
        return np.hstack(sums, dtype=float)
