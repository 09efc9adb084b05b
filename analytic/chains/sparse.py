"""The stationary distribution of a large sparse chain by iteration, with a proven bound on its error.

A small residual alone proves little, as a chain that mixes slowly has one at many wrong vectors. If p has the residual
r = pQ, and h(x) is the mean time from x to a fixed state, then the probability of any set is out by at most Σ |r| h.
Any g with −Qg ≥ 1 outside that state is at least h, so a rough solution for g is enough.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk, splu

from queuecheck.analytic.chains.blocks import EPSILON
from queuecheck.model.arrays import Floats

NAME = "sparse-iteration"
_AIM = 1e-12
_GAIN = 1e-7
"""What one round of iteration should take off the residual."""
_MOST_ROUNDS = 8
_SMOOTHING_SWEEPS = 3


class SparseSolution(NamedTuple):
    probabilities: Floats
    error_bound: float
    """On the probability of any set of states. Infinite if none could be proven."""
    residual: float
    """The flow that is out of balance, as a share of all flow."""
    iterations: int


class _JumpChain:
    """Solves equations in I − P, for the jump chain P, by Krylov methods preconditioned with symmetric Gauss-Seidel."""

    def __init__(self, jumps: Any, most_iterations: int) -> None:
        self.jumps, self.iterations, self._most = jumps, 0, most_iterations
        self._backwards = sparse.tril(jumps, format="csr")
        identity = sparse.eye_array(jumps.shape[0], format="csc")
        # In their own order the triangles have no fill, so these factors are just quick substitutions.
        self._triangles = [
            splu(identity - part(jumps.T, format="csc"), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
            for part in (sparse.tril, sparse.triu)
        ]

    def sweep(self, flows: Floats) -> Floats:
        """One step of Gauss-Seidel, which subtracts nothing and so mends the smallest entries."""
        swept: Floats = self._triangles[0].solve(flows @ self._backwards)
        return swept / float(swept.sum())

    def correction(self, residual: Floats, side: str) -> Floats:
        """Roughly the x with x (I − P) = residual on the side "N", or with (I − P) x = residual on the side "T"."""
        first, second = self._triangles if side == "N" else reversed(self._triangles)

        def product(vector: Floats) -> Floats:
            # Eisenstat's form of the preconditioned product needs no product with P itself.
            self.iterations += 1
            inner = second.solve(vector, side)
            return np.asarray(inner + first.solve(vector - inner, side))

        operator, wanted = LinearOperator(self.jumps.shape, product, dtype=float), first.solve(residual, side)
        best, least = np.zeros(len(wanted)), 1.0
        if not (scale := float(np.linalg.norm(wanted))) > 0:
            return best
        # The first is the quicker; the second cannot break down.
        for method, products in ((bicgstab, 2), (gcrotmk, 40)):
            steps = (self._most - self.iterations) // (2 * products)
            if least > _GAIN**0.5 and steps > 0:
                with np.errstate(all="ignore"):
                    found = method(operator, wanted / scale, rtol=_GAIN, maxiter=steps)[0]
                    if (left := float(np.linalg.norm(wanted / scale - product(found)))) < least:
                        best, least = found, left
        return np.asarray(second.solve(best * scale, side))


def solve_sparse(rates: Any, most_iterations: int) -> SparseSolution:
    """For the sparse `rates` between the states of an irreducible chain, with an empty diagonal."""
    if (size := rates.shape[0]) == 1:
        return SparseSolution(np.ones(1), 0.0, 0.0, 0)
    leaving = rates.sum(axis=1)
    chain = _JumpChain(sparse.diags_array(1 / leaving) @ rates, most_iterations)
    flows, times = chain.sweep(np.full(size, 1 / size)), None
    best = SparseSolution(flows, np.inf, np.inf, 0)
    for _ in range(_MOST_ROUNDS):
        flows = flows + chain.correction(flows @ chain.jumps - flows, "N")
        flows = np.maximum(flows / flows.sum(), 0)
        for _ in range(_SMOOTHING_SWEEPS):
            flows = chain.sweep(flows)
        imbalance, whole = np.abs(flows @ chain.jumps - flows) + 2 * EPSILON * flows, (flows / leaving).sum()
        if times is None and imbalance.sum() < 1e-11:
            times = _hitting_times(chain, flows, leaving)
        bound = np.inf if times is None else float(imbalance @ times / whole)
        gain = best.residual / imbalance.sum()
        if (bound, imbalance.sum()) < best[1:3]:
            best = SparseSolution(flows / leaving / whole, bound, float(imbalance.sum()), 0)
        if bound < _AIM or best.residual < 10 * EPSILON or not gain > 2:
            break
    return best._replace(iterations=chain.iterations)


def _hitting_times(chain: _JumpChain, flows: Floats, leaving: Floats) -> Floats | None:
    """Upper bounds on the mean times to reach the state that is entered most often."""
    target, stays, times = int(flows.argmax()), 1 / leaving, np.zeros(len(flows))
    wanted = stays.copy()
    wanted[target] -= flows @ stays / flows[target]
    for _ in range(_MOST_ROUNDS // 2):
        residual = wanted - times + chain.jumps @ times
        residual[target] -= flows @ residual / flows[target]  # a singular system has solutions only in its range
        times += chain.correction(residual, "T")
        times -= times[target]
        progress = (times - chain.jumps @ times - 4 * EPSILON * np.abs(times)) * leaving
        progress[target] = 1
        if (least := progress.min()) > 0.25:
            return np.asarray(times / least)
    return None
