"""Gaussian elimination without subtraction (Grassmann, Taksar and Heyman, 1985).

A diagonal is never updated: it is rebuilt as the sum of the other rates in its row. Only sums, products and
quotients of non-negative numbers remain, so the smallest entry of a result is as accurate as the largest.
"""

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats
from queuecheck.model.errors import AccuracyError

_LARGEST_FOR_LAPACK = 96
_LAPACK_TOLERANCE = 2e-14
_NO_SWAPS = np.arange(_LARGEST_FOR_LAPACK, dtype=np.int32).tobytes()
_PANEL = 32


class TrappedError(Exception):
    """Some of the states can never be left."""


def sojourn(rates: Floats, exits: Floats) -> Floats:
    """Mean time spent in state j, from state i, before a set of states is left: (diag(rates·1 + exits) − rates)⁻¹.

    `rates` (n × n) joins the states, and its diagonal is not read; `exits` (n) holds the rates of leaving.
    """
    size = len(exits)
    if size == 1:
        if exits[0] <= 0:
            raise TrappedError
        return 1 / exits[:, None]
    if size <= _LARGEST_FOR_LAPACK and (times := _sojourn_by_lapack(rates, exits)) is not None:
        return times
    half = size // 2
    across, back = rates[:half, half:], rates[half:, :half]
    first = sojourn(rates[:half, :half], exits[:half] + across.sum(axis=1))
    entry, visits = first @ across, back @ first
    second = sojourn(rates[half:, half:] + back @ entry, exits[half:] + visits @ exits[:half])
    times = np.empty((size, size))
    times[half:, half:] = second
    times[half:, :half] = second @ visits
    times[:half, half:] = entry @ second
    times[:half, :half] = first + entry @ times[half:, :half]
    return times


def _sojourn_by_lapack(rates: Floats, exits: Floats) -> Floats | None:
    """The same inverse, many times faster, or None if the subtractions in LAPACK's pivots lost any digits."""
    from scipy.linalg.lapack import dgetrf, dgetri

    size = len(exits)
    matrix = np.negative(rates, order="C")
    diagonal = matrix.ravel()[:: size + 1]
    diagonal[:] = 0
    diagonal[:] = exits - matrix.sum(axis=1)
    # The transpose is dominant by columns, so no rows are swapped and only the pivots are differences.
    factors, swaps, failed = dgetrf(matrix.T, overwrite_a=True)
    if failed or not _NO_SWAPS.startswith(swaps.tobytes()):
        return None
    times: Floats = dgetri(factors, swaps, overwrite_lu=True)[0].T
    # The set is left with probability 1; a pivot that lost digits shows here.
    leaving = times.dot(exits).tolist()
    sound = min(leaving) > 1 - _LAPACK_TOLERANCE and max(leaving) < 1 + _LAPACK_TOLERANCE and sum(leaving) > 0
    return times if sound else None


def closed_classes(rates: Floats, exits: Floats | None = None) -> list[NDArray[np.intp]]:
    """The sets of states that reach each other and nothing else."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    linked = rates > 0
    count, labels = connected_components(csr_array(linked), connection="strong")
    leaks = (linked & (labels[:, None] != labels)).any(axis=1)
    if exits is not None:
        leaks |= exits > 0
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(np.arange(count), labels[leaks])]


def class_vectors(rates: Floats) -> list[Floats]:
    """The stationary vector of each closed class, as long as `rates` and zero outside the class."""
    try:
        return [_balance(rates)]
    except TrappedError:
        vectors = []
    for members in closed_classes(rates):
        vectors.append(np.zeros(len(rates)))
        try:
            vectors[-1][members] = _balance(rates[np.ix_(members, members)])
        except TrappedError:
            raise AccuracyError(
                "The rates between the phases span more than floating point can hold. Leave out the rarest phases."
            ) from None
    return vectors


def _balance(rates: Floats) -> Floats:
    """The stationary vector, if every state can reach the first."""
    ratios = []
    while (size := len(rates)) > 1:
        kept = max(1, size - _PANEL)
        ratios.append(rates[:kept, kept:] @ sojourn(rates[kept:, kept:], rates[kept:, :kept].sum(axis=1)))
        rates = rates[:kept, :kept] + ratios[-1] @ rates[kept:, :kept]
    vector = np.ones(1)
    for ratio in reversed(ratios):
        vector = np.concatenate([vector, vector @ ratio])
        vector /= vector.sum()
    return vector
