"""The Markov chain of which servers are broken, for any repair order and exponential times (Chakka 1995, 6.2)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.chains import stationary_vector
from queuecheck.analytic.repair.pool import Order, Pool
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.components.servers import RepairOrder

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


class _Moves(NamedTuple):
    """The shape of the chain. The rate of a move is its `effort` times the rate of its `cause`."""

    origins: Integers
    targets: Integers
    causes: Integers
    """Counted through the failures by place, the repairs by place, the global failure and the global repair."""
    efforts: Floats
    operative: Floats
    """1 or 0, by configuration and place."""


@dataclass(frozen=True)
class _Crew:
    """What can happen to the server in each place of the order. It has no rates, so that many orders can share it."""

    rule: RepairOrder
    repairers: int
    fails: tuple[bool, ...]
    repairable: tuple[bool, ...]
    global_failure: bool
    global_repair: bool

    def moves(self, now: Configuration) -> Iterator[tuple[Configuration, int, float]]:
        """The target, cause and effort of each move."""
        count, broken = len(self.fails), set(now.broken)
        operative = [server for server in range(count) if server not in broken]
        for server in operative:
            if self.fails[server]:
                yield self._settled(now, [server]), server, 1
        for server in now.in_repair:
            rest = now._replace(in_repair=tuple(other for other in now.in_repair if other != server))
            yield self._settled(rest, []), count + server, min(1, self.repairers / len(now.in_repair))
        if operative and self.global_failure:
            yield self._settled(now, operative), 2 * count, 1
        if broken and self.global_repair:
            yield Configuration(), 2 * count + 1, 1

    def _settled(self, before: Configuration, failed: list[int]) -> Configuration:
        """The configuration once the newly `failed` have joined the line and the repairers have chosen."""
        waiting = [*before.waiting, *(server for server in failed if self.repairable[server])]
        unattended = [*before.unattended, *(server for server in failed if not self.repairable[server])]
        if self.rule == "preemptive":
            line = sorted([*before.in_repair, *waiting])
        else:
            line = [*before.in_repair, *(sorted(waiting) if self.rule == "priority" else waiting)]
        places = len(line) if self.rule == "shared" else self.repairers
        return Configuration(tuple(sorted(line[:places])), tuple(line[places:]), tuple(sorted(unattended)))


@lru_cache(maxsize=8)
def _explore(crew: _Crew) -> _Moves | None:
    found = [Configuration()]
    numbers = {found[0]: 0}
    moves = []
    for origin, configuration in enumerate(found):
        for target, cause, effort in crew.moves(configuration):
            if numbers.setdefault(target, len(found)) == len(found):
                found.append(target)
            if len(found) > MOST_CONFIGURATIONS:
                return None
            moves.append((origin, numbers[target], cause, effort))
    operative = np.ones((len(found), len(crew.fails)))
    for number, configuration in enumerate(found):
        operative[number, list(configuration.broken)] = 0
    origins, targets, causes, efforts = map(np.array, zip(*moves, strict=True))
    return _Moves(origins, targets, causes, efforts, operative)


def chain_availabilities(pool: Pool, rule: RepairOrder, order: Order) -> Floats | None:
    """The share of time that each server is operative, or None if the chain is too large."""
    failures, repairs = pool.failures[list(order)], pool.repairs[list(order)]
    can_happen = tuple(failures > 0), tuple(repairs > 0), pool.global_failure > 0, pool.global_repair > 0
    moves = _explore(_Crew(rule, pool.repairers, *can_happen))
    if moves is None:
        return None
    rates = np.concatenate([failures, repairs, [pool.global_failure, pool.global_repair]])
    generator = np.zeros((len(moves.operative),) * 2)
    np.add.at(generator, (moves.origins, moves.targets), moves.efforts * rates[moves.causes])
    shares = np.empty(len(order))
    shares[list(order)] = stationary_vector(generator) @ moves.operative
    return shares
