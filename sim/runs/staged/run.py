"""A staged run, which advances round by round until it has its length or its precision, or the user stops it."""

import math
from concurrent.futures import Executor

from queuecheck.model.errors import UnstableError
from queuecheck.sim.runs.growth import observed_overload, require_room
from queuecheck.sim.runs.plan import WORTH_PROCESSES, plan_run
from queuecheck.sim.runs.progress import Report
from queuecheck.sim.runs.request import RunRequest
from queuecheck.sim.runs.staged.dispatch import Dispatcher
from queuecheck.sim.runs.staged.history import History
from queuecheck.sim.runs.staged.observer import Observer
from queuecheck.sim.runs.staged.output import Output

# Aiming past the precision saves looks. Each look is a chance to stop on a variance that is low by luck.
_MARGIN = 1.2
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 2.0


class StagedRun:
    def __init__(self, request: RunRequest) -> None:
        plan = plan_run(request.model, request.options, request.trace)
        self.opener, self.precision, self.steady = request.opener(plan.engine), plan.precision, plan.warms_up
        self.most_workers = plan.replications if plan.events > WORTH_PROCESSES else 1
        exact = plan.timeline and plan.events <= 1_000_000
        meter = request.meter(from_empty=not plan.warms_up, timeline=plan.timeline, exact_bins=exact)
        self.observer, self.ratios = Observer(meter, plan, self.opener, request.trace), request.ratios(meter)
        self.targets = [] if plan.jobless else request.targets(plan.precision)
        self._history = History.empty(self.observer)
        self._standing = ""

    def finish(self, executor: Executor, report: Report) -> Output:
        precision, dispatcher = self.observer.plan.precision, Dispatcher(self.observer, executor)
        goal = math.ldexp(1.0, -self._history.merges_left) if precision else 1.0
        while True:
            while not self._history.reached(goal):
                self._history = self._history.advanced(goal, dispatcher)
                self._require_no_growth()
                report(self._history.share / min(goal, 1.0), self._words())
            output = self._look(executor)
            if not precision or self._is_spent():
                return output
            width = output.widest(self.targets)[0]
            if width <= precision and not output.reasons_to_distrust:
                return output
            growth = min(max(_MARGIN * (width / precision) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
            goal = self._history.share * (_MOST_GROWTH if output.reasons_to_distrust else growth)
            self._standing = f", ±{width:.1%} of ±{100 * precision:g}%" if math.isfinite(width) else ""

    def so_far(self) -> Output | None:
        return self._output() if self._history.stages > self.observer.plan.warms_up else None

    def _look(self, executor: Executor) -> Output:
        """What the run shows at one of its goals. A run for rare events does its own work here."""
        return self._output()

    def _is_spent(self) -> bool:
        return self._history.reached(1.0)

    def _output(self) -> Output:
        return Output(self._history, self.ratios, self._history.stages)

    def _words(self) -> str:
        plan = self.observer.plan
        done = self._history.share * plan.length
        return f"{done:,.0f} jobs{self._standing}" if plan.by == "arrivals" else f"time {done:.4g}"

    def _require_no_growth(self) -> None:
        history, plan, meter = self._history, self.observer.plan, self.observer.meter
        sums = history.sums[:, :, : meter.columns.of_visits.start]
        require_room(meter.columns, sums.sum(axis=1) * (plan.groups / plan.replications))
        # A user's process may yet add servers, or turn jobs away.
        if plan.warms_up and not self.observer.opener.processes:
            sums = sums[:, plan.sub_batches_per_stage : int(history.position)] * (plan.groups / plan.replications)
            if overload := observed_overload(meter.model, meter.columns, sums):
                raise UnstableError(overload)
