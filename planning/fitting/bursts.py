"""Whether arrivals are Poisson, and a two-phase Markov-modulated Poisson process for those that come in bursts."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from queuecheck.model.arrays import Floats
from queuecheck.planning.fitting.candidates import Candidate, rounded

_MOST_FITTED = 40_000  # gaps
_FEWEST_COUNTS = 20


class PoissonTest(NamedTuple):
    p_value: float
    bursty: bool
    """Whether the counts vary clearly more than Poisson counts do."""


def dispersion(times: Floats) -> tuple[Floats, Floats]:
    """For windows that expect 1, 4, 16, ... arrivals: how many fit, and the variance of their counts over the mean."""
    windows = len(times) // 4 ** np.arange(20)
    windows = windows[(windows >= _FEWEST_COUNTS) | (windows == len(times))]
    counts = (np.diff(times.searchsorted(np.linspace(times[0], times[-1], each + 1))) for each in windows)
    return windows.astype(float), np.array([each.var(ddof=1) / each.mean() for each in counts])


def poisson_test(times: Floats) -> PoissonTest:
    """Of a constant rate: the gaps must be exponential, and the counts no more or less varied than Poisson counts.

    The gaps alone miss slow bursts, and the counts alone a wrong shape, so the tests are joined by Bonferroni's rule.
    """
    gaps, (windows, index) = np.diff(times), dispersion(times)
    above = stats.chi2.sf(index * (windows - 1), windows - 1)
    chances = [stats.kstest(gaps / gaps.mean(), "expon").pvalue, *(2 * np.minimum(above, 1 - above))]
    return PoissonTest(min(float(min(chances)) * len(chances), 1.0), bool(above.min() * len(chances) < 0.005))


def fit_mmpp(gaps: Floats) -> Candidate:
    """By maximum likelihood, from several speeds of switching. A long log is searched on its first part."""
    mean = float(gaps.mean())
    some = gaps[:_MOST_FITTED] / mean

    def search(start: Floats, among: Floats) -> optimize.OptimizeResult:
        def cost(logs: Floats) -> float:
            return -_log_likelihood(among, np.exp(logs)) / len(among)

        return optimize.minimize(cost, start, method="L-BFGS-B", bounds=[(-18, 12)] * 4, options={"ftol": 1e-11})

    starts = np.log([[0.4, 3, speed, 3 * speed] for speed in (0.1, 0.01, 0.001)])
    rough = min((search(start, some[: _MOST_FITTED // 8]) for start in starts), key=lambda found: found.fun)
    fitted = np.exp(search(rough.x, some).x)
    low, high, up, down = (fitted if fitted[0] < fitted[1] else fitted[[1, 0, 3, 2]]).tolist()
    # The long-run rate is the one that matters most to a queue, so it is that of the whole log.
    scale = (up + down) / (low * down + high * up) / mean
    rates = np.array([low * scale, high * scale, up / mean, down / mean])
    low, high, up, down = rounded(rates.tolist(), 4)
    value = {"dist": "mmpp", "rates": [low, high], "switching": [[0, up], [down, 0]]}
    likelihood = _log_likelihood(gaps / mean, rates * mean) - len(gaps) * math.log(mean)
    return Candidate("mmpp", value, 4, likelihood, len(gaps), mean)


def mmpp_dispersion(rates: list[float], switching: list[list[float]], lengths: Floats) -> Floats:
    """The variance of the counts over their mean, in windows of these lengths."""
    (low, high), up, down = rates, switching[0][1], switching[1][0]
    limit = 2 * up * down * (high - low) ** 2 / ((up + down) ** 2 * (low * down + high * up))
    return np.asarray(1 + limit * (1 + np.expm1(-(up + down) * lengths) / ((up + down) * lengths)))


def _log_likelihood(gaps: Floats, parameters: Floats) -> float:
    """Of the product of exp(D0 gap) D1 over the gaps. The 2 × 2 matrices are multiplied in pairs, level by level."""
    low, high, up, down = parameters
    half = (high + down - low - up) / 2
    root = math.sqrt(half**2 + up * down)
    slow = -(low * high + low * down + high * up) / ((low + up + high + down) / 2 + root)
    fade = -np.expm1(-2 * root * gaps) / (2 * root)
    first, second = (1 - fade * (root - half)).clip(min=0), (1 - fade * (root + half)).clip(min=0)
    steps = np.array([[first * low, fade * up * high], [fade * down * low, second * high]]) + 1e-150
    total = slow * float(gaps.sum())
    while steps.shape[2] > 1:
        even = steps.shape[2] // 2 * 2
        left, right = steps[:, :, :even:2], steps[:, :, 1:even:2]
        steps = np.concatenate([left[:, :1] * right[0] + left[:, 1:] * right[1], steps[:, :, even:]], axis=2)
        sizes = steps.sum(axis=(0, 1))
        steps, total = steps / sizes + 1e-150, total + float(np.log(sizes).sum())
    start = np.array([low * down, high * up])
    return float(total + math.log(start @ steps[:, :, 0].sum(axis=1) / start.sum()))
