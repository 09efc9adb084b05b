"""The matrix-geometric forms of a finite run of levels, for the solvers that find G."""

from abc import ABC, abstractmethod

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON
from queuecheck.analytic.chains.finite.spans import Crossing, Span, halves
from queuecheck.analytic.chains.repeating import Factors, Repeating
from queuecheck.model.arrays import Floats
from queuecheck.model.gth import class_vectors

# With no drift, a closed form over n levels loses n² roundings. Longer spans are put together from shorter ones.
_WIDEST_SPREAD = 200


class ClosedForm(Span, ABC):
    """A span in which any level follows from the two ends by a formula."""

    entrywise = False

    @abstractmethod
    def _holds(self, length: int) -> bool: ...

    @abstractmethod
    def _formula(self, lower: int, upper: int) -> tuple[Floats, Floats]:
        """L and H such that v(lower) = v(0) L + v(lower + upper) H."""

    def _weights_at(self, lower: int, upper: int) -> tuple[Floats, Floats]:
        return self._formula(lower, upper) if self._holds(lower + upper) else super()._weights_at(lower, upper)

    def _crossing(self, length: int) -> Crossing:
        if not self._holds(length):
            return super()._crossing(length)
        first, last = self._formula(1, length - 1), self._formula(length - 1, 1)
        return Crossing(first[0] @ self.down, last[0] @ self.up, first[1] @ self.down, last[1] @ self.up)


class Geometric(ClosedForm):
    """v(k) = v(0) Rᵏ + g Gⁿ⁻ᵏ W(k), with W(k) = Σ_{i<k} Gⁱ N Rⁱ and g fixed by v(n).

    These are the solutions a R₁ᵏ + b R₂ⁿ⁻ᵏ of Chakka (1995, chapter 4) and Tran (2002, section 3.4) in another basis.
    Theirs becomes dependent as the drift nears zero; this one does not, and it needs one matrix equation, not two.
    """

    def __init__(self, repeating: Repeating, factors: Factors, mirrored: bool) -> None:
        """If the levels drift upwards, `factors` are those of the `mirrored` levels."""
        super().__init__(repeating)
        self._mirrored = mirrored
        if mirrored:
            group = Factors.from_passage(repeating.grouped.mirrored(), _upward_passage(repeating, factors))
        else:
            group = Factors.from_passage(repeating.grouped, factors.reblocked_g())
        self._known_powers = {1: (group.passage, group.times, group.ratios)}

    def _holds(self, length: int) -> bool:
        return bool((self._powers(length)[1].diagonal() <= _WIDEST_SPREAD * self._powers(1)[1].diagonal()).all())

    def _powers(self, count: int) -> tuple[Floats, Floats, Floats]:
        """Gᶜᵒᵘⁿᵗ, W(count) and Rᶜᵒᵘⁿᵗ."""
        if count not in self._known_powers:
            (g, w, r), (other_g, other_w, other_r) = map(self._powers, halves(count))
            self._known_powers[count] = _stochastic(g @ other_g), w + g @ other_w @ r, r @ other_r
        return self._known_powers[count]

    def _formula(self, lower: int, upper: int) -> tuple[Floats, Floats]:
        near, far = (upper, lower) if self._mirrored else (lower, upper)
        (_, near_w, near_r), (_, whole_w, whole_r) = self._powers(near), self._powers(near + far)
        arriving = self._powers(far)[0] @ near_w
        inverse = np.linalg.inv(whole_w)
        from_far = _above_rounding(inverse @ arriving, np.abs(inverse) @ arriving)
        from_near = _above_rounding(near_r - whole_r @ from_far, near_r)
        return (from_far, from_near) if self._mirrored else (from_near, from_far)


