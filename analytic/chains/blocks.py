"""Reading and checking the blocks of one level, and keeping them in little memory."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import ModelError

# A matrix, the diagonal of one, or a SciPy sparse array, which has no type stubs.
Block: TypeAlias = Any
Blocks: TypeAlias = Mapping[int, Block]

EPSILON = 2.0**-52
_ALWAYS_DENSE = 64 * 64
_ROW_SUM_TOLERANCE = 1e-9


class NoConvergenceError(Exception):
    """An algorithm gave up. The text says why, and continues a sentence that starts with its name."""


def shape(block: Block) -> tuple[int, int]:
    return block.shape[0], block.shape[-1]


def dense(block: Block) -> Floats:
    """The block as a matrix, not to be written to."""
    if isinstance(block, np.ndarray):
        return block if block.ndim == 2 else np.diag(block)
    matrix: Floats = block.toarray()
    return matrix


def row_sums(block: Block) -> Floats:
    sums: Floats = block if block.ndim == 1 else block.sum(axis=1)
    return sums


def product(left: Block, right: Block) -> Floats:
    """left · right, where one of the two is a dense matrix."""
    if left.ndim == 1:
        result: Floats = left[:, None] * right
    else:
        result = left * right if right.ndim == 1 else left.dot(right) if type(left) is type(right) else left @ right
    return result


def compact(matrix: Floats) -> Block:
    """The form of a matrix that is the cheapest to keep and to multiply by."""
    if matrix.size <= _ALWAYS_DENSE // 4:
        return matrix
    filled = np.count_nonzero(matrix)
    if matrix.shape[0] == matrix.shape[1] and filled == np.count_nonzero(matrix.diagonal()):
        return matrix.diagonal().copy()
    if matrix.size <= _ALWAYS_DENSE or filled > matrix.size // 25:
        return matrix
    from scipy.sparse import csr_array

    return csr_array(matrix)


def read_level(given: Blocks, place: str, discrete: bool) -> dict[int, Block]:
    """Checked copies of one level's blocks. Jump 0 is always there, with a zero diagonal; other zero blocks are not."""
    if not isinstance(given, Mapping) or not given:
        raise ModelError(
            f"{place}: got {given!r:.60}, but a level is a dictionary of at least one jump and its block. "
            "Write, for example, {1: up, 0: local, -1: down}; a level that is never left is {0: zeros}."
        )
    blocks: dict[int, Block] = {}
    for jump, block in given.items():
        if not isinstance(jump, Integral) or isinstance(jump, bool):
            raise ModelError(
                f"{place}: the jump {jump!r} is not a whole number. Key each block by its change of level."
            )
        blocks[int(jump)] = read_block(block, f"{place}, jump {jump}", local=jump == 0)
    first = next(iter(blocks))
    phases = blocks[first].shape[0]
    for jump, block in blocks.items():
        if block.shape[0] != phases or (jump == 0 and block.shape[-1] != phases):
            raise ModelError(
                f"{place}, jump {jump}: the block has shape {shape(block)}, but the block of jump {first} gives the "
                f"level {phases} phases. Give every block one row for each phase, and make that of jump 0 square."
            )
    blocks[0], diagonal = _split_diagonal(blocks.get(0, np.zeros(phases)))
    if discrete or diagonal.any():
        _check_row_sums(
            sum((row_sums(block) for block in blocks.values()), np.zeros(phases)), diagonal, place, discrete
        )
    return {jump: block for jump, block in blocks.items() if jump == 0 or _entries(block).any()}


def _entries(block: Block) -> Floats:
    entries: Floats = block if isinstance(block, np.ndarray) else block.data
    return entries


def read_block(given: Block, place: str, local: bool = False) -> Block:
    try:
        if np.iscomplexobj(given):
            raise TypeError
        if hasattr(given, "toarray") and (given.ndim < 2 or given.shape[0] * given.shape[1] <= _ALWAYS_DENSE):
            given = given.toarray()
        if hasattr(given, "toarray"):
            from scipy.sparse import csr_array

            block = csr_array(given, dtype=float, copy=True)
            block.sum_duplicates()
        else:
            block = np.array(given, dtype=float, ndmin=1, order="C")
    except (TypeError, ValueError):
        raise ModelError(
            f"{place}: {given!r:.60} is not a matrix of real numbers. Give a matrix, a diagonal or a sparse array."
        ) from None
    if block.ndim > 2 or 0 in block.shape:
        raise ModelError(f"{place}: the block has shape {block.shape}. Give a matrix of at least one row and column.")
    entries = _entries(block)
    if entries.size and not (entries.min() >= 0 and entries.max() < np.inf):
        _check_entries(dense(block), place, local)
    return compact(block) if isinstance(block, np.ndarray) and block.ndim == 2 else block


def _check_entries(matrix: Floats, place: str, local: bool) -> None:
    wrong = matrix < 0
    if local:
        np.fill_diagonal(wrong, False)
    wrong |= ~np.isfinite(matrix)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ModelError(
            f"{place}: entry ({row}, {column}) is {matrix[row, column]:g}, but a rate or probability must be finite "
            "and not negative. Correct it; only the diagonal of jump 0 may be negative, and it may be left at zero."
        )


def _split_diagonal(block: Block) -> tuple[Block, Floats]:
    if block.ndim == 1:
        return np.zeros_like(block), block
    diagonal = block.diagonal().copy()
    if isinstance(block, np.ndarray):
        np.fill_diagonal(block, 0)
    elif diagonal.any():
        rows = np.repeat(np.arange(len(diagonal)), np.diff(block.indptr))
        block.data[block.indices == rows] = 0
        block.eliminate_zeros()
    return block, diagonal


def _check_row_sums(leaving: Floats, diagonal: Floats, place: str, discrete: bool) -> None:
    """A diagonal that is given must be the one that would be rebuilt: a mismatch means a forgotten transition."""
    total = leaving + diagonal
    if discrete:
        wrong = (diagonal < 0) | (total > 1 + _ROW_SUM_TOLERANCE) | ((diagonal > 0) & (total < 1 - _ROW_SUM_TOLERANCE))
        rule = "in discrete time they are probabilities that sum to 1"
    else:
        # A positive diagonal is a transition from a state to itself, which changes nothing.
        wrong = (diagonal < 0) & (np.abs(total) > _ROW_SUM_TOLERANCE * leaving)
        rule = "the rows of a generator sum to 0"
    if wrong.any():
        phase = int(wrong.argmax())
        raise ModelError(
            f"{place}: the entries of phase {phase} sum to {total[phase]:.12g} with a diagonal of "
            f"{diagonal[phase]:.12g}, but {rule}. Correct the row; its diagonal may be left at zero."
        )
