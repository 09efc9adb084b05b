"""From a transform to the tail of a distribution, by the Fourier series of the damped tail.

The damping bounds the error of aliasing, as in Abate and Whitt's method. One set of values of the transform serves
every point within a factor of 2, so the search for a percentile costs little more than one point.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import erfc, gammaln, xlogy

from queuecheck.analytic.exact.budget import TooLargeError
from queuecheck.analytic.exact.closed_forms.transforms.laplace import Complexes, Transform, of_atoms
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError

Tails = Callable[[int], Floats]
"""From n to P(N > 0), P(N > 1), ... for at least n values."""

_DAMPING = 21.0  # aliasing adds at most exp(-21) of the tail itself
_FEWEST_TERMS, _MOST_TERMS, _LONGEST_TABLE = 128, 2**17, 2**22
_MOST_WORK = 2e7
_GOAL, _ACCEPTED = 1e-8, 1e-3
"""Of the difference that half as many terms make, relative to the tail. Only beside a kink is the goal missed."""
_ROUNDING = 1e-11


def time_distribution(
    complement: Transform, scale: float, work: Callable[[int], float], values: Floats, masses: Floats
) -> TailDistribution:
    """Of a time with the transform 1 − `complement`. Its atoms are taken out first, as a series blurs a jump.

    `work` gives the cost of a point among so many.
    """

    @cache
    def coefficients(octave: int, terms: int) -> Complexes:
        s = (_DAMPING / 2 + 1j * math.pi * np.arange(terms, dtype=np.complex128)) / 2.0**octave
        found: Complexes = np.subtract(complement(s), of_atoms(values, masses, s)) / s / 2.0**octave
        found[0] /= 2
        return found

    def summed(terms: Complexes, share: float) -> float:
        steps = np.arange(len(terms))
        taper = erfc(12 * steps / len(terms) - 6) / 2
        return math.exp(_DAMPING / 2 * share) * float(taper @ (terms * np.exp(1j * math.pi * share * steps)).real)

    def tail(time: float) -> float:
        if time < 1e-15 * scale:
            return 1 - float(masses[values <= time].sum())
        (share, octave), count = math.frexp(time), _FEWEST_TERMS
        atoms = float(masses[values > time * (1 + 1e-14)].sum())
        while True:
            terms = coefficients(octave, count)
            found, aside = summed(terms, share), share + 1 / count
            # At the very place of a jump every series gives its middle, so the check also looks a little aside.
            pairs = (found, share), (summed(terms, aside), aside)
            error = max(abs(value - summed(terms[: count // 2], at)) for value, at in pairs) - _ROUNDING
            count *= 2
            last = count > _MOST_TERMS or count * (work(count) + len(values)) > _MOST_WORK
            if error <= (_ACCEPTED if last else _GOAL) * abs(found + atoms):
                return min(max(found + atoms, 0.0), 1.0)
            if last:
                raise UnsupportedError(f"the distribution jumps too close to {time:.4g} for its transform to tell")

    return TailDistribution(tail, scale, neglected=_ROUNDING, atoms=tuple(np.unique(values).tolist()))


def count_tails(complement: Transform, work: Callable[[int], float]) -> Tails:
    """Of a count N, from u to 1 − E[exp(−uN)]."""

    @cache
    def table(size: int) -> Floats:
        if size > _LONGEST_TABLE or size / 2 * work(size // 8) > 2 * _MOST_WORK:
            raise TooLargeError("the queue spreads over more states than the limit allows")
        u = (_DAMPING + 2j * math.pi * np.arange(size // 2 + 1, dtype=np.complex128)) / size
        damped = np.fft.irfft(complement(u) / -np.expm1(-u))[: size // 4]
        return np.asarray(damped * np.exp(_DAMPING / size * np.arange(size // 4))).clip(0, 1)

    return lambda length: table(max(256, 4 << (length - 1).bit_length()))


def count_distribution(tails: Tails) -> TailDistribution:
    return TailDistribution(lambda count: float(tails(int(count) + 1)[int(count)]), neglected=_ROUNDING)


def sum_of_exponentials(tails: Tails, rate: float, scale: float) -> TailDistribution:
    """Of the sum of N exponential times of one rate."""

    def tail(time: float) -> float:
        mean = rate * time
        reach = 9 * math.sqrt(mean) + 30
        table = tails(last := int(mean + reach))
        done = np.arange(max(int(mean - reach), 0), last)
        chances = np.exp(xlogy(done, mean) - mean - gammaln(done + 1))
        return float(chances @ table[done] / chances.sum())

    return TailDistribution(tail, scale, neglected=_ROUNDING)


def with_own_service(completions: Tails, servers: int) -> Tails:
    """Once a job is served, each completion at the rate of all the servers is its own with probability 1 / c."""

    @cache
    def table(size: int) -> Floats:
        tails, stays, step = np.append(1, completions(size)[:size] / servers), 1 - 1 / servers, 1
        while step <= size:  # a running sum with geometric weights, by doubling
            tails[step:] += stays**step * tails[:-step]
            step *= 2
        return tails

    return lambda length: table((1 << length.bit_length()) - 1)
