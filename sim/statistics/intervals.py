"""From the estimates that leave out one batch each to a confidence interval."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from queuecheck.model.arrays import Floats

Band = tuple[Floats, Floats]
Interval = tuple[float, float, float]
"""The value, and the low and high ends."""
ROUNDING = 1e-10


def leave_one_out(by_batch: Floats) -> Floats:
    """The column sums over all batches, and then without each one."""
    total = by_batch.sum(axis=0)
    return np.vstack([total, total - by_batch])


def lag_one(deviations: Floats) -> Floats:
    """The correlation of neighbours down each column; 0 where nothing varies."""
    squares = np.einsum("ij,ij->j", deviations, deviations)
    return np.asarray(np.einsum("ij,ij->j", deviations[1:], deviations[:-1]) / np.where(squares > 0, squares, np.inf))


class Estimate(NamedTuple):
    """Estimates with their standard errors and the skewness of their sampling distributions."""

    value: Floats
    error: Floats
    skewness: Floats
    batches: int
    """How many batches they come from."""

    @classmethod
    def by_jackknife(cls, estimates: Floats) -> "Estimate":
        """The first row holds the estimates from all batches, and each further row those without one batch."""
        value, batches = estimates[0], len(estimates) - 1
        # Relative to the value, cubes cannot overflow.
        scale = np.where(np.abs(value) > 0, np.abs(value), 1.0)
        deviations = (estimates[1:].mean(axis=0) - estimates[1:]) / scale
        squares = np.einsum("ij,ij->j", deviations, deviations)
        varies = squares > (ROUNDING / 1000) ** 2
        cubes = np.einsum("ij,ij,ij->j", deviations, deviations, deviations)
        # Neighbouring batches are slightly correlated, which would leave the variance too low.
        variance = squares * (batches - 1) / batches * (1 + 2 * lag_one(deviations).clip(min=0))
        return cls(value, scale * np.sqrt(variance), cubes / np.where(varies, squares, np.inf) ** 1.5, batches)

    def band(self, confidence: float) -> Band:
        """Student's interval, widened on the side of the long tail by the Cornish-Fisher term for skewness."""
        quantile = special.stdtrit(max(self.batches - 1, 1), (1 + confidence) / 2)
        shift = self.skewness * (2 * quantile**2 + 1) / 6
        return (
            self.value - self.error * (quantile - shift.clip(max=0)),
            self.value + self.error * (quantile + shift.clip(min=0)),
        )


def rare_band(shares: Floats, confidence: float) -> Band:
    """For column sums of `shares` that few batches add to: Fay and Feuer's gamma interval.

    It takes the batches that add something as Poisson events, and allows for one more as large as the largest.
    """
    largest = shares.max(axis=0)
    relative = shares / largest
    total, squares, tail = relative.sum(axis=0), (relative**2).sum(axis=0), (1 - confidence) / 2
    low = special.gammaincinv(total**2 / squares, tail) * squares / total
    high = special.gammainccinv((total + 1) ** 2 / (squares + 1), tail) * (squares + 1) / (total + 1)
    return low * largest, high * largest


def widened_where_rare(band: Band, shares: Floats, confidence: float) -> Band:
    """The `band`, but `rare_band` too for the columns of `shares` to which under half of the batches add anything."""
    rare = is_rare(shares) & shares.any(axis=0)
    low, high = band[0].copy(), band[1].copy()
    if rare.any():
        least, most = rare_band(shares[:, rare], confidence)
        low[rare], high[rare] = least, np.fmax(high[rare], most)
    return low, high


def cluster_factor(shares: Floats, shapes: Floats, confidence: float) -> Floats:
    """How many times its sum a column's mean may be, if it comes in clusters whose sizes have these gamma `shapes`.

    A few clusters seldom include a large one, and so say too little of their own spread. The batches that have none
    tell how many there were; the factor is 1 where nearly all have some.
    """
    empty = np.count_nonzero(shares == 0, axis=0) / len(shares)
    few = (empty > 0.1) & (empty < 1)
    shape = -len(shares) * np.log(np.where(few, empty, 0.5)) * shapes / (1 + shapes)
    return np.where(few, shape / special.gammaincinv(shape, (1 - confidence) / 2), 1.0)


def is_rare(shares: Floats) -> NDArray[np.bool_]:
    return np.asarray(2 * np.count_nonzero(shares, axis=0) < len(shares))


def never_seen(trials: float, confidence: float) -> float:
    """An upper bound on the probability of what did not happen in so many independent `trials`."""
    return float(-np.expm1(np.log((1 - confidence) / 2) / max(trials, 1e-9)))
