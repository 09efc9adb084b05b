"""The functions of one component's state, with the most useful first, and its events projected on them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from queuecheck.analytic.approximations.projection.components import Component
from queuecheck.analytic.approximations.projection.galerkin import Operators
from queuecheck.analytic.approximations.projection.weights import Weight
from queuecheck.model.arrays import Floats

_MOST_FUNCTIONS = 96
_INDEPENDENT = 1e-5  # a function with less than this share outside the span of the earlier ones is left out
_FULL_IN_REACH = 12  # tail lengths


class Basis:
    """Shapes in the number of jobs times features of the phase, made orthonormal under a weight."""

    def __init__(self, weight: Weight, kinds: Sequence[Mapping[int, float]]) -> None:
        self.weight, self._kinds, self._component = weight, kinds, weight.component
        self._shapes = _shapes(weight.component, weight.scale)
        self._features = _features(weight.component)
        ranks = [rank for rank, _ in self._shapes]
        delays = [0, 0.5, *(1.3 * feature - 0.9 for feature in range(2, self._features.shape[1]))]
        order = np.add.outer(ranks, delays[: self._features.shape[1]])
        # Every function of the phase alone is kept, so that the shares of the phases come out right.
        order[0] = np.minimum(order[0], 6)
        self._chosen = np.argsort(order, axis=None, kind="stable")[:_MOST_FUNCTIONS]
        raw = self._raw(weight.cells.jobs)
        self._mixing = _orthonormalising((raw * np.sqrt(weight.masses)[:, :, None]).reshape(-1, raw.shape[2]))
        self.values = raw @ self._mixing
        """By cell, phase and function."""

    def size(self, nominal: int) -> int:
        """How many functions after the constant do here what a `nominal` number does for one unreliable server."""
        component = self._component
        richness = 1 + min(max(len(component.operative) - 2, 0), 4) / 8 + (len(self._shapes) > 10) / 5
        return min(round(nominal * richness), self.values.shape[2] - 1)

    def masses(self, coefficients: Floats) -> Floats:
        """By cell and phase, the weight times the sum of the first functions."""
        return self.weight.masses * (self.values[:, :, : len(coefficients)] @ coefficients)

    def _raw(self, jobs: Floats) -> Floats:
        shapes, features = np.unravel_index(self._chosen, (len(self._shapes), self._features.shape[1]))
        by_shape = np.column_stack([shape(jobs) for _, shape in self._shapes])
        return np.asarray(by_shape[:, None, shapes] * self._features[:, features])

    @cached_property
    def operators(self) -> Operators:
        component, jobs, values = self._component, self.weight.cells.jobs, self.values
        weighted = (values * self.weight.masses[:, :, None]).reshape(-1, values.shape[2])

        def projected(changes: Floats) -> Floats:
            return changes.reshape(weighted.shape).T @ weighted

        def after(step: Floats) -> Floats:
            return self._raw(jobs + step) @ self._mixing

        busy = np.minimum(jobs, component.servers).astype(int)
        switching, completing = component.switching[busy], component.completing[busy]
        sending = completing @ after(-np.minimum(jobs, 1))
        staying = (switching + component.self_loop * completing) @ values
        leaving = (switching + completing).sum(axis=2, keepdims=True) * values
        own = projected(staying + (1 - component.self_loop) * sending - leaving)
        receiving = np.zeros((len(self._kinds), *own.shape))
        for kind, sizes in enumerate(self._kinds):
            for size, chance in sizes.items():
                receiving[kind] += chance * projected(after(component.admitted(jobs, size)) - values)
        own += sum(rate * receiving[kind] for kind, rate in component.poisson.items())
        own[0] = 0
        return Operators(own, projected(sending), receiving)


def _orthonormalising(columns: Floats) -> Floats:
    """The matrix that does Gram–Schmidt on the columns, in their order."""
    span, kept = np.zeros((len(columns), 0)), []
    for number, column in enumerate(columns.T):
        rest = column - span @ (column @ span)
        rest -= span @ (rest @ span)
        if (size := np.linalg.norm(rest)) > _INDEPENDENT * np.linalg.norm(column):
            span = np.column_stack([span, rest / size])
            kept.append(number)
    mixing = np.zeros((columns.shape[1], len(kept)))
    mixing[kept] = solve_triangular(span.T @ columns[:, kept], np.eye(len(kept)))
    return mixing


def _features(component: Component) -> Floats:
    """Functions of the phase, as columns. The first after the constant is the work gained or lost by being in it."""
    shares, rates = component.busy_shares, component.completing[-1].sum(axis=1)
    generator = component.busy_generator()
    shifted = abs(generator).max(initial=1e-300) * np.outer(np.ones(len(shares)), shares) - generator
    excess = rates - component.busy_rate
    lead = np.linalg.solve(shifted, excess) if len(shares) > 1 else excess
    further = np.linalg.solve(shifted, lead) if len(shares) > 1 else excess
    columns = np.column_stack([np.ones(len(shares)), lead, excess, further, lead**2, lead**3, np.eye(len(shares))])
    return np.asarray(columns @ _orthonormalising(columns * np.sqrt(shares)[:, None]))


def _shapes(component: Component, scale: float) -> list[tuple[float, Callable[[Floats], Floats]]]:
    """Functions of the number of jobs, each with its rank in usefulness."""
    servers, capacity = component.servers, component.capacity
    if not servers:
        return [(0, np.ones_like)]

    def fading(length: float) -> Callable[[Floats], Floats]:
        return lambda jobs: np.exp(-np.maximum(jobs - servers + 1, 0) / length)

    def power(degree: int, most: float = math.inf) -> Callable[[Floats], Floats]:
        return lambda jobs: (np.minimum(jobs, most) / min(scale, most)) ** degree

    def rising(length: float) -> Callable[[Floats], Floats]:
        return lambda jobs: np.exp((jobs - capacity) / length)

    # A short decay stands for the queue in calm times. Anything sharper this early makes the equations indefinite.
    calm = scale**0.3 / 2
    shapes = [(0, power(0)), (1, power(1)), (2, fading(scale / 2)), (3, fading(calm)), (3.1, power(2))]
    shapes += [
        (4, fading(1e-3)),
        (5, fading(scale / 8)),
        (6, power(3)),
        (8, fading(scale / 32)),
        (9, fading(2 * scale)),
    ]
    if servers > 1:
        shapes += [(2.5, power(1, servers)), (4.2, power(2, servers)), (6.2, power(3, servers)), (8, power(4, servers))]
    if capacity <= servers + _FULL_IN_REACH * scale:
        shapes += [(2.7, rising(calm)), (4.4, rising(1e-3)), (5.2, rising(scale / 4)), (8, rising(scale / 16))]
    return sorted(shapes, key=lambda shape: shape[0])
