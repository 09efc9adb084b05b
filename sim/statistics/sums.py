"""Many short weighted sums at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from queuecheck.model.arrays import Floats

Terms = list[tuple[int, float]]
"""The positions and weights of one sum."""


@dataclass(frozen=True)
class WeightedSums:
    """A sparse matrix. Unlike a dense product, it adds in the same order whatever the machine's threads."""

    matrix: sparse.csr_array

    @classmethod
    def of(cls, sums: Sequence[Terms]) -> "WeightedSums":
        positions = np.array([position for terms in sums for position, _ in terms], dtype=np.int64)
        weights = np.array([weight for terms in sums for _, weight in terms], dtype=float)
        starts = np.cumsum([0, *map(len, sums)])
        return cls(sparse.csr_array((weights, positions, starts), shape=(len(sums), positions.max(initial=0) + 1)))

    def of_rows(self, rows: Floats) -> Floats:
        """One row for each sum."""
        return np.asarray(self.matrix @ rows[: self.matrix.shape[1]])

    def __call__(self, columns: Floats) -> Floats:
        """One column for each sum."""
        return self.of_rows(columns.T).T
