"""All that a run has observed so far, and how it advances by one round."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.runs.executors import InlineExecutor, watching_workers
from queuecheck.sim.runs.observer import Leg, Observation, Observer, Traveller
from queuecheck.sim.runs.packing import pack, unpack
from queuecheck.sim.runs.plan import STAGES
from queuecheck.sim.runs.trace import Visits
from queuecheck.sim.statistics.batch_means import Batches
from queuecheck.sim.statistics.columns import Scope
from queuecheck.sim.statistics.histograms import HistogramParts


@dataclass(frozen=True)
class GroupHistory:
    jobs: HistogramParts
    responses: HistogramParts
    trace: tuple[Visits, ...] = ()
    present: tuple[Visits, ...] = ()


@dataclass(frozen=True)
class History:
    """A round makes a new history and leaves the finished stages of the old one alone, so Ctrl-C can come any time."""

    observer: Observer
    sums: Floats
    """Shape (groups, sub-batches, columns)."""
    groups: tuple[GroupHistory, ...]
    """One for each group."""
    merges_left: int
    position: float = 0.0
    """How many sub-batches each replication has run."""

    @classmethod
    def empty(cls, observer: Observer) -> "History":
        plan = observer.plan
        sums = np.zeros((plan.groups, STAGES * plan.sub_batches_per_stage, observer.width))
        group = GroupHistory(HistogramParts((observer.no_jobs,)), HistogramParts((observer.no_responses,)))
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
        outside = self.observer.columns.of_tally(ClassTally.OUTSIDE_JOBS)
        return int(self.sums[:, : stages * self.observer.plan.sub_batches_per_stage, outside].sum())

    def batches(self, stages: int) -> Batches:
        """What so many stages from the start hold, without the warm-up."""
        observer, plan = self.observer, self.observer.plan
        kept = range(plan.warms_up * plan.batches_per_stage, stages * plan.batches_per_stage)
        shape = (plan.sub_batches, self.sums.shape[2])
        sums = self.sums.reshape(plan.groups, -1, *shape)[:, kept.start : kept.stop].reshape(-1, *shape)
        return Batches(observer.model, observer.columns, sums, observer.controls, partial(self._histogram, kept))

    def _histogram(self, kept: range, of: str, scope: Scope, operative: int | None) -> tuple[Floats, Floats, Floats]:
        observer, rows, bins, weights = self.observer, [], [], []
        keys = [observer.job_keys[scope, operative]] if of == "jobs" else observer.columns.response_keys_at(scope)
        for number, group in enumerate(self.groups):
            histogram = (group.jobs if of == "jobs" else group.responses).whole
            for batch, own_bins, own_weights in map(histogram.entries, keys):
                part = slice(*batch.searchsorted([kept.start, kept.stop]))
                rows.append(batch[part] + (number * len(kept) - kept.start))
                bins.append(own_bins[part])
                weights.append(own_weights[part])
        column, occupied = pd.factorize(np.concatenate(bins), sort=True)
        shape = (len(kept) * len(self.groups), len(occupied))
        cells = np.concatenate(rows) * shape[1] + column
        table = np.bincount(cells, np.concatenate(weights), math.prod(shape)).astype(float).reshape(shape)
        seen = table.any(axis=0)
        return *histogram.edges(occupied[seen]), table[:, seen]

    def reached(self, share: float) -> bool:
        return self.stages >= self._stage_for(share)

    def _stage_for(self, share: float) -> int:
        return math.ceil(math.ldexp(min(share, 1.0), self.merges_left) * STAGES - 1e-9)

    def advanced(self, goal: float, travellers: list[Traveller], executor: Executor) -> "History":
        """One round on toward the first stage at or past `goal`, a share of the full length. Updates `travellers`."""
        if self.stages == STAGES:
            return self._merged()
        plan = self.observer.plan
        last = min(self._stage_for(goal), STAGES) * plan.sub_batches_per_stage
        rounds = max(round((last - self.position) * self._sub_batch_share / plan.round_share), 1)
        stop = float(last) if rounds == 1 else self.position + (last - self.position) / rounds
        legs = self._legs(stop)
        observations = _observe(self.observer, travellers, legs, executor)
        travellers[:] = [observation.traveller for observation in observations]
        groups = list(self.groups)
        for number, (leg, seen) in enumerate(zip(legs, observations, strict=True)):
            group = number % plan.groups
            before = groups[group]
            self.sums[group, leg.sub_batches[0] : leg.sub_batches[-1] + 1] += seen.sums
            jobs, responses = before.jobs.plus(seen.jobs), before.responses.plus(seen.responses)
            groups[group] = GroupHistory(jobs, responses, (*before.trace, *seen.trace), tuple(seen.present))
        return replace(self, groups=tuple(groups), position=stop)

    def _legs(self, stop: float) -> list[Leg]:
        plan, sub_batches = self.observer.plan, self.sums.shape[1]
        if plan.timeline and self.position == 0 and stop == sub_batches and not self.merges_left:
            # In one piece, the sums of a timeline carry no rounding from being cut.
            return [Leg(np.array([plan.length]), np.array([0]), 0.0)]
        cuts = np.arange(math.floor(self.position) + 1, math.ceil(stop), dtype=float)
        length = (stop - self.position) * self._sub_batch_share * plan.length / plan.replications
        calls = length / self.observer.call_length
        if calls > len(cuts) / 2:
            cuts = np.union1d(cuts, np.linspace(self.position, stop, math.ceil(calls) + 1)[1:-1])
        cuts = np.append(cuts, stop)
        shares = np.ldexp(np.append(self.position, cuts) / sub_batches, -self.merges_left)
        whole = plan.by == "arrivals" or self.observer.model.kind == "slotted"
        ends = (shares * plan.replication_length(number) for number in range(plan.replications))
        owners = np.ceil(cuts).astype(np.int64) - 1
        return [Leg(np.rint(each[1:]) if whole else each[1:], owners, each[0]) for each in ends]

    def _merged(self) -> "History":
        sums = np.zeros_like(self.sums)
        np.add(self.sums[:, ::2], self.sums[:, 1::2], out=sums[:, : sums.shape[1] // 2])
        groups = [replace(each, jobs=each.jobs.merged(), responses=each.responses.merged()) for each in self.groups]
        return History(self.observer, sums, tuple(groups), self.merges_left - 1, self.position / 2)


def _observe(observer: Observer, travellers: list[Traveller], legs: list[Leg], executor: Executor) -> list[Observation]:
    """In the order of the replications, so that the same one's error is raised whichever finishes first."""
    tasks = list(zip(travellers, legs, strict=True))
    if isinstance(executor, InlineExecutor):
        return [observer.observe(*task) for task in tasks]
    if isinstance(executor, ThreadPoolExecutor):
        return list(executor.map(observer.observe, travellers, legs))
    # As bytes, a task that is run again starts from the same state.
    packed, *packed_tasks = pack(observer, *tasks)
    with watching_workers():
        futures = [executor.submit(_observe_packed, packed, task) for task in packed_tasks]
        return [unpack(future.result()) for future in futures]


def _observe_packed(observer: bytes, task: bytes) -> bytes:
    return pack(unpack(observer).observe(*unpack(task)))[0]
