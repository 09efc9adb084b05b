"""The invariant subspace method (Akar and Sohraby, 1997; Tran 2002, sections 3.3.5 and 3.4.3).

z = (1 + s) / (1 − s) takes the unit disc to the left half plane, whose subspace the matrix sign function gives.
"""

import numpy as np

from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.analytic.chains.solvers.subspaces import inner_basis, shifted_blocks
from queuecheck.model.arrays import Floats


def first_passage(repeating: Repeating) -> tuple[Floats, int]:
    down, local, up, shift = shifted_blocks(repeating)
    size = len(local)

    def companion(radius: float) -> Floats:
        # (1 − s)² (down + middle z + high z²) has these coefficients of 1, s and s².
        middle, high = radius * local, radius**2 * up
        constant, linear, square = down + middle + high, 2 * (high - down), down - middle + high
        return np.vstack([np.eye(size, 2 * size, k=size), -np.linalg.solve(square, np.hstack([constant, linear]))])

    basis, radius, steps = inner_basis(companion, size)
    upper, lower = basis[:size], basis[size:]
    return repeating.first_passage(radius * np.linalg.solve((upper - lower).T, (upper + lower).T).T + shift), steps
