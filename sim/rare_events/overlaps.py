"""The further failures during an episode. Each up time is a Poisson process, whose points count only while it runs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.sim.statistics.breakdowns import Breakdown

_MOST_FORCED = 4
_DURING_THE_REPAIR = 0.75  # the share of the forced failures that fall there, and on another server
_NEARBY = 0.7  # the share of those that fall at the same node


class Failure(NamedTuple):
    time: float
    """From the start of the episode."""
    kind: int
    server: int | None


def failure_of(random: np.random.Generator, kinds: tuple[Breakdown, ...], kind: int, time: float = 0.0) -> Failure:
    servers = kinds[kind].servers
    return Failure(time, kind, servers[random.integers(len(servers))] if servers else None)


@dataclass(frozen=True)
class Overlaps:
    random: np.random.Generator
    kinds: tuple[Breakdown, ...]
    first: Failure
    repair: float
    window: float
    """The first part of the episode, in which failures are either ruled out or forced."""

    @cached_property
    def _others(self) -> Floats:
        """By kind, the up times beside that of the first failure."""
        return np.array([kind.copies - (index == self.first.kind) for index, kind in enumerate(self.kinds)], float)

    @cached_property
    def _rates(self) -> Floats:
        """By kind. An up time that is not exponential is too long to end twice in an episode."""
        again = bool(self.kinds[self.first.kind].up.exponential_rate)
        return np.asarray(([kind.copies for kind in self.kinds] if again else self._others) / self._means)

    @cached_property
    def _means(self) -> Floats:
        return np.array([kind.up.mean for kind in self.kinds])

    @property
    def chance_of_none(self) -> float:
        return math.exp(-self._rates.sum() * self.window)

    def _draw(self, kind: int, start: float, end: float, *, own: bool) -> Failure:
        while True:
            failure = failure_of(self.random, self.kinds, kind, self.random.uniform(start, end))
            if failure[1:] != self.first[1:] or (own and self.kinds[kind].up.exponential_rate):
                return failure

    def natural(self, start: float, end: float) -> list[Failure]:
        counts = self.random.poisson(self._rates * (end - start))
        return sorted(self._draw(kind, start, end, own=True) for kind in np.repeat(range(len(counts)), counts))

    def forced(self) -> tuple[list[Failure], float]:
        """At least one failure in the window, and their likelihood ratio.

        Adding j points to a Poisson process multiplies the density of a pattern by j! times the j-th elementary
        symmetric polynomial of its points' ratios of forced density to natural rate.
        """
        others, rates, random = self._others, self._rates, self.random
        if not rates.any():
            return [], 0.0
        nearby = others * [kind.node == self.kinds[self.first.kind].node for kind in self.kinds]
        during = (1 - _NEARBY) * others / max(others.sum(), 1) + _NEARBY * nearby / max(nearby.sum(), 1)
        during *= _DURING_THE_REPAIR / (during.sum() or 1.0)
        anywhere = (1 - during.sum()) * rates / rates.sum()
        counts = 0.5 ** np.arange(min(max(others.sum(), 1), _MOST_FORCED))
        counts /= counts.sum()

        found = self.natural(0.0, self.window)
        for choice in random.choice(2 * len(rates), 1 + random.choice(len(counts), p=counts), p=[*during, *anywhere]):
            own, kind = divmod(int(choice), len(rates))
            found.append(self._draw(kind, 0.0, self.window if own else self.repair, own=bool(own)))
        ratios = np.array([anywhere[kind] / rates[kind] / self.window for _, kind, _ in found])
        for index, (time, kind, server) in enumerate(found):
            if time < self.repair and (kind, server) != self.first[1:]:
                ratios[index] += during[kind] * self._means[kind] / others[kind] / self.repair
        terms = zip(counts, np.poly(-ratios)[1:], strict=False)
        return sorted(found), 1 / math.fsum(
            share * math.factorial(j) * each for j, (share, each) in enumerate(terms, 1)
        )
