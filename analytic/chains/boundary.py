"""Level-by-level elimination of the levels that are not covered by a closed form.

Levels go from the highest down. Each one leaves a `fill`: the rates, by way of the eliminated levels, between the
states that remain. Its rows and columns are the last of those states, so matrices of different sizes are added
corner to corner. The whole boundary matrix is never formed, and nothing is subtracted.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import accumulate

import numpy as np

from queuecheck.analytic.chains.blocks import Block, dense, product, row_sums
from queuecheck.analytic.chains.chain import Chain
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import ModelError, UnsupportedError
from queuecheck.model.gth import TrappedError, class_vectors, closed_classes, sojourn

MOST_BYTES = 8 * 2**30
_BYTES_PER_LEVEL = 600
_RESCALE_BEYOND = 100


class Band:
    """The blocks among a range of levels, gathered by the level that is being eliminated."""

    def __init__(self, chain: Chain, levels: range) -> None:
        self.chain, self.levels = chain, levels
        self._offsets = [0, *accumulate(map(chain.phases, levels))]
        self._from_listed: dict[int, list[tuple[int, Block]]] = defaultdict(list)
        for level in chain.listed_levels():
            if level in levels:
                for jump, block in chain.blocks(level).items():
                    if jump > 0:
                        self._from_listed[level + jump].append((level, block))
        self._first = max(len(chain.bottom), levels.start)
        self._stop = levels.stop if chain.last_level is None else chain.last_level + 1 - len(chain.top)
        self._up = max(chain.repeating or [0])
        if chain.repeating and self._up > 1:
            nothing = np.zeros(chain.repeating[0].shape[0])
            self._rising = np.vstack([dense(chain.repeating.get(jump, nothing)) for jump in range(self._up, 0, -1)])

    def _span(self, low: int, high: int) -> int:
        return self._offsets[high - self.levels.start] - self._offsets[low - self.levels.start]

    def column(self, level: int) -> Block:
        """The blocks into a level from below, stacked from the lowest source down to the level next to it."""
        parts = list(self._from_listed.get(level, ()))
        low, stop = max(self._first, level - self._up), min(self._stop, level)
        if low < stop and self.chain.repeating:
            if self._up == 1:
                parts.append((low, self.chain.repeating[1]))
            else:
                start = (low - level + self._up) * self._rising.shape[1]
                parts.append((low, self._rising[start : start + self._span(low, stop)]))
        lowest = min((source for source, _ in parts), default=level)
        if len(parts) == 1 and parts[0][1].shape[0] == self._span(lowest, level):
            return parts[0][1]
        column = np.zeros((self._span(lowest, level), self._span(level, level + 1)))
        for source, block in parts:
            start = self._span(lowest, source)
            column[start : start + block.shape[0]] = dense(block)
        return column

    def row(self, level: int) -> Block:
        """The blocks from a level to those below, side by side from the lowest target."""
        blocks = self.chain.blocks(level)
        jumps = [jump for jump in blocks if self.levels.start - level <= jump < 0]
        if jumps == [-1]:
            return blocks[-1]
        lowest = level + min(jumps, default=0)
        row = np.zeros((self._span(level, level + 1), self._span(lowest, level)))
        for jump in jumps:
            start = self._span(lowest, level + jump)
            row[:, start : start + blocks[jump].shape[-1]] = dense(blocks[jump])
        return row


def state_name(level: int, phase: int) -> str:
    return f"(level {level}, phase {phase})"


class LevelElimination:
    """Eliminates ranges of levels from the highest down, and then gives their vectors from the lowest up."""

    def __init__(self, chain: Chain, name: Callable[[int, int], str] = state_name) -> None:
        self._chain, self._name = chain, name
        self._fill = np.zeros((0, 0))
        self._ratios: list[tuple[int, Floats]] = []
        self._transient: list[int] = []
        # The lowest level of the closed class, with its vector. Below it, `_absorbed` holds the rates into the class.
        self._base: tuple[int, Floats] | None = None
        self._absorbed = np.zeros((0, 1))

    def add_rates(self, rates: Floats) -> None:
        """Add rates among the highest states that are left."""
        self._fill = _corner_sum(self._fill, rates)

    def eliminate(self, levels: range) -> None:
        """Eliminate the next levels. Their jumps out of the range must have been given to `add_rates`."""
        check_memory(self._chain, levels)
        band = Band(self._chain, levels)
        for level in reversed(levels):
            self._eliminate(level, band.column(level), dense(self._chain.blocks(level)[0]), band.row(level))

    def _eliminate(self, level: int, column: Block, local: Floats, row: Block) -> None:
        phases, fill = len(local), self._fill
        column = _corner_sum(column, fill[:-phases, -phases:])
        local = _corner_sum(local, fill[-phases:, -phases:])
        row = _corner_sum(row, fill[-phases:, :-phases])
        exits = row_sums(row)
        if self._base is None:
            try:
                if not exits.any():
                    raise TrappedError
                ratio = product(column, sojourn(local, exits))
            except TrappedError:
                pass
            else:
                self._ratios.append((level, ratio))
                self._fill = _corner_sum(product(ratio, row), fill[:-phases, :-phases])
                return
        absorbed = _corner_sum(np.zeros((phases, 1)), self._absorbed[-phases:])[:, 0]
        if self._base is None:
            self._base = level, self._closed_class_vector(level, local, exits)
            absorbed = (self._base[1] > 0).astype(float)
        else:
            self._transient.append(level)
        if level == 0 and not self._transient:
            return
        try:
            ratio = product(column, sojourn(local, exits + absorbed))
        except TrappedError:
            phase = closed_classes(local, exits + absorbed)[0][0]
            known = self._name(self._base[0], int(self._base[1].argmax()))
            raise reducible(self._name(level, int(phase)), known) from None
        self._absorbed = _corner_sum(ratio @ absorbed[:, None], self._absorbed[:-phases])
        self._fill = _corner_sum(product(ratio, row), fill[:-phases, :-phases])

    def _closed_class_vector(self, level: int, local: Floats, exits: Floats) -> Floats:
        members = np.concatenate(closed_classes(local, exits)) if exits.any() else np.arange(len(local))
        found = class_vectors(local[np.ix_(members, members)])
        if len(found) > 1:
            raise reducible(*(self._name(level, int(members[vector.argmax()])) for vector in found[:2]))
        vector = np.zeros(len(local))
        vector[members] = found[0]
        return vector

    def vectors(self) -> dict[int, Floats]:
        """The vectors of all eliminated levels, up to a common factor."""
        scaled = list(self._scaled_vectors())
        largest = max(exponent + math.frexp(top)[1] for _, vector, exponent in scaled if (top := vector.max()) > 0)
        vectors = {level: np.zeros(self._chain.phases(level)) for level in self._transient}
        return vectors | {
            level: np.ldexp(vector, max(-5000, min(5000, exponent - largest))) for level, vector, exponent in scaled
        }

    def _scaled_vectors(self) -> Iterator[tuple[int, Floats, int]]:
        """Each vector with a power of two of its own: over many levels they can span more than a float does."""
        assert self._base is not None
        level, vector = self._base
        yield level, vector, 0
        reach = max((len(ratio) for _, ratio in self._ratios), default=0)
        window, exponent = np.zeros(reach), 0
        for level, ratio in reversed(self._ratios):
            window = np.concatenate([window, vector])[len(vector) :]
            shift = math.frexp(window.max(initial=0))[1]
            if abs(shift) > _RESCALE_BEYOND:
                window, exponent = np.ldexp(window, -shift), exponent + shift
            vector = window[reach - len(ratio) :] @ ratio
            yield level, vector, exponent


def _corner_sum(one: Block, other: Floats) -> Block:
    """The sum of two matrices whose bottom right corners coincide."""
    if not other.size:
        return one
    one = dense(one)
    if one.shape == other.shape:
        return one + other
    total = np.zeros(np.maximum(one.shape, other.shape))
    total[len(total) - one.shape[0] :, total.shape[1] - one.shape[1] :] = one
    total[-other.shape[0] :, -other.shape[1] :] += other
    return total


def check_memory(chain: Chain, levels: range) -> None:
    """Refuse a range whose ratios would not fit, before any work is done."""
    listed = [chain.phases(level) for level in chain.listed_levels() if level in levels]
    needed = sum(8 * phases**2 for phases in listed) + _BYTES_PER_LEVEL * len(levels)
    if chain.repeating:
        needed += 8 * chain.repeating[0].shape[0] ** 2 * max(1, *chain.repeating) * (len(levels) - len(listed))
    if needed > MOST_BYTES:
        raise UnsupportedError(
            f"Eliminating levels {levels.start} to {levels[-1]} one by one needs {needed / 2**30:.0f} GB, and the "
            f"limit is {MOST_BYTES / 2**30:.0f} GB. Use fewer phases, shorter jumps or fewer listed levels."
        )


def reducible(one: str, other: str) -> ModelError:
    return ModelError(
        f"The states {one} and {other} lie in different closed classes, so the chain is reducible and its steady "
        "state depends on where it starts. Join the classes, or leave out the states that are never reached."
    )
