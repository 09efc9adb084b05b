"""The description of a Markov chain on phases by levels."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from numbers import Integral
from typing import Literal

from queuecheck.analytic.chains.blocks import Block, Blocks, dense, read_level, shape
from queuecheck.model.errors import ModelError, RequestError

Overshoot = Literal["refuse", "clip", "drop"]


class Chain:
    """A Markov chain whose states are (level, phase), with levels from 0 up.

    A level is given by the blocks that leave it, as {jump: block}. Entry (a, b) of the block of jump k at level j is
    the rate (if `discrete`, the probability) from (j, a) to (j + k, b). A block is a matrix, a SciPy sparse array,
    a vector (which stands for a diagonal matrix) or a number (for one phase). The diagonal of jump 0 is rebuilt from
    the row sums and may be left at zero.

    Args:
        repeating: The blocks of every level that is not in `bottom` or `top`. None if there is no such level.
        bottom: The blocks of levels 0, 1, and so on. These levels may have any number of phases, except that a
            level on which a repeating block lands has as many as the repeating ones.
        top: The blocks of the last levels of a finite chain, in rising order and ending at `last_level`.
        last_level: The highest level, or None if the repeating levels never end.
        discrete: Whether time moves in steps.
        overshoot: What a jump below level 0 or above `last_level` means: an error ("refuse"), a jump to that
            end ("clip"), or no transition at all ("drop").

    Example:
        >>> Chain({1: 0.8, -1: 1}, last_level=10, overshoot="drop").last_level  # M/M/1/10
        10
    """

    def __init__(
        self,
        repeating: Blocks | None = None,
        *,
        bottom: Iterable[Blocks] = (),
        top: Iterable[Blocks] = (),
        last_level: int | None = None,
        discrete: bool = False,
        overshoot: Overshoot = "refuse",
    ) -> None:
        if overshoot not in ("refuse", "clip", "drop"):
            raise ModelError(f'overshoot: {overshoot!r} is unknown. Choose "refuse", "clip" or "drop".')
        for name, levels in (("bottom", bottom), ("top", top)):
            if isinstance(levels, Mapping):
                raise ModelError(f"{name}: got one dictionary, but it is a list of levels. Write {name}=[{{...}}].")
        self.discrete = discrete
        self.repeating = None if repeating is None else read_level(repeating, "repeating levels", discrete)
        self.bottom = [read_level(blocks, f"level {level}", discrete) for level, blocks in enumerate(bottom)]
        self.top = [read_level(blocks, f"top[{index}]", discrete) for index, blocks in enumerate(top)]
        self.last_level = self._checked_last_level(last_level)
        self._list_levels_that_overshoot()
        for level in self.listed_levels():
            self._settle_jumps(level, overshoot)
        self._check_repeating_shapes()

    @classmethod
    def from_function(
        cls,
        blocks_at: Callable[[int], Blocks],
        *,
        repeats_from: int | None = None,
        repeats_to: int | None = None,
        last_level: int | None = None,
        discrete: bool = False,
        overshoot: Overshoot = "refuse",
    ) -> "Chain":
        """The chain whose level j has the blocks `blocks_at(j)`.

        Levels `repeats_from` to `repeats_to` (by default, to the end) are all alike; the function is called for the
        first of them, and for the second and the last as a check. With no `repeats_from`, every level is different.
        """
        for name, value in (("repeats_from", repeats_from), ("repeats_to", repeats_to), ("last_level", last_level)):
            _check_level_number(name, value)
        if repeats_from is None:
            if last_level is None or repeats_to is not None:
                raise ModelError("repeats_from: it is missing. Give it, or give last_level alone for a finite chain.")
            return cls(bottom=map(blocks_at, range(last_level + 1)), discrete=discrete, overshoot=overshoot)
        if repeats_to is None:
            repeats_to = last_level
        elif last_level is None or repeats_to > last_level:
            raise ModelError(f"repeats_to: {repeats_to} needs a last_level at least as high. Give one, or omit both.")
        if repeats_to is not None and repeats_to < repeats_from:
            return cls.from_function(blocks_at, last_level=last_level, discrete=discrete, overshoot=overshoot)
        repeating = read_level(blocks_at(repeats_from), f"level {repeats_from}", discrete)
        for level in {repeats_from + 1} if repeats_to is None else {min(repeats_from + 1, repeats_to), repeats_to}:
            if not _alike(repeating, read_level(blocks_at(level), f"level {level}", discrete)):
                raise ModelError(
                    f"level {level}: its blocks differ from those of level {repeats_from}, but the levels from "
                    "repeats_from to repeats_to must be alike. Raise repeats_from or lower repeats_to."
                )
        top = range(0) if repeats_to is None or last_level is None else range(repeats_to + 1, last_level + 1)
        return cls(
            repeating,
            bottom=map(blocks_at, range(repeats_from)),
            top=map(blocks_at, top),
            last_level=last_level,
            discrete=discrete,
            overshoot=overshoot,
        )

    def __repr__(self) -> str:
        levels = "unlimited" if self.last_level is None else self.last_level + 1
        repeats = f", repeating jumps {sorted(self.repeating)}" if self.repeating else ""
        return (
            f"<Chain of {levels} levels, {len(self.bottom)} listed at the bottom, {len(self.top)} at the top{repeats}>"
        )

    def blocks(self, level: int) -> Blocks:
        """The blocks that leave a level, in the form in which they are kept."""
        if level < 0 or (self.last_level is not None and level > self.last_level):
            raise RequestError(f"level: {level} is not in {self!r}. Ask for a level from 0 to the last.")
        if level < len(self.bottom):
            return self.bottom[level]
        if self.last_level is not None and level > self.last_level - len(self.top):
            return self.top[level - self.last_level - 1]
        assert self.repeating is not None
        return self.repeating

    def phases(self, level: int) -> int:
        """The number of phases of a level."""
        return int(self.blocks(level)[0].shape[0])

    def listed_levels(self) -> list[int]:
        """The levels that have blocks of their own."""
        end = 0 if self.last_level is None else self.last_level + 1
        return [*range(len(self.bottom)), *range(end - len(self.top), end)]

    def _checked_last_level(self, last_level: int | None) -> int | None:
        _check_level_number("last_level", last_level)
        listed = len(self.bottom) + len(self.top)
        if self.repeating is None:
            if not listed:
                raise ModelError("The chain has no levels. Give repeating blocks, or list the levels in bottom.")
            if last_level not in (None, listed - 1):
                raise ModelError(
                    f"last_level: it is {last_level}, but {listed} levels are listed and none repeats. "
                    "Give repeating blocks, or omit last_level."
                )
            return listed - 1
        if last_level is None:
            if self.top:
                raise ModelError("top: a chain with no last_level has no top. Give last_level, or omit top.")
            return None
        if last_level < listed - 1:
            raise ModelError(f"last_level: it is {last_level}, but {listed} levels are listed. Raise it or list fewer.")
        return int(last_level)

    def _list_levels_that_overshoot(self) -> None:
        """Afterwards no repeating level jumps past an end, and `repeating` is None unless some level repeats."""
        if self.repeating is None:
            return
        below = max(0, max(1, -min(self.repeating)) - len(self.bottom))
        if self.last_level is None:
            self.bottom += [self.repeating] * below
            return
        above = max(0, max(self.repeating) - len(self.top))
        between = self.last_level + 1 - len(self.bottom) - len(self.top)
        if between <= below + above:
            self.bottom, self.top, self.repeating = self.bottom + [self.repeating] * between + self.top, [], None
        else:
            self.bottom, self.top = self.bottom + [self.repeating] * below, [self.repeating] * above + self.top

    def _settle_jumps(self, level: int, overshoot: Overshoot) -> None:
        settled: dict[int, Block] = {}
        for jump, block in self.blocks(level).items():
            target = max(0, level + jump if self.last_level is None else min(level + jump, self.last_level))
            if target != level + jump and overshoot == "drop":
                continue
            if target != level + jump and overshoot == "refuse":
                raise ModelError(
                    f"level {level}, jump {jump}: it lands on level {level + jump}, outside the chain. Give that "
                    'level blocks of its own in bottom or top, or set overshoot to "clip" or "drop".'
                )
            self._check_landing(block, level, jump, target)
            step = target - level
            settled[step] = dense(settled[step]) + dense(block) if step in settled else block
        if level < len(self.bottom):
            self.bottom[level] = settled
        else:
            assert self.last_level is not None
            self.top[level - self.last_level - 1] = settled

    def _check_repeating_shapes(self) -> None:
        if self.repeating is None:
            return
        first = len(self.bottom)
        last = None if self.last_level is None else self.last_level - len(self.top)
        for jump, block in self.repeating.items():
            self._check_landing(block, first, jump, first)
        for target in range(first + min(self.repeating), first):
            self._check_landing(self.repeating[min(self.repeating)], first, target - first, target)
        if last is not None:
            for target in range(last + 1, last + max(self.repeating) + 1):
                self._check_landing(self.repeating[max(self.repeating)], last, target - last, target)

    def _check_landing(self, block: Block, level: int, jump: int, target: int) -> None:
        if shape(block)[1] != self.phases(target):
            raise ModelError(
                f"level {level}, jump {jump}: the block has shape {shape(block)}, but level {target} has "
                f"{self.phases(target)} phases. Give it one column for each; if the level repeats, list it in "
                "bottom or top with blocks of its own."
            )


def with_repeats(chain: Chain) -> Chain:
    """The same chain, with its longest run of alike levels as the repeating ones, if it has listed every level."""
    if chain.repeating is not None:
        return chain
    levels = [chain.blocks(level) for level in chain.listed_levels()]
    edges = [0]
    for level, blocks in enumerate(levels):
        if not _alike(levels[edges[-1]], blocks):
            edges.append(level)
    start, stop = max(pairwise([*edges, len(levels)]), key=lambda run: run[1] - run[0])
    if stop - start < 3 or len({shape(block) for block in levels[start].values()}) > 1:
        return chain
    return Chain(levels[start], bottom=levels[:start], top=levels[stop:], last_level=chain.last_level)


def _check_level_number(name: str, value: int | None) -> None:
    if value is not None and (not isinstance(value, Integral) or isinstance(value, bool) or value < 0):
        raise ModelError(f"{name}: {value!r} is not a level. Give a whole number from 0 up.")


def _alike(one: Blocks, other: Blocks) -> bool:
    if one.keys() != other.keys():
        return False
    pairs = ((dense(one[jump]), dense(other[jump])) for jump in one)
    return all(a.shape == b.shape and bool((abs(a - b) <= 1e-12 * a).all()) for a, b in pairs)
