"""Where a run's replications live between rounds, and how each round reaches them.

Threads share them. To other processes, a replication of the compiled engine travels as bytes. One of the SimPy engine
holds generators and cannot, so it stays on one of our own workers, and on a user's executor it starts again each time.
"""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import SimulationError
from queuecheck.sim.runs.executors import PinnedWorkers, run_tasks, shares_memory
from queuecheck.sim.runs.staged.observer import Leg, Observation, Observer, Traveller

_resident: dict[int, Traveller] = {}
"""In a pinned worker, which serves one run: its replications, by number."""


class Dispatcher:
    def __init__(self, observer: Observer, executor: Executor) -> None:
        self._observer, self._executor = observer, executor
        self._stays = not (observer.opener.picklable or shares_memory(executor))
        self.starts_again = self._stays and not isinstance(executor, PinnedWorkers)
        """If so, rounds should be asked for many at a time."""
        self._travellers = [Traveller(number) for number in range(observer.plan.replications)]
        self._past: list[list[Leg]] = [[] for _ in self._travellers]
        self._last: list[Floats | None] = [None] * len(self._travellers)

    def observe(self, legs: Sequence[Sequence[Leg]]) -> list[list[Observation]]:
        """For each replication, run its `legs` in turn."""
        if self.starts_again:
            tasks = zip(range(len(legs)), self._past, self._last, legs, strict=True)
            seen = run_tasks(self._executor, _from_the_seed, self._observer, tasks)
            self._past = [[*past, *new] for past, new in zip(self._past, legs, strict=True)]
            self._last = [each[-1].sums for each in seen]
            return seen
        if self._stays:
            return run_tasks(self._executor, _where_it_lives, self._observer, enumerate(legs))
        done = run_tasks(self._executor, _onward, self._observer, zip(self._travellers, legs, strict=True))
        self._travellers = [traveller for traveller, _ in done]
        return [each for _, each in done]


def _onward(observer: Observer, traveller: Traveller, legs: Sequence[Leg]) -> tuple[Traveller, list[Observation]]:
    return traveller, [observer.observe(traveller, leg) for leg in legs]


def _where_it_lives(observer: Observer, number: int, legs: Sequence[Leg]) -> list[Observation]:
    return _onward(observer, _resident.setdefault(number, Traveller(number)), legs)[1]


def _from_the_seed(
    observer: Observer, number: int, past: Sequence[Leg], last: Floats | None, legs: Sequence[Leg]
) -> list[Observation]:
    traveller, again = Traveller(number), None
    for leg in past:
        again = observer.observe(traveller, leg).sums
    if again is not None and last is not None and not np.allclose(again, last, rtol=1e-6):
        raise SimulationError(
            "a replication took another course when it was run again from its seed, so some Python code of yours "
            "keeps state or has random numbers of its own; draw them from the generator that it is given"
        )
    return _onward(observer, traveller, legs)[1]
