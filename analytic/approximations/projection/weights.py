"""A guess at one component's marginal distribution, under which its basis is orthonormal."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from queuecheck.analytic.approximations.projection.components import Component
from queuecheck.model.arrays import Floats

_FINENESS = 48
_REACH = 40  # tail lengths
_LENGTHS = 16
_EM_STEPS = 60
_RESERVE = 0.01  # of the weight keeps the whole tail, whatever the fit says


@dataclass(frozen=True)
class Cells:
    """The numbers of jobs, in runs of odd width that grow away from the ends. Sums are taken at their middles.

    A queue of a million jobs thus costs little more than one of a hundred.
    """

    jobs: Floats
    widths: Floats

    @classmethod
    def of(cls, component: Component, longest: float) -> "Cells":
        edges, servers, capacity = [0.0], component.servers, component.capacity
        while edges[-1] <= min(capacity, servers + _REACH * longest):
            inside = max(min(edges[-1] - servers, capacity - edges[-1]), 0)
            edges.append(edges[-1] + 1 + 2 * (inside // _FINENESS))
        widths = np.diff(edges)
        return cls(edges[:-1] + (widths - 1) / 2, widths)

    def queue_lengths(self, servers: int, lengths: Floats) -> Floats:
        """For each tail length, the distribution of an M/M/c queue. With a negative one it rises to the capacity."""
        busy = np.minimum(self.jobs, servers)
        logs = busy * math.log(max(servers, 1)) - gammaln(busy + 1) - self.jobs / lengths[:, None]
        masses = self.widths * np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray(masses / masses.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Weight:
    """In each phase, a mixture of M/M/c queues. It is positive and its tail is known, which a solution's is not."""

    component: Component
    lengths: Floats
    amounts: Floats
    """By tail length and phase."""
    first_guess: float

    @classmethod
    def guessed(cls, component: Component, length: float = 1.0) -> "Weight":
        lengths = np.geomspace(0.7, length, 6)
        spread, longest = np.full((6, 1), 0.7 / 6) + 0.3 * np.eye(6)[:, -1:], np.eye(6)[:, -1:]
        amounts = np.where(component.operative == component.servers, spread, longest)
        return cls(component, lengths, amounts * component.busy_shares, length)

    @cached_property
    def scale(self) -> float:
        """The tail length that the average job sees."""
        amounts, lengths = self.amounts.sum(axis=1), np.minimum(abs(self.lengths), self.component.capacity)
        return max(1.0, float(amounts @ lengths**2 / (amounts @ lengths))) if self.component.servers else 1.0

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.component, max(abs(self.lengths).max(), 3 * self.first_guess))

    @cached_property
    def masses(self) -> Floats:
        """By cell and phase."""
        queues = self.cells.queue_lengths(self.component.servers, np.append(self.lengths, self.scale))
        return queues.T @ np.vstack([(1 - _RESERVE) * self.amounts, _RESERVE * self.amounts.sum(axis=0)])

    def refitted(self, found: Floats) -> "Weight":
        """The mixture closest to masses that were `found`, which may be negative here and there, by the EM algorithm.

        Its steps average bounded functions. A fit to moments would feed the error in the far tail back, and diverge.
        """
        component, cells = self.component, self.cells
        if not component.servers:
            return self
        longest = max(1.5 * self.first_guess, min(2.5 * found.sum(axis=1) @ cells.jobs, 4 * self.lengths.max()))
        lengths = np.geomspace(0.3, longest, _LENGTHS + component.servers // 2)
        if component.capacity <= 4 * longest:
            lengths = np.append(lengths, -lengths)
        queues = cells.queue_lengths(component.servers, lengths)
        # A phase that a solution nearly misses keeps some of its weight.
        shares = np.maximum(found.sum(axis=0), self.amounts.sum(axis=0) / 10)
        amounts = np.full((len(lengths), len(shares)), 1 / len(lengths))
        for _ in range(_EM_STEPS):
            amounts *= (queues @ (found / shares / (queues.T @ amounts + 1e-200))).clip(0.5, 2)
            amounts /= amounts.sum(axis=0)
        return Weight(component, lengths, amounts * shares / shares.sum(), self.first_guess)
