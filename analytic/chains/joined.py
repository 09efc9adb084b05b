"""Several finite chains, joined at some of their levels (Dyakov 2003, chapter 4)."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from queuecheck.analytic.chains.blocks import Block, read_block, row_sums, shape
from queuecheck.analytic.chains.chain import Chain
from queuecheck.analytic.chains.finite.censored import ChainLevel, Link
from queuecheck.analytic.chains.solution import ChainSolution
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import ModelError, RequestError

End: TypeAlias = tuple[Any, int]


class JoinedChains:
    """Finite chains, each with its own phases and length, and the transitions between them.

    Args:
        chains: Each chain by name. Leave the diagonals of linked levels at zero. A lone state, such as an idle
            system, is `Chain(bottom=[{0: 0}])`.
        links: {((name, level), (name, level)): block}, the rates from a level of one chain to a level of another.
            They are usually between first and last levels, but any level may be linked.

    Example:
        >>> idle, busy = Chain(bottom=[{0: 0}]), Chain({1: 1, -1: 2}, last_level=9, overshoot="drop")
        >>> JoinedChains({"idle": idle, "busy": busy}, {(("idle", 0), ("busy", 0)): 1, (("busy", 0), ("idle", 0)): 2})
        <JoinedChains 'idle', 'busy' with 2 links>
    """

    def __init__(self, chains: Mapping[Any, Chain], links: Mapping[tuple[End, End], Block]) -> None:
        if not isinstance(chains, Mapping) or not chains or not isinstance(links, Mapping):
            raise ModelError(
                "chains and links are dictionaries, with at least one chain. Write "
                'JoinedChains({"a": one, "b": other}, {(("a", 10), ("b", 0)): block}).'
            )
        for name, chain in chains.items():
            if not isinstance(chain, Chain) or chain.last_level is None:
                raise ModelError(f"chains[{name!r}]: {chain!r:.90} is not a finite Chain. Give one with a last_level.")
        if len({chain.discrete for chain in chains.values()}) > 1:
            raise ModelError("chains: some are in discrete time and some are not. Give all the same `discrete`.")
        self.chains: dict[Any, Chain] = dict(chains)
        self.links = [self._read_link(ends, block) for ends, block in links.items()]
        if next(iter(chains.values())).discrete:
            self._check_probabilities()

    def __repr__(self) -> str:
        return f"<JoinedChains {', '.join(map(repr, self.chains))} with {len(self.links)} links>"

    def _read_link(self, ends: tuple[End, End], given: Block) -> Link:
        where = f"links[{ends!r}]"
        try:
            (one, low), (other, high) = ends
        except (TypeError, ValueError):
            raise ModelError(f"{where}: this is not a pair of levels. Write ((name, level), (name, level)).") from None
        source, target = self._place(where, one, low), self._place(where, other, high)
        if source == target:
            raise ModelError(f"{where}: it leads from a level to itself. Put these rates in that level's jump 0.")
        block = read_block(given, where)
        if shape(block) != (wanted := (self.chains[one].phases(low), self.chains[other].phases(high))):
            raise ModelError(
                f"{where}: the block has shape {shape(block)}, but the levels have {wanted[0]} and {wanted[1]} phases. "
                "Give it a row for each phase of the first and a column for each of the second."
            )
        return Link(source, target, block)

    def _place(self, where: str, name: Hashable, level: int) -> ChainLevel:
        if name not in self.chains:
            raise ModelError(f"{where}: no chain is named {name!r}. Choose from {', '.join(map(repr, self.chains))}.")
        last = self.chains[name].last_level or 0
        if not isinstance(level, Integral) or isinstance(level, bool) or not 0 <= level <= last:
            raise ModelError(f"{where}: chain {name!r} has no level {level!r}. Give a whole number from 0 to {last}.")
        return ChainLevel(list(self.chains).index(name), int(level))

    def _check_probabilities(self) -> None:
        for source in {link.source for link in self.links}:
            name, chain = list(self.chains.items())[source.chain]
            blocks = [
                *chain.blocks(source.level).values(),
                *(link.block for link in self.links if link.source == source),
            ]
            total = np.sum([row_sums(block) for block in blocks], axis=0)
            if total.max() > 1 + 1e-9:
                raise ModelError(
                    f"chain {name!r}, level {source.level}: with its links, phase {total.argmax()} is left with "
                    f"probability {total.max():.12g}, but that is at most 1. Lower the entries of that row."
                )


class JoinedSolution:
    """The steady state of joined chains, as `solve(joined)` returns it: `solve(joined).within("busy").mean()`.

    Attributes:
        probabilities: The probability of being in each chain, by name.
        solver, iterations, residual: As in `ChainSolution`.
    """

    def __init__(
        self,
        joined: JoinedChains,
        probabilities: Mapping[Any, float],
        parts: Mapping[Any, ChainSolution],
    ) -> None:
        self.joined, self._parts = joined, parts
        self.probabilities: dict[Any, float] = dict(probabilities)
        some = next(iter(parts.values()))
        self.solver, self.iterations, self.residual = some.solver, some.iterations, some.residual

    def __repr__(self) -> str:
        return f"<JoinedSolution by {self.solver}: mean level {self.mean():.6g}, residual {self.residual:.1e}>"

    def within(self, name: Hashable) -> ChainSolution:
        """The steady state of one chain, conditional on being in it."""
        self._chain(name)
        if name not in self._parts:
            raise RequestError(f"chain {name!r} has probability 0, so nothing is conditional on it. Choose another.")
        return self._parts[name]

    def level(self, name: Hashable, level: int) -> Floats:
        """The probability of each phase at a level of one chain. Over all chains and levels these sum to 1."""
        if name in self._parts:
            return self.probabilities[name] * self._parts[name].level(level)
        return np.zeros(self._chain(name).phases(level))

    def mean(self) -> float:
        """The mean level, each chain counting from its own level 0."""
        return sum(self.probabilities[name] * part.mean() for name, part in self._parts.items())

    def _chain(self, name: Hashable) -> Chain:
        if name not in (chains := self.joined.chains):
            raise RequestError(f"name: no chain is named {name!r}. Choose from {', '.join(map(repr, chains))}.")
        return chains[name]
