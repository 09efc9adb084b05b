"""Finite chains, alone or joined, censored so that only the two ends of each long run of repeating levels are seen."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.chains.blocks import Block, NoConvergenceError, dense, shape
from queuecheck.analytic.chains.chain import Chain
from queuecheck.analytic.chains.finite.spans import Inner, Span
from queuecheck.analytic.chains.segments import Segment, listed
from queuecheck.analytic.chains.solvers import direct
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import ModelError

# A crossing rarer than this counts as impossible, because products with it would soon underflow.
_RAREST_CROSSING = 1e-240


class ChainLevel(NamedTuple):
    """A level of one of the chains."""

    chain: int
    level: int


class Link(NamedTuple):
    source: ChainLevel
    target: ChainLevel
    block: Block


@dataclass(frozen=True)
class LevelRun:
    """Repeating levels from `first`, in `length` + 1 groups. The first and the last group are kept."""

    first: int
    length: int


def long_runs(chain: Chain, linked: Sequence[int] = ()) -> list[LevelRun]:
    """The runs of at least three groups that only repeating blocks lead into."""
    if chain.repeating is None:
        return []
    assert chain.last_level is not None
    first, stop = len(chain.bottom), chain.last_level + 1 - len(chain.top)
    width = max(1, *map(abs, chain.repeating))
    entered = {level + jump for level in chain.listed_levels() for jump in chain.blocks(level)}.union(linked)
    edges = [first - 1, *sorted(level for level in entered if first <= level < stop), stop]
    runs = (LevelRun(low + 1, (high - low - 1) // width - 1) for low, high in pairwise(edges))
    return [run for run in runs if run.length >= 2]


class _Levels(Chain):
    """A finite chain of blocks that have been checked already."""

    def __init__(self, levels: list[dict[int, Block]]) -> None:
        self.bottom, self.top, self.repeating, self.last_level = levels, [], None, len(levels) - 1


class CensoredChain:
    """The levels that are kept, as the nodes of one small chain. An end of a run is one node, whatever its width."""

    def __init__(
        self,
        chains: Sequence[Chain],
        links: Sequence[Link],
        runs: Sequence[Sequence[tuple[LevelRun, Span]]],
        name: Callable[[ChainLevel, int], str],
    ) -> None:
        self._chains, self._name = chains, name
        self._nodes: list[list[ChainLevel]] = []
        self._runs: list[tuple[int, LevelRun, Span]] = []
        for index, chain_runs in enumerate(runs):
            self._add_nodes(index, chain_runs)
        self._node_of = {
            place: (node, position) for node, places in enumerate(self._nodes) for position, place in enumerate(places)
        }
        self._sizes = [len(places) * self._phases(places[0]) for places in self._nodes]
        self._rates: dict[tuple[int, int], Block] = {}
        self._add_blocks([*self._own_links(), *links])
        self._rare: dict[tuple[int, int], Floats] = {}
        for low, run, span in self._runs:
            self._add_crossing(low, run, span)
        self._order = self._narrow_order() if links else list(range(len(self._nodes)))

    def _phases(self, place: ChainLevel) -> int:
        return self._chains[place.chain].phases(place.level)

    def _add_nodes(self, index: int, runs: Sequence[tuple[LevelRun, Span]]) -> None:
        level, last = 0, self._chains[index].last_level
        assert last is not None
        for run, span in runs:
            width = span.repeating.width
            self._nodes += [[ChainLevel(index, single)] for single in range(level, run.first)]
            self._runs.append((len(self._nodes), run, span))
            for start in (run.first, run.first + run.length * width):
                self._nodes.append([ChainLevel(index, member) for member in range(start, start + width)])
            level = run.first + (run.length + 1) * width
        self._nodes += [[ChainLevel(index, single)] for single in range(level, last + 1)]

    def _own_links(self) -> Iterator[Link]:
        for source in self._node_of:
            for jump, block in self._chains[source.chain].blocks(source.level).items():
                if (target := ChainLevel(source.chain, source.level + jump)) in self._node_of:
                    yield Link(source, target, block)

    def _add_blocks(self, links: Sequence[Link]) -> None:
        assembled: dict[tuple[int, int], Floats] = {}
        for source, target, block in links:
            (one, row), (other, column) = self._node_of[source], self._node_of[target]
            (rows, columns), whole = shape(block), (self._sizes[one], self._sizes[other])
            if (rows, columns) == whole:
                _add(self._rates, (one, other), block)
                continue
            if (one, other) not in assembled:
                assembled[one, other] = np.zeros(whole)
            assembled[one, other][row * rows : (row + 1) * rows, column * columns : (column + 1) * columns] += dense(
                block
            )
        self._rates.update(assembled)

    def _add_crossing(self, low: int, run: LevelRun, span: Span) -> None:
        scale = max(span.up.max(), span.down.max())
        for which, pair in enumerate([(low, low), (low, low + 1), (low + 1, low), (low + 1, low + 1)]):
            length = run.length
            while pair[0] != pair[1] and length > 1 and span.crossing(length)[which].max() < _RAREST_CROSSING * scale:
                length = 1 << ((length - 1).bit_length() - 1)
            rates = span.crossing(length)[which]
            if length == run.length:
                _add(self._rates, pair, rates)
            elif 0 < rates.max() < 1e-60 * scale:
                # It faded with the length; had it vanished at once, there would be no path at all.
                self._rare[pair] = rates / rates.max() * (_RAREST_CROSSING * scale)

    def _narrow_order(self) -> list[int]:
        """An order of the nodes in which jumps are short, so that elimination fills in little."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        pairs = np.array([*self._rates, *self._rare], dtype=np.int32)
        graph = csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(self._nodes),) * 2)
        return [int(node) for node in reverse_cuthill_mckee(graph)]

    def _node_vectors(self, rates: dict[tuple[int, int], Block]) -> list[Floats]:
        position = {node: index for index, node in enumerate(self._order)}
        levels: list[dict[int, Block]] = [{} for _ in self._nodes]
        for (one, other), block in rates.items():
            levels[position[one]][position[other] - position[one]] = block

        def name(level: int, state: int) -> str:
            places = self._nodes[self._order[level]]
            member, phase = divmod(state, self._phases(places[0]))
            return self._name(places[member], phase)

        vectors = direct.level_vectors(_Levels(levels), name)
        total = sum(vector.sum() for vector in vectors.values())
        return [vectors[position[node]] / total for node in range(len(self._nodes))]

    def _checked_vectors(self) -> list[Floats]:
        """The answer must be the same whether the rarest crossings are left out or made as likely as they can be."""
        if not self._rare:
            return self._node_vectors(self._rates)
        vectors: list[Floats] | None
        upper = self._node_vectors(self._rates | self._rare)
        try:
            vectors = self._node_vectors(self._rates)
        except ModelError:
            # If one crossing is all that joins the classes, it is made in the end, however rare it is.
            vectors = upper if len(self._rare) == 1 else None
        if vectors is None or np.abs(np.concatenate(vectors) - np.concatenate(upper)).max() > 1e-12:
            raise RareCrossingError(f"found that the answer turns on events rarer than {_RAREST_CROSSING:.0e}")
        return vectors

    def solve(self) -> list[list[Segment]]:
        """The segments of each chain, in rising order and up to one common factor."""
        vectors = self._checked_vectors()
        levels: dict[int, dict[int, Floats]] = defaultdict(dict)
        for places, vector in zip(self._nodes, vectors, strict=True):
            for place, part in zip(places, vector.reshape(len(places), -1), strict=True):
                levels[place.chain][place.level] = part
        segments = [listed(levels[index]) for index in range(len(self._chains))]
        for low, run, span in self._runs:
            inner = Inner(run.first + span.repeating.width, span, run.length, vectors[low], vectors[low + 1])
            segments[self._nodes[low][0].chain].append(inner)
        return [sorted(parts, key=lambda segment: segment.first) for parts in segments]


class RareCrossingError(NoConvergenceError):
    """Both ends of a run hold the chain for longer than floating point can express."""


def _add(rates: dict[tuple[int, int], Block], pair: tuple[int, int], block: Block) -> None:
    rates[pair] = dense(rates[pair]) + dense(block) if pair in rates else block
