"""A run, which advances round by round until it has its length or its precision, or the user stops it."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.engines.replication import runaway_queue
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.runs.history import History
from queuecheck.sim.runs.observer import Observer, Traveller
from queuecheck.sim.runs.output import Output
from queuecheck.sim.runs.progress import Report
from queuecheck.sim.statistics.columns import TIME
from queuecheck.sim.statistics.ratios import Ratios

# Aiming past the precision saves looks. Each look is a chance to stop on a variance that is low by luck.
_MARGIN = 1.2
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0
_ROOM, _LEAST_ROOM_PER_REPLICATION = 2_000_000, 250_000  # jobs
_COMING = (ClassTally.OUTSIDE_JOBS, ClassTally.ROUTED)
_GOING = (ClassTally.OUTSIDE_REFUSED, ClassTally.ROUTED_REFUSED, ClassTally.ABORTED, ClassTally.COMPLETED)


@dataclass
class SimulationRun:
    observer: Observer
    ratios: Ratios
    targets: Sequence[Quantity]

    def __post_init__(self) -> None:
        self._history = History.empty(self.observer)
        self._travellers = [Traveller(number) for number in range(self.observer.plan.replications)]
        self._standing = ""

    def finish(self, executor: Executor, report: Report) -> Output:
        precision = self.observer.plan.precision
        goal = math.ldexp(1.0, -self._history.merges_left) if precision else 1.0
        while True:
            while not self._history.reached(goal):
                self._history = self._history.advanced(goal, self._travellers, executor)
                _require_room(self._history)
                report(self._history.share / min(goal, 1.0), self._words())
            output = self.so_far()
            if not precision or self._history.reached(1.0):
                return output
            width = output.widest(self.targets)[0]
            if width <= precision and not output.reasons_to_distrust:
                return output
            growth = min(max(_MARGIN * (width / precision) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
            goal = self._history.share * (_MOST_GROWTH if output.reasons_to_distrust else growth)
            self._standing = f", ±{width:.1%} of ±{100 * precision:g}%" if math.isfinite(width) else ""

    @property
    def has_results(self) -> bool:
        return self._history.stages > self.observer.plan.warms_up

    def so_far(self) -> Output:
        return Output(self._history, self.ratios, self._history.stages)

    def _words(self) -> str:
        plan = self.observer.plan
        done = self._history.share * plan.length
        return f"{done:,.0f} jobs{self._standing}" if plan.by == "arrivals" else f"time {done:.4g}"


def _require_room(history: History) -> None:
    """A queue that runs away does so in every replication, and together they could fill the memory."""
    columns, plan = history.observer.columns, history.observer.plan
    totals = history.sums[:, :, : columns.first_control].sum(axis=1) * (plan.groups / plan.replications)
    present = np.zeros((len(totals), len(columns.layout.station_classes)))
    for tally in (*_COMING, *_GOING):
        present += totals[:, columns.of_tally(tally)] * (1 if tally in _COMING else -1)
    most = max(_ROOM // len(totals), _LEAST_ROOM_PER_REPLICATION)
    if present.sum() > most * len(totals):
        replication = int(present.sum(axis=1).argmax())
        jobs = {
            node: present[replication, columns.station_classes_at[node, ALL]].sum()
            for node, _ in columns.layout.station_classes
        }
        fullest = max(jobs, key=jobs.__getitem__)
        raise runaway_queue(fullest, round(jobs[fullest]), totals[replication, TIME], most)
