"""All that a run has observed so far, and how it advances by one round."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.sim.runs.plan import STAGES
from queuecheck.sim.runs.staged.dispatch import Dispatcher
from queuecheck.sim.runs.staged.observer import Leg, Observation, Observer
from queuecheck.sim.runs.trace import Visits
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import Scope
from queuecheck.sim.statistics.histograms import HistogramParts, by_batch
from queuecheck.sim.statistics.independent import RecordedSums


@dataclass(frozen=True)
class GroupHistory:
    jobs: HistogramParts
    times: HistogramParts
    trace: tuple[Visits, ...] = ()
    present: tuple[Visits, ...] = ()


@dataclass(frozen=True)
class History:
    """A round makes a new history and leaves the finished stages of the old one alone, so Ctrl-C can come any time."""

    observer: Observer
    sums: Floats
    """Shape (groups, sub-batches, columns)."""
    groups: tuple[GroupHistory, ...]
    merges_left: int
    position: float = 0.0
    """How many sub-batches each replication has run."""
    recorded: RecordedSums = field(default_factory=dict)
    """Each by group and sub-batch, like `sums`."""

    @classmethod
    def empty(cls, observer: Observer) -> "History":
        plan, meter = observer.plan, observer.meter
        sums = np.zeros((plan.groups, STAGES * plan.sub_batches_per_stage, meter.width))
        group = GroupHistory(HistogramParts((meter.no_jobs,)), HistogramParts((meter.no_times,)))
        return cls(observer, sums, (group,) * plan.groups, plan.merges)

    @property
    def stages(self) -> int:
        """Those that are finished."""
        return int(self.position // self.observer.plan.sub_batches_per_stage)

    @property
    def share(self) -> float:
        """Of the plan's full length, so far."""
        return self.position * self._sub_batch_share

    @property
    def _sub_batch_share(self) -> float:
        return math.ldexp(1 / self.sums.shape[1], -self.merges_left)

    def arrivals(self, stages: int) -> int:
        """The jobs from outside in so many stages from the start."""
        plan = self.observer.plan
        came = self.observer.meter.columns.arrivals(self.sums[:, : stages * plan.sub_batches_per_stage]).sum()
        return max(int(came) - plan.head_start * plan.replications, 0)

    def batches(self, stages: int) -> Batches:
        """What so many stages from the start hold, without the warm-up."""
        meter, histogram = self.observer.meter, partial(self._histogram, self._kept(stages))
        sums, processes = self.after_warm_up(self.sums, stages), bool(self.observer.opener.processes)
        return Batches(meter.model, meter.columns, sums, meter.controls, histogram, processes)

    def after_warm_up(self, sums: Floats, stages: int) -> Floats:
        """From sums by group and sub-batch to those of so many stages, by batch and sub-batch in the batch."""
        kept, shape = self._kept(stages), (self.observer.plan.sub_batches, sums.shape[2])
        return sums.reshape(len(sums), -1, *shape)[:, kept.start : kept.stop].reshape(-1, *shape)

    def _kept(self, stages: int) -> range:
        plan = self.observer.plan
        return range(plan.warms_up * plan.batches_per_stage, stages * plan.batches_per_stage)

    def _histogram(self, kept: range, of: str, scope: Scope, operative: int | None) -> tuple[Floats, Floats, Floats]:
        histograms = [(group.jobs if of == "jobs" else group.times).whole for group in self.groups]
        return by_batch(histograms, self.observer.meter.keys(of, scope, operative), kept)

    def reached(self, share: float) -> bool:
        return self.stages >= self._stage_for(share)

    def _stage_for(self, share: float) -> int:
        return math.ceil(math.ldexp(min(share, 1.0), self.merges_left) * STAGES - 1e-9)

    def advanced(self, goal: float, dispatcher: Dispatcher) -> "History":
        """One round on toward the first stage at or past `goal`, a share of the full length.

        Where each task starts again from the seed, it takes all the rounds up to the goal or the next merge.
        """
        if self.stages == STAGES:
            return self._merged()
        plan, positions = self.observer.plan, [self.position]
        last = min(self._stage_for(goal), STAGES) * plan.sub_batches_per_stage
        while len(positions) == 1 or (dispatcher.starts_again and positions[-1] < last):
            left = last - positions[-1]
            rounds = max(round(left * self._sub_batch_share / plan.round_share), 1)
            positions.append(float(last) if rounds == 1 else positions[-1] + left / rounds)
        legs = [self._legs(start, stop) for start, stop in pairwise(positions)]
        observations = dispatcher.observe(list(zip(*legs, strict=True)))
        groups = list(self.groups)
        for round_legs, seen in zip(legs, zip(*observations, strict=True), strict=True):
            self._add(groups, round_legs, seen)
        return replace(self, groups=tuple(groups), position=positions[-1])

    def _add(self, groups: list[GroupHistory], legs: Sequence[Leg], observations: Sequence[Observation]) -> None:
        for number, (leg, seen) in enumerate(zip(legs, observations, strict=True)):
            group, rows = number % len(groups), slice(leg.sub_batches[0], leg.sub_batches[-1] + 1)
            self.sums[group, rows] += seen.sums
            for key, sums in seen.recorded.items():
                self.recorded.setdefault(key, np.zeros((*self.sums.shape[:2], 2)))[group, rows] += sums
            before = groups[group]
            jobs, times = before.jobs.plus(seen.jobs), before.times.plus(seen.times)
            groups[group] = GroupHistory(jobs, times, (*before.trace, *seen.trace), tuple(seen.present))

    def _legs(self, start: float, stop: float) -> list[Leg]:
        plan, sub_batches = self.observer.plan, self.sums.shape[1]
        if plan.timeline and start == 0 and stop == sub_batches and not self.merges_left:
            # In one piece, the sums of a timeline carry no rounding from being cut.
            return [Leg(np.array([plan.length]), np.array([0]), 0.0)]
        cuts = np.arange(math.floor(start) + 1, math.ceil(stop), dtype=float)
        calls = (stop - start) * self._sub_batch_share * plan.replication_length(0) / self.observer.call_length
        if calls > len(cuts) / 2:
            cuts = np.union1d(cuts, np.linspace(start, stop, math.ceil(calls) + 1)[1:-1])
        cuts = np.append(cuts, stop)
        shares = np.ldexp(np.append(start, cuts) / sub_batches, -self.merges_left)
        whole = plan.by == "arrivals" or self.observer.meter.model.kind == "slotted"
        ends = (plan.head_start + shares * plan.replication_length(number) for number in range(plan.replications))
        owners = np.ceil(cuts).astype(np.int64) - 1
        return [Leg(np.rint(each[1:]) if whole else each[1:], owners, each[0]) for each in ends]

    def _merged(self) -> "History":
        groups = tuple(replace(each, jobs=each.jobs.merged(), times=each.times.merged()) for each in self.groups)
        recorded = {key: _in_pairs(sums) for key, sums in self.recorded.items()}
        return History(self.observer, _in_pairs(self.sums), groups, self.merges_left - 1, self.position / 2, recorded)


def _in_pairs(sums: Floats) -> Floats:
    merged = np.zeros_like(sums)
    np.add(sums[:, ::2], sums[:, 1::2], out=merged[:, : sums.shape[1] // 2])
    return merged
