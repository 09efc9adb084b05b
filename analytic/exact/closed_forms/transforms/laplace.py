"""The Laplace-Stieltjes transform of a time, kept as its complement 1 − E[exp(−sX)] so that small s lose no digits."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import log1p

from queuecheck.analytic.exact.closed_forms.transforms.quadrature import gauss_rule, graded, refined
from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.general import Uniform
from queuecheck.model.distributions.phase_type import ErlangMixture, Gamma, PhaseType

Complexes = NDArray[np.complex128]
Transform = Callable[[Complexes], Complexes]

_AT_ONCE = 500_000
_DAMPED = 38.0  # exp(-38) is below rounding
_RADIANS_A_PANEL = 16


def complement(time: Distribution, s: Complexes) -> Complexes:
    """1 − E[exp(−sX)], at points whose real parts are positive."""
    if time.atoms:
        return of_atoms(*time.atoms, s)
    match time:
        case ErlangMixture():
            return np.asarray(sum(-p * np.expm1(-phases * log1p(s / rate)) for p, phases, rate in time.branches))
        case Gamma():
            return np.asarray(-np.expm1(-time.shape * log1p(s * time.scale)))
        case Uniform():
            z = s * (time.high - time.low)
            series = np.polyval([*((-1) ** (n + 1) / math.factorial(n + 1) for n in range(12, 0, -1)), 0], z)
            spread = np.where(abs(z) < 0.2, series, 1 + np.expm1(-z) / z)
            return np.asarray(np.exp(-s * time.low) * spread - np.expm1(-s * time.low))
        case PhaseType():
            return _of_phases(time, s)
    return _by_quadrature(time, s)


def work_per_point(times: Iterable[Distribution], points: int) -> float:
    """About how many exponentials each of so many points along a line costs."""
    work = 0.0
    for time in times:
        if time.atoms or isinstance(time, ErlangMixture | Gamma | Uniform):
            work += 2 + (len(time.atoms.values) if time.atoms else 0)
        else:
            work += len(time.initial) ** 2 / 20 if isinstance(time, PhaseType) else 14 * points
    return work


def of_atoms(values: Floats, masses: Floats, s: Complexes) -> Complexes:
    """Σ mass · (1 − exp(−s · value))."""
    return _in_parts(lambda part: -np.expm1(-np.outer(part, values)) @ masses, s, len(values))


def of_batches(rates: Mapping[int, float], one: Complexes) -> Complexes:
    """Σ rate · (1 − T ** size), from the complement 1 − T of one job's transform."""
    if list(rates) == [1]:
        return rates[1] * one
    exponents = -log1p(-one)
    exponents.real = exponents.real.clip(max=700)
    return of_atoms(np.array(list(rates), float), np.array(list(rates.values())), exponents)


def _in_parts(function: Transform, s: Complexes, width: int) -> Complexes:
    return np.concatenate([function(part) for part in np.array_split(s, min(1 + len(s) * width // _AT_ONCE, len(s)))])


def _of_phases(time: PhaseType, s: Complexes) -> Complexes:
    """s α (sI − T)⁻¹ 1, by back substitution in the Schur form of T."""
    from scipy.linalg import schur

    initial, generator = time.phase_type()
    triangle, basis = schur(generator, output="complex")

    def solved(part: Complexes) -> Complexes:
        rows = np.outer(basis.conj().sum(axis=0), np.ones_like(part))
        for row in reversed(range(len(rows))):
            rows[row] = (rows[row] + triangle[row, row + 1 :] @ rows[row + 1 :]) / (part - triangle[row, row])
        return np.asarray(part * (initial @ basis @ rows))

    return _in_parts(solved, s, len(initial))


def _by_quadrature(time: Distribution, s: Complexes) -> Complexes:
    """s ∫ exp(−sx) P(X > x) dx."""
    end, fastest = _DAMPED / s.real.min(), abs(s).max()
    scale = min(time.typical, 1 / fastest)
    while end > 2 * time.typical and time.survival(np.array([end / 2]))[0] * end < 1e-18 * scale:
        end /= 2
    # Points that are damped far sooner than others need fine panels only near 0.
    panels = math.ceil(min(fastest * end, (abs(s) / s.real).max() * 2 * _DAMPED) / _RADIANS_A_PANEL)
    ends = end / 2.0 ** np.arange(max(math.log2(fastest * end / (panels * _RADIANS_A_PANEL)), 0) + 1)
    edges = np.unique(np.concatenate([graded(each, panels, scale) for each in ends]))
    points, weights = (each.ravel() for each in gauss_rule(refined(time.survival, edges, scale)))
    weights = weights * time.survival(points)
    return _in_parts(lambda part: part * (np.exp(-np.outer(part, points)) @ weights), s, len(points))
