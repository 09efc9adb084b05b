"""The long-run rate of every column, from all batches and without each in turn, less the control variates."""

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.sim.statistics.columns import TIME, Columns
from queuecheck.sim.statistics.control_variates.variates import ControlVariates
from queuecheck.sim.statistics.intervals import leave_one_out

_SUB_BATCHES_PER_VARIATE = 5
_DEPENDENT = 1e-9  # an eigenvalue of the variates' correlations below this marks a combination that repeats others


def controlled_rates(sums: Floats, columns: Columns, variates: ControlVariates, live: NDArray[np.bool_]) -> Floats:
    """Like `leave_one_out`, but per unit time, and as they would have been had the variates averaged zero.

    `sums` has the shape (batches, sub-batches in a batch, columns). Only the `live` control variates are used.
    """
    flat = sums.reshape(-1, sums.shape[2])
    rates = leave_one_out(sums[:, :, : columns.first_control].sum(axis=1))
    rates /= rates[:, [TIME]]
    for group in variates.groups:
        used = columns.first_control + group.variates[live[group.variates]]
        if not 0 < len(used) * _SUB_BATCHES_PER_VARIATE <= len(flat):
            continue
        served = [column for node in group.nodes for column in columns.of_node(node)]
        means = _intercepts(flat[:, used], flat[:, [TIME, *served]], len(sums))
        rates[:, served] = means[:, 1:] / means[:, :1]
    return rates


def _intercepts(variates: Floats, responses: Floats, batches: int) -> Floats:
    """The least-squares fit of each response where all variates are 0: from all batches, then without each.

    With an orthonormal basis Q and residuals e, leaving out batch g moves the coefficients by
    -Q_g' (I - Q_g Q_g')^-1 e_g, so no fit is repeated.
    """
    count, centre = len(variates), variates.mean(axis=0)
    centred = variates - centre
    scale = np.abs(centred).max(axis=0)
    scale[scale == 0] = np.inf
    centred /= scale
    values, vectors = np.linalg.eigh(centred.T @ centred)
    kept = values > _DEPENDENT * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    basis = np.column_stack([np.full(count, count**-0.5), centred @ whitening])
    weights = basis @ np.append(count**-0.5, -(centre / scale) @ whitening)
    residuals = (responses - basis @ (basis.T @ responses)).reshape(batches, count // batches, -1)
    parts = basis.reshape(batches, count // batches, -1)
    # The small excess over 1 keeps a batch solvable that alone determines some coefficient.
    remainder = (1 + 1e-9) * np.eye(count // batches) - parts @ parts.transpose(0, 2, 1)
    influence = np.linalg.solve(remainder, weights.reshape(batches, -1, 1))
    whole = weights @ responses
    return np.vstack([whole, whole - (influence * residuals).sum(axis=1)])
