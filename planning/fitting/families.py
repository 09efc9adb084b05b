"""The distributions of a model file, each fitted to a sample by maximum likelihood."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.general import Lognormal, Normal, Pareto, Triangular, Uniform, Weibull
from queuecheck.model.distributions.phase_type import Branch, Erlang, ErlangMixture, Exponential, Gamma
from queuecheck.model.spec import limits
from queuecheck.planning.fitting.candidates import Candidate, ranked, rounded, shares
from queuecheck.planning.fitting.sample import Sample

_MOST_PHASES = 8  # in a branch of the phase-type fit, whose line grows with the square of them
Family = Callable[..., Distribution]
"""From positive numbers to a distribution."""


class _Mixture(ErlangMixture):
    """While it is fitted, a branch may have a fractional number of phases."""

    parts: tuple[Any, ...]

    @property
    def branches(self) -> tuple[Branch, ...]:
        return self.parts


def _mixture(odds: Sequence[float], phases: Sequence[Any], means: Sequence[float]) -> _Mixture:
    weights = np.append(1.0, odds) / (1 + sum(odds))
    parts = sorted(zip(means, weights.tolist(), phases, strict=True))
    return _Mixture.model_construct(parts=tuple(Branch(weight, count, count / mean) for mean, weight, count in parts))


def fit_times(sample: Sample) -> list[Candidate]:
    """Every family that has fewer parameters than the sample has times, the best first."""
    count = len(sample.complete)
    if sample.scv < 1e-18 and count > 1 and not (sample.censored > sample.complete[0]).any():
        only = float(sample.complete[0])
        return [Candidate("deterministic", {"dist": "deterministic", "value": only}, 1, 0.0, count, only, 0.0, 0.0)]
    found = []
    with np.errstate(all="ignore"):
        for name, parameters, time, written in _fits(sample):
            if parameters < max(count, 2):
                mean, likelihood = time.moment(1), sample.log_likelihood(time)
                scv = time.moment(2) / mean**2 - 1 if mean < math.inf else math.inf
                value = {"dist": name, **written}
                found.append(Candidate(name, value, parameters, likelihood, count, mean, scv, sample.distance(time)))
    return ranked(found)


def _fits(sample: Sample) -> Iterator[tuple[str, int, Distribution, dict[str, Any]]]:
    mean, scv, (low, high) = sample.mean, min(max(sample.scv, 1e-6), 100), sample.bounds

    def named(kind: type[Distribution], **starts: float) -> Distribution:
        return _likeliest(sample, lambda *x: kind(**dict(zip(starts, x, strict=True))), list(starts.values()))[0]

    def entry(time: Distribution, *keys: str, digits: int = 5) -> tuple[str, int, Distribution, dict[str, Any]]:
        given = {key: getattr(time, "location" if isinstance(time, Normal) and key == "mean" else key) for key in keys}
        # An end of the support is found to within 1/n, not 1/√n, so it counts twice in Schwarz's criterion.
        parameters = len(keys) + sum(key in ("low", "high", "minimum") for key in keys)
        return time.model_dump()["dist"], parameters, time, rounded(given, digits)

    yield entry(named(Exponential, mean=mean), "mean")
    if len(sample.complete) < 3:
        return
    gamma = named(Gamma, shape=1 / scv, mean=mean)
    yield entry(gamma, "shape", "mean")
    yield entry(named(Lognormal, mean=mean, scv=scv), "mean", "scv")
    yield entry(named(Weibull, shape=scv**-0.5, scale=mean), "shape", "scale")
    yield entry(named(Normal, mean=mean, sd=mean * math.sqrt(scv)), "mean", "sd")
    # The ends of a narrow range need more digits than a mean does.
    digits, spare = 5 + max(round(-math.log10(scv) / 2), 0), (high - low) / len(sample.complete)
    uniform = _likeliest(sample, lambda more: Uniform(low=low, high=high + more), [spare])[0]
    yield entry(uniform, "low", "high", digits=digits)

    def triangular(below: float, odds: float, above: float) -> Distribution:
        least, most = max(low - below, 0.0), high + above
        return Triangular(low=least, mode=least + (most - least) * odds / (1 + odds), high=most)

    yield entry(_likeliest(sample, triangular, [spare, 0.5, spare])[0], "low", "mode", "high", digits=digits)
    if low > 0:
        yield entry(_likeliest(sample, lambda shape: Pareto(shape=shape, minimum=low), [2.0])[0], "shape", "minimum")
    assert isinstance(gamma, Gamma)
    if 1.5 < gamma.shape < limits.PHASES:
        wholes = {max(math.floor(gamma.shape), 2), math.ceil(gamma.shape)}
        fits = [_likeliest(sample, lambda m, k=k: Erlang(phases=k, mean=m), [gamma.mean])[0] for k in wholes]
        yield entry(max(fits, key=sample.log_likelihood), "phases", "mean")
    yield from _mixtures(sample)


def _mixtures(sample: Sample) -> Iterator[tuple[str, int, Distribution, dict[str, Any]]]:
    """Hyperexponentials of two or three branches, and as the general phase-type fit a mixture of two Erlangs."""
    mean, count = sample.mean, len(sample.complete)
    if sample.scv > 1:
        two = _likeliest(sample, lambda odds, *means: _mixture([odds], [1, 1], means), [0.2, mean / 2, 3 * mean])[0]
        starts = [0.5, 0.05, mean / 4, mean, 8 * mean]
        three = _likeliest(sample, lambda *x: _mixture(x[:2], [1, 1, 1], x[2:]), starts)[0]
        best = three if sample.log_likelihood(three) - sample.log_likelihood(two) > math.log(count) else two
        assert isinstance(best, _Mixture)
        weights, _, rates = zip(*best.branches, strict=True)
        written = {"probabilities": shares(weights), "means": rounded([1 / rate for rate in rates])}
        yield "hyperexponential", 2 * len(rates) - 1, best, written

    def free(odds: float, *rest: float) -> Distribution:
        return _mixture([odds], np.clip(rest[:2], 1, _MOST_PHASES).tolist(), rest[2:])

    halves = [float(part.mean()) or mean / 10 for part in np.array_split(sample.complete, 2)]
    guesses = [[1.0, 3.0, 3.0, *halves], [0.2, 1.5, 1.5, halves[0], 2 * halves[1]]]
    _, (odds, *rest) = max(
        (_likeliest(sample, free, x) for x in guesses), key=lambda fit: sample.log_likelihood(fit[0])
    )
    phases = [round(min(max(each, 1), _MOST_PHASES)) for each in rest[:2]]
    whole = _likeliest(sample, lambda odds, *means: _mixture([odds], phases, means), [odds, *rest[2:]])[0]
    initial, generator = whole.phase_type() or ((), ())
    written = {"initial": shares(initial), "generator": rounded((np.asarray(generator) + 0.0).tolist())}
    yield "phase-type", 5, whole, written


def _likeliest(sample: Sample, family: Family, start: Sequence[float]) -> tuple[Distribution, list[float]]:
    """The search is over logarithms, which keeps the numbers positive and makes it blind to the unit of time."""

    def numbers(steps: Floats) -> list[float]:
        return [float(number) for number in start * np.exp(steps.clip(-30, 30))]

    def cost(steps: Floats) -> float:
        try:
            return -sample.log_likelihood(family(*numbers(steps)))
        except (ValueError, ArithmeticError):  # a distribution refuses numbers that floating point cannot follow
            return math.inf

    simplex = np.vstack([np.zeros(len(start)), 0.4 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": math.inf, "fatol": 1e-4, "maxfev": 250 * len(start)}
    best = optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options).x
    # A second start, from a small simplex, catches a search that closed on a ridge or astride the top.
    options |= {"initial_simplex": best + simplex / 8, "fatol": 1e-7}
    best = optimize.minimize(cost, best, method="Nelder-Mead", options=options).x
    return family(*numbers(best)), numbers(best)
