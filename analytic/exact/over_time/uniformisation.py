"""A chain's course while its rates stay the same, by uniformisation: sums of positive terms only."""

import math
from typing import Any

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.csgraph import connected_components

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.response_time.absorption import STEP_OVERHEAD, poisson_weights
from queuecheck.model.arrays import Floats

_MOST_DENSE = 2_000
_DENSE_GAIN = 25  # dense multiplications that take as long as one sparse one
_TERMS = 22  # of the Poisson series with a mean of at most 1


class Uniformised:
    """The equations x' = x (rates − diag(outflow)), for sparse `rates`. Vectors are the columns of an array."""

    def __init__(self, rates: Any, outflow: Floats, budget: Budget) -> None:
        self._rates, self._outflow, self._budget = rates, outflow, budget
        self.pace = float(outflow.max(initial=0))
        self._components = connected_components(rates, connection="weak")[1]
        self._parts: dict[tuple[bytes, bool], _Part] = {}

    def everywhere_with(self, vector: Floats) -> Floats:
        """1 for the states that are linked to those where the vector is not 0."""
        return np.isin(self._components, self._components[vector != 0]).astype(float)

    def advance(
        self, vectors: Floats, lengths: float | Floats, backward_to: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The vectors after these lengths of time, and their integrals up to then.

        With `backward_to`, they are functions of the state, and the results are their expectations. These are right
        for a start in those states where it is not 0.
        """
        backward = backward_to is not None
        used = np.unique(self._components[np.flatnonzero(vectors.any(axis=1) if backward_to is None else backward_to)])
        ends, integrals = np.zeros((2, len(vectors), max(vectors.shape[1], np.size(lengths))))
        if len(used):
            # Each count of servers on duty has its own states, of which only one set is in use at a time.
            active = np.flatnonzero(np.isin(self._components, used))
            if (key := (used.tobytes(), backward)) not in self._parts:
                rates = self._rates[active][:, active]
                self._parts[key] = _Part(rates if backward else rates.T, self._outflow[active], self._budget)
            ends[active], integrals[active] = self._parts[key].advance(vectors[active], np.atleast_1d(lengths))
        return ends, integrals


class _Part:
    def __init__(self, rates: Any, outflow: Floats, budget: Budget) -> None:
        self._pace, self._budget = float(outflow.max()) or 1.0, budget
        self._step = ((rates + diags_array(self._pace - outflow)) / self._pace).tocsr()
        self._whole: tuple[float, Floats, Floats] | None = None

    def advance(self, vectors: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        size, length = len(vectors), float(lengths.max())
        steps = self._pace * length + 9 * math.sqrt(self._pace * length) + _TERMS
        stepping = steps * (self._step.nnz * vectors.shape[1] + 2 * size * len(lengths) + 2 * STEP_OVERHEAD)
        halvings = max(0, math.ceil(math.log2(self._pace * length or 1)))
        doubling = (
            2 * halvings * size**3 / _DENSE_GAIN + _TERMS * size * (self._step.nnz + 2 * size)
        ) + 100 * STEP_OVERHEAD
        known = self._whole is not None and self._whole[0] == length
        if len(lengths) > 1 or size > _MOST_DENSE or (stepping < doubling and not known):
            self._budget.spend(multiplications=stepping)
            return self._by_steps(vectors, lengths)
        if not (self._whole and known):
            self._budget.spend(multiplications=doubling)
            ends, integrals = self._by_steps(np.eye(size), lengths / 2**halvings)
            for _ in range(halvings):
                ends[ends < 1e-100] = 0
                ends, integrals = ends @ ends, integrals + ends @ integrals
            self._whole = length, ends, integrals
        return self._whole[1] @ vectors, self._whole[2] @ vectors

    def _by_steps(self, vectors: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        series = [poisson_weights(self._pace * length) for length in lengths.tolist()]
        weights = np.zeros((max(first + len(own) for first, own in series), len(series)))
        for column, (first, own) in enumerate(series):
            weights[first : first + len(own), column] = own
        stays = np.vstack([weights[:0:-1].cumsum(axis=0)[::-1], np.zeros(len(series))]) / self._pace
        earliest, (ends, integrals) = min(first for first, _ in series), np.zeros((2, *(vectors * weights[0]).shape))
        for count, (weight, stay) in enumerate(zip(weights, stays, strict=True)):
            integrals += vectors * stay
            if count >= earliest:
                ends += vectors * weight
            vectors = self._step @ vectors
            if count % 32 == 0:
                vectors[np.abs(vectors) < 1e-100] = 0  # numbers that underflow are many times slower to multiply
        return ends, integrals
