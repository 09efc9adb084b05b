"""The iterative solution of the Galerkin equations."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from queuecheck.analytic.approximations.projection.galerkin import Cluster, GalerkinSystem
from queuecheck.model.arrays import Floats

_MOST_ITERATIONS = 700
_MOST_STORED = 1e8  # numbers in a Krylov basis
_MOST_AT_ONCE, _BLOCK = 12, 6  # components
_MOST_SWEEPS, _MOST_IN_BLOCK, _BLOCK_TOLERANCE = 12, 200, 0.02


class Solved(NamedTuple):
    coefficients: Floats
    residual: float
    """The size of the correction that is left."""
    iterations: int


def solve(system: GalerkinSystem, start: Floats | None, tolerance: float, order: Sequence[int]) -> Solved:
    """`order` lists the components along the flow."""
    count = system.products.count
    solution, iterations = np.eye(1, count)[0] if start is None else start, 0
    if len(order) > _MOST_AT_ONCE:
        return _by_sweeps(system, solution, tolerance, order)
    size = float(np.linalg.norm(left := system.correction(solution)))
    # At least one step is taken, or two sets of products would agree just because the second began at the first.
    while size > (tolerance if iterations else 0) and iterations < _MOST_ITERATIONS:
        most = min(_MOST_ITERATIONS - iterations, int(_MOST_STORED / count))
        step, taken = _gmres(system.correction, left, min(tolerance / 1.01, size / 10), most)
        solution, iterations = solution - step, iterations + taken
        size = float(np.linalg.norm(left := system.correction(solution)))
    return Solved(solution, size, iterations)


class _Block:
    """The clusters whose last member along the flow is among a few components."""

    def __init__(self, system: GalerkinSystem, clusters: Sequence[Cluster]) -> None:
        self._system, self.numbers = system.among(clusters), system.products.numbers_of(clusters)
        self._own = self._system.products.numbers_of(clusters)

    def correction(self, coefficients: Floats) -> Floats:
        padded = np.zeros(self._system.products.count)
        padded[self._own] = coefficients
        return self._system.correction(padded)[self._own]


def _by_sweeps(system: GalerkinSystem, solution: Floats, tolerance: float, order: Sequence[int]) -> Solved:
    """GMRES carries a change one node further at each step, which is slow on a long line.

    No cluster's equations involve the nodes after its last member, except through a loop. So blocks are solved in turn
    along the flow, and the sweeps are combined for the least residual. That is measured as for a block.
    """
    positions, members = np.argsort(order).tolist(), defaultdict(list)
    for cluster in filter(None, system.products.numbers):
        members[max(positions[member] for member in cluster) // _BLOCK].append(cluster)
    blocks = [_Block(system, members[number]) for number in sorted(members)]
    left, steps, iterations = system.correction(solution), list[tuple[Floats, Floats]](), 0
    while (size := max(float(np.linalg.norm(left[block.numbers])) for block in blocks)) > tolerance:
        if len(steps) == _MOST_SWEEPS or (len(steps) > 3 and size > 1):
            break
        step, change = np.zeros((2, len(solution)))
        for block in blocks:
            if (norm := float(np.linalg.norm(target := (left - change)[block.numbers]))) > tolerance / 4:
                aim = max(_BLOCK_TOLERANCE * norm, tolerance / 4)
                step[block.numbers], taken = _gmres(block.correction, target, aim, _MOST_IN_BLOCK)
                change, iterations = system.correction(step), iterations + taken
        for earlier_step, earlier_change in steps:
            overlap = change @ earlier_change
            step, change = step - overlap * earlier_step, change - overlap * earlier_change
        length = np.linalg.norm(change) + 1e-300
        steps.append((step := step / length, change := change / length))
        solution, left = solution - (left @ change) * step, left - (left @ change) * change
    return Solved(solution, size, iterations)


def _gmres(operator: Callable[[Floats], Floats], target: Floats, tolerance: float, most: int) -> tuple[Floats, int]:
    """Saad and Schultz's method, with no restart.

    Long outages take hundreds of iterations, where SciPy's spends most of its time orthogonalising vector by vector.
    That work is bound by memory, so it is done in single precision; the caller checks the result in double.
    """
    basis, hessenberg = np.empty((most + 1, len(target)), np.float32), np.zeros((most + 1, most))
    size, null = np.linalg.norm(target), np.ones(1)
    basis[0] = target / size
    for step in range(most):
        vector, earlier = operator(basis[step].astype(float)).astype(np.float32), basis[: step + 1]
        for _ in range(2):
            overlaps = earlier @ vector
            hessenberg[: step + 1, step] += overlaps
            vector -= overlaps @ earlier
        hessenberg[step + 1, step] = rest = max(float(np.linalg.norm(vector)), 1e-30)
        basis[step + 1] = vector / rest
        # The residual is the part of the target along the left null vector of the Hessenberg matrix.
        null = np.append(null, -null @ hessenberg[: step + 1, step] / rest)
        if size <= tolerance * np.linalg.norm(null):
            break
    mixture = lstsq(hessenberg[: step + 2, : step + 1], size * np.eye(1, step + 2)[0], lapack_driver="gelsy")[0]
    return (mixture.astype(np.float32) @ basis[: step + 1]).astype(float), step + 1
