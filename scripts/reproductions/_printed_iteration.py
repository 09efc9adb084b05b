"""The level-block-size iteration as the papers print it. The solver `level-block` speeds it up by Newton's method."""

import time

import numpy as np
from numpy.typing import NDArray

from queuecheck.analytic import Chain
from queuecheck.analytic.chains.blocks import dense
from reproductions._solving import Row

AS_PRINTED = "level-block, as printed"
Array = NDArray[np.float64]


def _step_probabilities(chain: Chain) -> dict[int, Array]:
    """The repeating blocks in discrete time, by uniformisation if need be."""
    assert chain.repeating is not None
    blocks = {jump: np.array(dense(block)) for jump, block in chain.repeating.items()}
    np.fill_diagonal(blocks[0], 0)
    leaving = np.sum([block.sum(axis=1) for block in blocks.values()], axis=0)
    rate = 1 if chain.discrete else leaving.max()
    blocks[0] += np.diag(rate - leaving)
    return {jump: block / rate for jump, block in blocks.items()}


def iterate(chain: Chain, accuracy: float) -> tuple[Array, int]:
    """Theorem 6.1.3 of Tran (2002): the T(i) with v(j) = Σ v(j − y + i) T(i), and the number of steps.

    It needs jumps up that are at least as long as those down. With single steps down it is Wolfner and Telek's.
    """
    blocks = _step_probabilities(chain)
    up, down, nothing = max(blocks), -min(blocks), np.zeros_like(blocks[0])
    rising = np.array([blocks.get(up - i, nothing) for i in range(up)])
    falling = np.array([blocks.get(-k, nothing) for k in range(1, down + 1)])
    ratios, change, steps = np.zeros((down, *rising.shape)), np.inf, 0
    while change >= accuracy:
        returning = (ratios @ falling[:, None]).sum(axis=0)
        better = np.empty_like(ratios)
        better[0] = rising + ratios[0] @ (blocks[0] + returning[-1])
        better[0, 1:] += returning[:-1]
        for k in range(1, down):
            better[k] = (ratios[:k] @ ratios[0, up - k :, None]).sum(axis=0)
            better[k, k:] += ratios[0, :-k]
        ratios, change, steps = better, np.abs(better - ratios).max(), steps + 1
    return ratios[0], steps


def printed_cost(chain: Chain, accuracy: float, /, **point: object) -> Row:
    """A row like those of `costs`, but without the time for the boundary."""
    assert chain.repeating is not None
    if max(chain.repeating) < -min(chain.repeating):
        return {**point, "solver": AS_PRINTED, "refused": "the jumps down are longer than those up"}
    start = time.process_time()
    steps = iterate(chain, accuracy)[1]
    return {**point, "solver": AS_PRINTED, "seconds": time.process_time() - start, "iterations": steps}
