"""What the solvers that work on the roots of det Σ A(k) zᵏ share: the shift, the pencil and the matrix sign.

Of the roots, `down` × `phases` lie in the closed unit disc and belong to G. One of them is 1, and near saturation
it almost meets a root outside, which costs half of all digits. A shift of rank one (He, Meini and Rhee, 2001) moves
it to 0 first. In terms of R, whose roots are the reciprocals, that moves it to infinity.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.linalg.lapack import dgetrf, dgetri

from queuecheck.analytic.chains.blocks import NoConvergenceError
from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.model.arrays import Floats

_MOST_SIGN_STEPS = 60
# The unit circle itself is a poor dividing line: at saturation a root outside lies on it, and in a periodic chain
# roots of G do.
_RADII = (0.998, 1 - 2e-6, 1.002, 1 + 2e-6)


def shifted_blocks(repeating: Repeating) -> tuple[Floats, Floats, Floats, Floats]:
    """The down, local and up blocks, reblocked, whose solution is G − Q; and Q, of rank one for each closed class."""
    down, local, up = repeating.grouped.generator_stack()
    ends = np.concatenate([repeating.absorption()] * repeating.width)
    # Weighting by where jumps land keeps the zero columns of G exactly zero.
    landing = np.concatenate([repeating.phase_vectors] * repeating.width, axis=1) @ repeating.grouped.stack[0]
    landing /= landing.sum(axis=1, keepdims=True)
    return down - (down @ ends).dot(landing), local + (up @ ends).dot(landing), up, ends.dot(landing)


def shifted_pencil(repeating: Repeating) -> tuple[Floats, Floats]:
    """F and E such that E w(j + 1) = F w(j) for windows w of `down` + `up` levels of a solution of Σ A(k) h(j + k) = 0.

    The shift leaves the subspace of the roots in the disc as it is.
    """
    stack, phases = repeating.generator_stack(), repeating.phases
    size = (len(stack) - 1) * phases
    step, lead = np.eye(size, k=phases), np.eye(size)
    step[-phases:] = -np.concatenate(list(stack[:-1]), axis=1)
    lead[-phases:, -phases:] = stack[-1]
    ends = np.tile(repeating.absorption(), (len(stack) - 1, 1))
    return step - lead @ ends @ np.linalg.pinv(ends), lead


def passage_from_basis(repeating: Repeating, basis: Floats) -> Floats:
    """In the subspace of the roots in the disc, a level follows from the `down` levels below it by [G(down) … G(1)]."""
    below = repeating.down * repeating.phases
    return np.linalg.solve(basis[:below].T, basis[below : below + repeating.phases].T).T.astype(float, copy=False)


def inner_basis(transform: Callable[[float], NDArray[np.floating[Any]]], dimension: int) -> tuple[Floats, float, int]:
    """An orthonormal basis for the `dimension` smallest roots, the radius that parts them off, and the steps taken.

    `transform(radius)` is a matrix in which the roots within that radius are the eigenvalues of negative real part.
    """
    steps = 0
    for radius in _RADII:
        sign, taken = _matrix_sign(transform(radius))
        steps += taken
        if sign is not None and round((len(sign) - sign.trace()) / 2) == dimension:
            return qr(np.eye(len(sign)) - sign, pivoting=True)[0][:, :dimension], radius, steps
    raise NoConvergenceError("could not part the roots inside the unit circle from those outside")


def _matrix_sign(matrix: NDArray[Any]) -> tuple[Floats | None, int]:
    """Newton's iteration, scaled by the determinant (Tran 2002, figure 3.6). None if it does not converge."""
    change = math.inf
    for step in range(1, _MOST_SIGN_STEPS + 1):
        factors, swaps, singular = dgetrf(matrix)
        if singular:
            break
        scale = np.exp(-np.log(np.abs(factors.diagonal())).mean()) if change > 1e-2 else 1.0
        inverse = dgetri(factors, swaps, lwork=64 * len(matrix), overwrite_lu=True)[0]
        before, matrix = matrix, (scale * matrix + inverse / scale) / 2
        change = float(np.linalg.norm(matrix - before, 1) / np.linalg.norm(matrix, 1))
        # Convergence is quadratic, so the next change would be rounding.
        if change < 1e-9:
            return matrix, step
    return None, step
