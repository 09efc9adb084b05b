"""The long-run rate of every column, from all blocks and without each in turn, with the controls regressed out."""

import numpy as np

from queuecheck.sim.engines.tallies import Floats
from queuecheck.sim.statistics.columns import TIME, Columns
from queuecheck.sim.statistics.control_variates.drift import Controls

_BATCHES_PER_CONTROL = 5
_DEPENDENT = 1e-9  # an eigenvalue of the controls' correlations below this marks a combination that repeats others


def plain_replicates(blocks: Floats) -> Floats:
    """The column sums over all blocks, and then without each one."""
    total = blocks.sum(axis=0)
    return np.vstack([total, total - blocks])


def controlled_replicates(batches: Floats, columns: Columns, controls: Controls, live: Floats) -> Floats:
    """Like `plain_replicates`, but per unit time, and as they would have been had the controls averaged zero.

    `batches` has the shape (blocks, batches in a block, columns). `live` is 0 for controls that are mere rounding.
    """
    flat = batches.reshape(-1, batches.shape[2])
    rates = plain_replicates(batches[:, :, : columns.first_control].sum(axis=1))
    rates /= rates[:, [TIME]]
    for group in controls.groups:
        used = columns.first_control + group.controls[live[group.controls] > 0]
        if not 0 < len(used) * _BATCHES_PER_CONTROL <= len(flat):
            continue
        served = [column for node in group.nodes for column in columns.of_node(node)]
        means = _intercepts(flat[:, used], flat[:, [TIME, *served]], len(batches))
        rates[:, served] = means[:, 1:] / means[:, :1]
    return rates


def _intercepts(controls: Floats, responses: Floats, blocks: int) -> Floats:
    """The least-squares fit of each response where all controls are 0: from all blocks, then without each.

    With an orthonormal basis Q and residuals e, leaving out block g moves the coefficients by
    -Q_g' (I - Q_g Q_g')^-1 e_g, so no fit is repeated.
    """
    count, centre = len(controls), controls.mean(axis=0)
    centred = controls - centre
    scale = np.abs(centred).max(axis=0)
    scale[scale == 0] = np.inf
    centred /= scale
    values, vectors = np.linalg.eigh(centred.T @ centred)
    kept = values > _DEPENDENT * values[-1]
    whitening = vectors[:, kept] / np.sqrt(values[kept])
    basis = np.column_stack([np.full(count, count**-0.5), centred @ whitening])
    weights = basis @ np.append(count**-0.5, -(centre / scale) @ whitening)
    residuals = (responses - basis @ (basis.T @ responses)).reshape(blocks, count // blocks, -1)
    parts = basis.reshape(blocks, count // blocks, -1)
    # The small excess over 1 keeps a block solvable that alone determines some coefficient.
    remainder = (1 + 1e-9) * np.eye(count // blocks) - parts @ parts.transpose(0, 2, 1)
    influence = np.linalg.solve(remainder, weights.reshape(blocks, -1, 1))
    whole = weights @ responses
    return np.vstack([whole, whole - (influence * residuals).sum(axis=1)])
