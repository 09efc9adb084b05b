"""Advance a run round by round, until it has its length or its precision, or the user stops it."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

from queuecheck.model.metrics import Quantity
from queuecheck.sim.estimates import Estimates
from queuecheck.sim.history import History
from queuecheck.sim.observer import Observer, Path
from queuecheck.sim.output import Output
from queuecheck.sim.progress import Report
from queuecheck.sim.ratios import Ratios

# Aiming past the precision saves looks. Each look is a chance to stop on a variance that is low by luck.
_MARGIN = 1.2
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0


@dataclass
class Run:
    observer: Observer
    ratios: Ratios
    targets: Sequence[Quantity]

    def __post_init__(self) -> None:
        self._history = History.empty(self.observer)
        self._paths = [Path(number) for number in range(self.observer.plan.streams)]
        self._standing = ""

    def finish(self, executor: Executor, report: Report) -> Output:
        precision = self.observer.plan.precision
        goal = math.ldexp(1.0, -self._history.merges_left) if precision else 1.0
        while True:
            while not self._history.reached(goal):
                self._history = self._history.advanced(goal, self._paths, executor)
                report(self._history.share / min(goal, 1.0), self._words())
            output = self.so_far()
            if not precision or self._history.reached(1.0):
                return output
            width = output.widest(self.targets)[0]
            if width <= precision and not output.doubts:
                return output
            growth = min(max(_MARGIN * (width / precision) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
            goal = self._history.share * (_MOST_GROWTH if output.doubts else growth)
            self._standing = f", ±{width:.1%} of ±{100 * precision:g}%" if math.isfinite(width) else ""

    @property
    def has_results(self) -> bool:
        return self._history.steps > self.observer.plan.warms_up

    def so_far(self) -> Output:
        return Output(Estimates(self._history, self.ratios, self._history.steps))

    def _words(self) -> str:
        plan = self.observer.plan
        done = self._history.share * plan.length
        return f"{done:,.0f} jobs{self._standing}" if plan.by == "arrivals" else f"time {done:.4g}"
