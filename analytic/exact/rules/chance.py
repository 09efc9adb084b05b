"""Every outcome of a random step, found by running the step once for each way that its draws can fall."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import TypeAlias, TypeVar

T = TypeVar("T")
Options: TypeAlias = Sequence[tuple[T, float]]


class Chance:
    """Stands in for a random generator. It follows one path through the draws, and knows the path's probability.

    Only the paths that begin with the options `given` are followed.
    """

    def __init__(self, given: Sequence[int] = ()) -> None:
        self.weight = 1.0
        self._path = [[taken, taken + 1] for taken in given]  # [the option taken, the number of options] for each draw
        self._depth = 0

    @property
    def draws(self) -> tuple[int, ...]:
        """The options taken so far."""
        return tuple([taken for taken, _ in self._path[: self._depth]])

    def pick(self, options: Options[T]) -> T:
        taken = 0
        if len(options) > 1:
            if self._depth == len(self._path):
                self._path.append([0, len(options)])
            taken = self._path[self._depth][0]
            self._depth += 1
        value, weight = options[taken]
        self.weight *= weight
        return value

    def pick_by(self, weights: Options[T]) -> T:
        """With probabilities in proportion to the weights."""
        whole = math.fsum([weight for _, weight in weights])
        return self.pick([(value, weight / whole) for value, weight in weights])

    def happens(self, probability: float) -> bool:
        return probability >= 1 or self.pick(((True, probability), (False, 1 - probability)))

    def counts(self, draws: int, options: Options[T]) -> Iterator[tuple[T, int]]:
        """How often each value comes up in independent draws whose order is of no interest."""
        for index, (value, weight) in enumerate(options[:-1]):
            if draws:
                times = self.pick(_binomial(draws, weight, math.fsum(rest for _, rest in options[index + 1 :])))
                draws -= times
                yield value, times
        yield options[-1][0], draws

    def deal(self, draws: int, options: Options[T]) -> list[T]:
        return [value for value, times in self.counts(draws, options) for _ in range(times)]

    def next_path(self) -> bool:
        path = self._path
        while path and path[-1][0] + 1 == path[-1][1]:
            path.pop()
        if path:
            path[-1][0] += 1
        self.weight, self._depth = 1.0, 0
        return bool(path)


def outcomes(step: Callable[[Chance], T]) -> Iterator[tuple[T, float]]:
    """Each result of `step` with its probability. The step must start afresh on every call."""
    chance = Chance()
    while True:
        yield step(chance), chance.weight
        if not chance.next_path():
            return


@lru_cache(maxsize=1024)
def _binomial(draws: int, hit: float, miss: float) -> Options[int]:
    log_hit, log_miss = math.log(hit / (hit + miss)), math.log(miss / (hit + miss))
    return [
        (hits, math.exp(math.log(math.comb(draws, hits)) + hits * log_hit + (draws - hits) * log_miss))
        for hits in range(draws + 1)
    ]
