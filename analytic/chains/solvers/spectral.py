"""Spectral expansion (Chakka 1995, chapters 2 and 4), with jumps of several levels handled directly.

The thesis expands in eigenvectors, which become dependent as phases are added and when eigenvalues meet. An
ordered Schur basis spans the same subspace and is orthonormal.
"""

import numpy as np
from scipy.linalg.lapack import dgecon, dgees, dgetrf, dgetrs, dtrsen

from queuecheck.analytic.chains.blocks import NoConvergenceError
from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.analytic.chains.solvers.subspaces import passage_from_basis, shifted_pencil
from queuecheck.model.arrays import Floats

# Any point that is not a root serves. A periodic chain has a root at −1.
_POLES = (-1.0, -0.618, -1.732)
_WELL_CONDITIONED = 1e-5


def first_passage(repeating: Repeating) -> tuple[Floats, int]:
    matrix, pole = _ordinary_problem(*shifted_pencil(repeating))
    triangle, _, real, imaginary, basis, _, failed = dgees(lambda *_: 0, matrix, lwork=64 * len(matrix))
    values = real + 1j * imaginary
    moduli = np.abs(1 + pole * values) / np.maximum(np.abs(values), 1e-150)
    wanted = repeating.down * repeating.phases
    inside = moduli < np.sort(moduli)[wanted]
    if not failed and inside.sum() == wanted:
        _, basis, *_, failed = dtrsen(inside, triangle, basis, job="N")
        if not failed:
            return passage_from_basis(repeating, basis[:, :wanted]), 0
    raise NoConvergenceError("could not tell the eigenvalues inside the unit circle from those outside")


def _ordinary_problem(step: Floats, lead: Floats) -> tuple[Floats, float]:
    """(F − pole E)⁻¹ E has the subspaces of the pencil and the eigenvalues 1 / (z − pole), even if E is singular."""
    tried = []
    for pole in _POLES:
        matrix = step - pole * lead
        factors, swaps, _ = dgetrf(matrix)
        tried.append((dgecon(factors, np.linalg.norm(matrix, 1))[0], pole, factors, swaps))
        if tried[-1][0] > _WELL_CONDITIONED:
            break
    _, pole, factors, swaps = max(tried, key=lambda attempt: attempt[0])
    return dgetrs(factors, swaps, lead)[0], pole
