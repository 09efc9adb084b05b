"""The Markov chain of which servers are broken, for any repair order and exponential times (Chakka 1995, 6.2)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.chains import stationary_vector
from queuecheck.analytic.repair.pool import Array, Order, Pool
from queuecheck.model.node import RepairOrder

MOST_CONFIGURATIONS = 2500


class Configuration(NamedTuple):
    """The broken servers, each named by its place in the order of repair."""

    in_repair: tuple[int, ...] = ()
    waiting: tuple[int, ...] = ()
    """The next to be repaired comes first."""
    unattended: tuple[int, ...] = ()
    """Those that only a global repair brings back."""

    @property
    def broken(self) -> tuple[int, ...]:
        return self.in_repair + self.waiting + self.unattended


@dataclass(frozen=True)
class _Workshop:
    """A pool with its servers renumbered in the order of repair."""

    pool: Pool
    rule: RepairOrder
    failures: list[float]
    repairs: list[float]

    def moves(self, now: Configuration) -> Iterator[tuple[Configuration, float]]:
        broken = set(now.broken)
        operative = [server for server in range(len(self.failures)) if server not in broken]
        for server in operative:
            if self.failures[server]:
                yield self._settled(now, [server]), self.failures[server]
        for server in now.in_repair:
            rest = now._replace(in_repair=tuple(other for other in now.in_repair if other != server))
            yield self._settled(rest, []), self.repairs[server] * min(1, self.pool.repairers / len(now.in_repair))
        if operative and self.pool.global_failure:
            yield self._settled(now, operative), self.pool.global_failure
        if broken and self.pool.global_repair:
            yield Configuration(), self.pool.global_repair

    def _settled(self, before: Configuration, failed: list[int]) -> Configuration:
        """The configuration once the newly `failed` have joined the line and the repairers have chosen."""
        waiting = [*before.waiting, *(server for server in failed if self.repairs[server])]
        unattended = [*before.unattended, *(server for server in failed if not self.repairs[server])]
        if self.rule == "preemptive":
            line = sorted([*before.in_repair, *waiting])
        else:
            line = [*before.in_repair, *(sorted(waiting) if self.rule == "priority" else waiting)]
        places = len(line) if self.rule == "shared" else self.pool.repairers
        return Configuration(tuple(sorted(line[:places])), tuple(line[places:]), tuple(sorted(unattended)))


def chain_availabilities(pool: Pool, rule: RepairOrder, order: Order) -> Array | None:
    """The share of time that each server is operative, or None if the chain is too large."""
    workshop = _Workshop(pool, rule, pool.failures[list(order)].tolist(), pool.repairs[list(order)].tolist())
    found = [Configuration()]
    numbers = {found[0]: 0}
    moves = []
    for origin, configuration in enumerate(found):
        for target, rate in workshop.moves(configuration):
            if numbers.setdefault(target, len(found)) == len(found):
                found.append(target)
            moves.append((origin, numbers[target], rate))
        if len(found) > MOST_CONFIGURATIONS:
            return None
    origins, targets, rates = zip(*moves, strict=True)
    generator = np.zeros((len(found), len(found)))
    np.add.at(generator, (origins, targets), rates)
    operative = np.ones((len(found), len(order)))
    for number, configuration in enumerate(found):
        operative[number, [order[place] for place in configuration.broken]] = 0
    return stationary_vector(generator) @ operative
