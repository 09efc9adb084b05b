"""The matrix-geometric forms of a finite run of levels, for the solvers that find G."""

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON, Array
from queuecheck.analytic.chains.repeating import Factors, Repeating
from queuecheck.analytic.chains.spans import Span, halves


class Geometric(Span):
    """v(k) = v(0) Rᵏ + g Gⁿ⁻ᵏ W(k), with W(k) = Σ_{i<k} Gⁱ N Rⁱ and g fixed by v(n).

    These are the solutions a R₁ᵏ + b R₂ⁿ⁻ᵏ of Chakka (1995, chapter 4) and Tran (2002, section 3.4) in another basis.
    Theirs becomes dependent as the drift nears zero; this one does not, and it needs one matrix equation, not two.
    """

    def __init__(self, repeating: Repeating, factors: Factors, mirrored: bool) -> None:
        """If the levels drift upwards, `factors` are those of the `mirrored` levels."""
        super().__init__(repeating)
        self._mirrored = mirrored
        passage, grouped = factors.reblocked_g(), repeating.grouped
        if mirrored:
            order = np.arange(grouped.phases).reshape(repeating.width, -1)[::-1].ravel()
            passage, grouped = passage[np.ix_(order, order)], grouped.mirrored()
        group = Factors.from_passage(grouped, passage)
        self._known_powers = {1: (group.passage, group.times, group.ratios)}

    def _powers(self, count: int) -> tuple[Array, Array, Array]:
        """Gᶜᵒᵘⁿᵗ, W(count) and Rᶜᵒᵘⁿᵗ."""
        if count not in self._known_powers:
            (g, w, r), (other_g, other_w, other_r) = map(self._powers, halves(count))
            passage = g @ other_g
            self._known_powers[count] = passage / passage.sum(axis=1, keepdims=True), w + g @ other_w @ r, r @ other_r
        return self._known_powers[count]

    def _weights(self, lower: int, upper: int) -> tuple[Array, Array]:
        near, far = (upper, lower) if self._mirrored else (lower, upper)
        (_, near_w, near_r), (_, whole_w, whole_r) = self._powers(near), self._powers(near + far)
        arriving = self._powers(far)[0] @ near_w
        inverse = np.linalg.inv(whole_w)
        from_far = _above_rounding(inverse @ arriving, np.abs(inverse) @ arriving)
        from_near = _above_rounding(near_r - whole_r @ from_far, near_r)
        return (from_far, from_near) if self._mirrored else (from_near, from_far)


def _above_rounding(difference: Array, size_of_terms: Array) -> Array:
    """Rounding errors must not open paths that the chain does not have."""
    return np.where(difference > 64 * EPSILON * size_of_terms, difference, 0)