class ZeroDrift(ClosedForm):
    """Naumov's form for levels with no drift (Dyakov 2003, section 3.3).

    With G and F the passages down and up, and Φ = up G + local + down F, which is singular here,
    v(k) = (f Fᵏ + g Gⁿ⁻ᵏ) Φ# + h(k) π / (π down 1), where (f + g) 1 = 0 and h(k) has a term linear in k.
    """

    @staticmethod
    def applies(repeating: Repeating) -> bool:
        """The form needs irreducible phases, and an irreducible Φ, which a periodic chain does not have."""
        grouped = repeating.grouped
        if abs(repeating.drift) > 4 * EPSILON or not grouped.phase_vectors[0].all() or not grouped.movements[0][0]:
            return False
        down, local, up = grouped.stack
        paths = up @ grouped.passage_pattern() + local + down @ grouped.mirrored().passage_pattern()
        return bool(class_vectors(paths)[0].all())

    def __init__(self, repeating: Repeating, factors: Factors, mirrored_factors: Factors) -> None:
        super().__init__(repeating)
        g, f = factors.reblocked_g(), _upward_passage(repeating, mirrored_factors)
        phi = self.up @ g + self.local + self.down @ f
        np.fill_diagonal(phi, 0)
        np.fill_diagonal(phi, -phi.sum(axis=1))
        vector, scale = repeating.grouped.phase_vectors[0], np.abs(phi).max() or 1
        self._group_inverse = np.linalg.inv(phi - scale * vector) + vector / scale
        self._mode = vector / (vector @ self.down.sum(axis=1))
        rises, falls = self._group_inverse @ self.up.sum(axis=1), self._group_inverse @ self.down.sum(axis=1)
        self._known_powers = {
            0: (np.eye(len(phi)), np.zeros(len(phi))) * 2,
            1: (f, 1 + rises - f @ falls, g, g @ rises - falls),
        }

    def _holds(self, length: int) -> bool:
        return length <= _WIDEST_SPREAD

    def _powers(self, count: int) -> tuple[Floats, ...]:
        """Fᶜᵒᵘⁿᵗ, the coefficient of f in h(count) − h(0), Gᶜᵒᵘⁿᵗ, and the like for g in a span of that length."""
        if count not in self._known_powers:
            (f, f_sum, g, g_sum), (other_f, other_f_sum, other_g, other_g_sum) = map(self._powers, halves(count))
            self._known_powers[count] = (
                _stochastic(f @ other_f),
                f_sum + f @ other_f_sum,
                _stochastic(g @ other_g),
                g_sum + g @ other_g_sum,
            )
        return self._known_powers[count]

    def _basis(self, level: int, length: int) -> Floats:
        """v(level) is [f, g, h(0)] times this."""
        (f, f_sum, _, g_sum), g = self._powers(level), self._powers(length - level)[2]
        heights = np.concatenate([f_sum, g @ g_sum, [1]])
        basis: Floats = np.vstack([f, g, np.zeros(len(f))]) @ self._group_inverse + np.outer(heights, self._mode)
        return basis

    def _formula(self, lower: int, upper: int) -> tuple[Floats, Floats]:
        length, size = lower + upper, len(self.local)
        ends = np.column_stack([self._basis(0, length), self._basis(length, length), [*[1] * (2 * size), 0]])
        weights = np.linalg.solve(ends, self._basis(lower, length))[:-1]
        weights = _above_rounding(weights, np.abs(weights).max(axis=0))
        return weights[:size], weights[size:]


def _upward_passage(repeating: Repeating, mirrored_factors: Factors) -> Floats:
    """The G of the mirrored levels, with the levels of a group back in rising order."""
    order = np.arange(repeating.width * repeating.phases).reshape(repeating.width, -1)[::-1].ravel()
    return mirrored_factors.reblocked_g()[np.ix_(order, order)]


def _stochastic(power: Floats) -> Floats:
    """Squaring would double the error in the row sums each time."""
    rescaled: Floats = power / power.sum(axis=1, keepdims=True)
    return rescaled


def _above_rounding(difference: Floats, size_of_terms: Floats) -> Floats:
    """Rounding errors must not open paths that the chain does not have."""
    return np.where(difference > 64 * EPSILON * size_of_terms, difference, 0)
