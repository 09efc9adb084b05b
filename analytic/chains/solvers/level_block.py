"""The level-block-size method (Wolfner and Telek; Tran 2002, section 6.1): long jumps without reblocking.

One step updates the papers' matrices T(i), which are the R(k) of `Factors`, in blocks of one level. The papers
need tens of thousands of steps at a high load. Here every iterate is stochastic, and when the steps gain little,
Newton's method on the same equations takes over.
"""

import math

import numpy as np
from scipy.linalg import schur

from queuecheck.analytic.chains.blocks import EPSILON, NoConvergenceError
from queuecheck.analytic.chains.repeating import Factors, Repeating
from queuecheck.analytic.chains.segments import companion
from queuecheck.model.arrays import Floats

_MOST_STEPS = 400
_FAST_ENOUGH = 0.1
_ROUNDING = 256 * EPSILON


def first_passage(repeating: Repeating) -> tuple[Floats, int]:
    pattern = repeating.passage_pattern()
    passage = pattern / pattern.sum(axis=1, keepdims=True)
    change, newton = math.inf, False
    for step in range(1, _MOST_STEPS + 1):
        factors = Factors.from_passage(repeating, passage)
        last_change, change = change, float(np.abs(factors.passage - passage).max())
        if change <= EPSILON or last_change / 2 <= change <= _ROUNDING:
            return factors.passage, step
        newton = newton or change > _FAST_ENOUGH * last_change
        if newton:
            # Staying above a share of the substitution step keeps every path open, so the iterate is still a valid G.
            passage = np.maximum(pattern * (passage + _newton_step(passage, factors)), factors.passage / 16)
            passage /= passage.sum(axis=1, keepdims=True)
        else:
            passage = factors.passage
    raise NoConvergenceError(f"did not converge in {_MOST_STEPS} steps")


def _newton_step(passage: Floats, factors: Factors) -> Floats:
    """The X with X − Σₖ N Ā(k) X Cᵏ = the change of a substitution step, where C moves a window of levels up by one.

    In a Schur basis of C the columns of X follow one from another.
    """
    phases, below = passage.shape
    window = companion(passage.T).T
    # The rows of X sum to 0, so the eigenvalue 1 of C can go. Left in, it makes the system singular at saturation.
    triangle, basis = schur(window - window.mean(axis=0), output="complex")
    weights = factors.times @ factors.rising.reshape(-1, phases, phases)[::-1]
    wanted = (factors.passage - passage) @ basis
    exponents = np.arange(len(weights) + 1)
    moved = np.zeros((below, len(weights) + 1, phases), dtype=complex)  # the columns of X Cᵏ, for each k
    for column, value in enumerate(triangle.diagonal()):
        powers = value**exponents
        carried = np.tensordot(triangle[:column, column], moved[:column, :-1], axes=1)
        known = moved[column]
        for power, part in enumerate(carried):
            known[power + 1] = value * known[power] + part
        matrix = np.eye(phases) - np.tensordot(powers[1:], weights, axes=1)
        known += np.outer(powers, np.linalg.solve(matrix, wanted[:, column] + np.einsum("kij,kj", weights, known[1:])))
    correction: Floats = (moved[:, 0].T @ basis.conj().T).real
    return correction
