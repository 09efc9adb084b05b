"""The generalised invariant subspace method (Tran and Do, 2000; Tran 2002, sections 6.2 and 8.3).

The matrix sign function is applied to the pencil of all jumps at once, so nothing is reblocked.
"""

import numpy as np

from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.analytic.chains.solvers.subspaces import inner_basis, passage_from_basis, shifted_pencil
from queuecheck.model.arrays import Floats


def first_passage(repeating: Repeating) -> tuple[Floats, int]:
    step, lead = shifted_pencil(repeating)
    basis, _, steps = inner_basis(
        lambda radius: np.linalg.solve(step + radius * lead, step - radius * lead), repeating.down * repeating.phases
    )
    return passage_from_basis(repeating, basis), steps
