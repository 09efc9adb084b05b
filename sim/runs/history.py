"""All that a run has observed so far, and how it advances by one round."""

import math
import pickle
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace

import cloudpickle
import numpy as np

from queuecheck.model.errors import RequestError
from queuecheck.sim.engines.tallies import Floats
from queuecheck.sim.runs.executors import InlineExecutor, watching_workers
from queuecheck.sim.runs.observer import Observation, Observer, Path, Stretch
from queuecheck.sim.runs.plan import STEPS
from queuecheck.sim.runs.visits import Visits
from queuecheck.sim.statistics.histograms import Pile


@dataclass(frozen=True)
class StreamHistory:
    jobs: Pile
    responses: Pile
    trace: tuple[Visits, ...] = ()
    present: tuple[Visits, ...] = ()


@dataclass(frozen=True)
class History:
    """A round makes a new history and leaves the finished steps of the old one alone, so Ctrl-C can come any time."""

    observer: Observer
    sums: Floats
    """Shape (lanes, batches, columns)."""
    streams: tuple[StreamHistory, ...]
    """One for each lane."""
    merges_left: int
    position: float = 0.0
    """How many batches each stream has run."""

    @classmethod
    def empty(cls, observer: Observer) -> "History":
        plan = observer.plan
        sums = np.zeros((plan.lanes, STEPS * plan.batches_per_step, observer.width))
        stream = StreamHistory(Pile((observer.no_jobs,)), Pile((observer.no_responses,)))
        return cls(observer, sums, (stream,) * plan.lanes, plan.merges)

    @property
    def steps(self) -> int:
        """Those that are finished."""
        return int(self.position // self.observer.plan.batches_per_step)

    @property
    def share(self) -> float:
        """Of the plan's full length, so far."""
        return self.position * self._batch_share

    @property
    def _batch_share(self) -> float:
        return math.ldexp(1 / self.sums.shape[1], -self.merges_left)

    def reached(self, share: float) -> bool:
        return self.steps >= self._step_for(share)

    def _step_for(self, share: float) -> int:
        return math.ceil(math.ldexp(min(share, 1.0), self.merges_left) * STEPS - 1e-9)

    def advanced(self, goal: float, paths: list[Path], executor: Executor) -> "History":
        """One round further toward the first step at or past `goal`, a share of the full length. Updates `paths`."""
        if self.steps == STEPS:
            return self._merged()
        plan = self.observer.plan
        last = min(self._step_for(goal), STEPS) * plan.batches_per_step
        rounds = max(round((last - self.position) * self._batch_share / plan.round_share), 1)
        stop = float(last) if rounds == 1 else self.position + (last - self.position) / rounds
        stretches = self._stretches(stop)
        observations = _observe(self.observer, paths, stretches, executor)
        paths[:] = [observation.path for observation in observations]
        streams = list(self.streams)
        for number, (stretch, seen) in enumerate(zip(stretches, observations, strict=True)):
            lane = number % plan.lanes
            before = streams[lane]
            self.sums[lane, stretch.batches[0] : stretch.batches[-1] + 1] += seen.sums
            jobs, responses = before.jobs.plus(seen.jobs), before.responses.plus(seen.responses)
            streams[lane] = StreamHistory(jobs, responses, (*before.trace, *seen.trace), tuple(seen.present))
        return replace(self, streams=tuple(streams), position=stop)

    def _stretches(self, stop: float) -> list[Stretch]:
        plan, batches = self.observer.plan, self.sums.shape[1]
        if plan.timeline and self.position == 0 and stop == batches and not self.merges_left:
            # In one piece, the sums of a timeline carry no rounding from being cut.
            return [Stretch(np.array([plan.length]), np.array([0]), 0.0)]
        cuts = np.arange(math.floor(self.position) + 1, math.ceil(stop), dtype=float)
        calls = (stop - self.position) * self._batch_share * plan.length / plan.streams / self.observer.call_length
        if calls > len(cuts) / 2:
            cuts = np.union1d(cuts, np.linspace(self.position, stop, math.ceil(calls) + 1)[1:-1])
        cuts = np.append(cuts, stop)
        shares = np.ldexp(np.append(self.position, cuts) / batches, -self.merges_left)
        whole = plan.by == "arrivals" or self.observer.model.kind == "slotted"
        ends = (shares * plan.stream_length(number) for number in range(plan.streams))
        owners = np.ceil(cuts).astype(np.int64) - 1
        return [Stretch(np.rint(each[1:]) if whole else each[1:], owners, each[0]) for each in ends]

    def _merged(self) -> "History":
        sums = np.zeros_like(self.sums)
        np.add(self.sums[:, ::2], self.sums[:, 1::2], out=sums[:, : sums.shape[1] // 2])
        streams = [replace(each, jobs=each.jobs.merged(), responses=each.responses.merged()) for each in self.streams]
        return History(self.observer, sums, tuple(streams), self.merges_left - 1, self.position / 2)


def _observe(observer: Observer, paths: list[Path], stretches: list[Stretch], executor: Executor) -> list[Observation]:
    """In the order of the streams, so that the same one's error is raised whichever finishes first."""
    tasks = list(zip(paths, stretches, strict=True))
    if isinstance(executor, InlineExecutor):
        return [observer.observe(*task) for task in tasks]
    if isinstance(executor, ThreadPoolExecutor):
        return list(executor.map(observer.observe, paths, stretches))
    # As bytes, a user's lambdas pass through any executor, and a task that is run again starts from the same state.
    try:
        packed = cloudpickle.dumps(observer)
    except (TypeError, pickle.PicklingError) as error:
        raise RequestError(
            f"a Python distribution of this model cannot be sent to other processes ({error}); run with workers=1"
        ) from error
    with watching_workers():
        futures = [executor.submit(_observe_packed, packed, cloudpickle.dumps(task)) for task in tasks]
        return [pickle.loads(future.result()) for future in futures]


def _observe_packed(observer: bytes, task: bytes) -> bytes:
    return bytes(cloudpickle.dumps(pickle.loads(observer).observe(*pickle.loads(task))))
