"""A run by windows, which adds replications or cycles until it has its length or its precision."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from queuecheck.model.errors import RequestError, UnstableError
from queuecheck.sim.runs.executors import run_tasks
from queuecheck.sim.runs.growth import observed_overload
from queuecheck.sim.runs.plan import WORTH_PROCESSES
from queuecheck.sim.runs.progress import Report
from queuecheck.sim.runs.request import RunRequest
from queuecheck.sim.runs.windows.observer import Observation, WindowObserver
from queuecheck.sim.runs.windows.output import WindowOutput
from queuecheck.sim.runs.windows.plan import FEWEST_REPLICATIONS, PARTS, plan_windows

_MOST_GROUPS, _FIRST_ROUND = 100, 4
_MOST_SUMS = 50_000_000
# Aiming past the precision saves looks. Each look is a chance to stop on a variance that is low by luck.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.2, 1.25, 8.0


class WindowRun:
    def __init__(self, request: RunRequest) -> None:
        self._plan = plan = plan_windows(request.model, request.options, request.trace)
        self.opener, self.precision, self.steady = request.opener(plan.engine), plan.precision, plan.cyclic
        exact = plan.certain and plan.events <= 1_000_000
        meter = request.meter(from_empty=True, timeline=plan.certain, exact_bins=exact, windows=len(plan.windows))
        self._observer = WindowObserver(meter, plan, self.opener, request.trace)
        self._ratios, self._targets = request.ratios(meter), request.targets(plan.precision)
        self._groups = min(
            _MOST_SUMS // (len(plan.windows) * meter.width * (PARTS if plan.cyclic else 1)), _MOST_GROUPS
        )
        if self._groups < min(FEWEST_REPLICATIONS, plan.replications):
            raise RequestError(f"{len(plan.windows):,} windows are too many for a network this large; give longer ones")
        self.most_workers = min(plan.replications, _MOST_GROUPS) if plan.events > WORTH_PROCESSES else 1
        self._found: WindowOutput | None = None
        self._standing = ""

    def so_far(self) -> WindowOutput | None:
        return self._found

    def finish(self, executor: Executor, report: Report) -> WindowOutput:
        plan = self._plan
        most = plan.cycles if plan.cyclic else plan.replications
        goal = min(1 if plan.cyclic else 2 * FEWEST_REPLICATIONS, most) if plan.precision else most
        while True:
            found = self._cycles(goal, executor, report) if plan.cyclic else self._replications(goal, executor, report)
            if goal >= most or not plan.precision:
                return found
            width = found.widest(self._targets)[0]
            if found.unfinished.any() or (width <= plan.precision and not found.reasons_to_distrust):
                return found
            least = 2.0 if plan.cyclic or found.reasons_to_distrust else _LEAST_GROWTH
            goal = min(math.ceil(goal * min(max(_MARGIN * (width / plan.precision) ** 2, least), _MOST_GROWTH)), most)
            self._standing = f", ±{width:.1%} of ±{100 * plan.precision:g}%" if math.isfinite(width) else ""

    def _replications(self, goal: int, executor: Executor, report: Report) -> WindowOutput:
        while (done := self._found.replications if self._found else 0) < goal:
            stop = min(done + self._plan.per_round if done else _FIRST_ROUND, goal)
            self._found = self._more(self._found, self._observer, stop, executor)
            report(self._found.replications / goal, f"{self._found.replications:,} replications{self._standing}")
        assert self._found
        return self._found

    def _cycles(self, cycles: int, executor: Executor, report: Report) -> WindowOutput:
        """All over again from the seed, because the warm-up must grow with the run."""
        observer, count, found = replace(self._observer, cycles=cycles), self._plan.replications, None
        for stop in (*range(_FIRST_ROUND, count, 14), count):
            found = self._more(found, observer, stop, executor)
            self._found = self._found or found
            report(stop / count, f"{stop * cycles * (PARTS + 1):,} cycles{self._standing}")
        assert found
        self._found, meter = found, observer.meter
        if not self.opener.processes and (
            load := observed_overload(meter.model, meter.columns, found.sums.sum(axis=2))
        ):
            raise UnstableError(load)
        return found

    def _more(
        self, before: WindowOutput | None, observer: WindowObserver, stop: int, executor: Executor
    ) -> WindowOutput:
        """With the replications up to `stop`. What there was is left as it was, so Ctrl-C can come at any time."""
        start = before.replications if before else 0
        tasks = [range(first, stop, self._groups) for first in range(start, min(start + self._groups, stop))]
        observer = replace(observer, hurried=before is not None and bool(before.unfinished.any()))
        seen = run_tasks(executor, WindowObserver.observe, observer, [(numbers,) for numbers in tasks])
        if before is None:
            empty, count = observer.empty(), len(self._plan.windows)
            sums = np.zeros((0, len(empty.sums) // count, count, observer.meter.width))
            before = WindowOutput(observer, self._ratios, 0, sums, np.zeros(count), empty.jobs, empty.times, {})
        return _added(before, stop, [numbers.start % self._groups for numbers in tasks], seen)


def _added(before: WindowOutput, replications: int, groups: Sequence[int], seen: Sequence[Observation]) -> WindowOutput:
    count, shape = max(len(before.sums), max(groups) + 1), before.sums.shape[1:]
    sums, recorded = np.zeros((count, *shape)), {}
    sums[: len(before.sums)] = before.sums
    for key in dict.fromkeys([*before.recorded, *(key for each in seen for key in each.recorded)]):
        recorded[key] = np.zeros((count, shape[1], 2))
        recorded[key][: len(before.sums)] = before.recorded.get(key, 0.0)
    jobs, times = before.jobs, before.times
    for group, each in zip(groups, seen, strict=True):
        sums[group] += each.sums.reshape(shape)
        jobs, times = jobs.plus(each.jobs.whole.in_batch(group)), times.plus(each.times.whole.in_batch(group))
        for key, own in each.recorded.items():
            recorded[key][group] += own.reshape(-1, shape[1], 2).sum(axis=0)
    return replace(
        before,
        replications=replications,
        sums=sums,
        unfinished=before.unfinished + sum(each.unfinished.reshape(-1, shape[1]).sum(axis=0) for each in seen),
        jobs=jobs,
        times=times,
        recorded=recorded,
        warm_up=before.warm_up + sum(each.warm_up for each in seen),
        traces=before.traces | {number: visits for each in seen for number, visits in each.traces.items()},
    )
