"""The repeating levels of a chain, and their factorisation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from queuecheck.analytic.chains.blocks import Blocks, dense
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnstableError
from queuecheck.model.gth import TrappedError, class_vectors, sojourn

# Below this share of the mean movement, a drift cannot be told from zero.
ZERO_DRIFT = 1e-13


class DriftError(UnstableError):
    """The level rises at least as fast as it falls, in levels per unit time."""

    rise: float
    fall: float


class Repeating:
    """The blocks A(k) of the jumps k = −down … up, with zeros on the diagonal of A(0). Both reaches are at least 1."""

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        self.phases = int(blocks[0].shape[0])
        self.down, self.up = max(1, -min(blocks)), max(1, max(blocks))
        self.width = max(self.down, self.up)
        self.stack = np.zeros((self.down + self.up + 1, self.phases, self.phases))
        for jump, block in blocks.items():
            self.stack[self.down + jump] = dense(block)

    def mirrored(self) -> "Repeating":
        """The same levels upside down."""
        return Repeating({-jump: block for jump, block in self.blocks.items()})

    @cached_property
    def phase_vectors(self) -> list[Floats]:
        """The stationary vector of the phases alone, for each of their closed classes."""
        return class_vectors(self.stack.sum(axis=0))

    @cached_property
    def movements(self) -> list[tuple[float, float]]:
        """The mean rise and the mean fall of the level per unit time, in each closed class of phases."""
        jumps, rates = np.arange(-self.down, self.up + 1), self.stack.sum(axis=2)
        rise, fall = np.maximum(jumps, 0) @ rates, np.maximum(-jumps, 0) @ rates
        return [(float(vector @ rise), float(vector @ fall)) for vector in self.phase_vectors]

    @cached_property
    def drift(self) -> float:
        """(rise − fall) / (rise + fall) in the class where it is largest."""
        return max((rise - fall) / (rise + fall or 1) for rise, fall in self.movements)

    def require_stable(self) -> None:
        for vector, (rise, fall) in zip(self.phase_vectors, self.movements, strict=True):
            if rise - fall >= -ZERO_DRIFT * (rise + fall):
                where = f" from phase {vector.argmax()}" if len(self.movements) > 1 else ""
                error = DriftError(
                    f"The repeating levels{where} rise by {rise:.12g} and fall by {fall:.12g} per unit time, but a "
                    "steady state needs the rise to be less than the fall. Lower the load, or give a last level."
                )
                error.rise, error.fall = rise, fall
                raise error

    def phase_without_drift(self) -> int | None:
        """A phase of a closed class in which the level has no drift, if there is such a class."""
        for vector, (rise, fall) in zip(self.phase_vectors, self.movements, strict=True):
            if abs(rise - fall) <= ZERO_DRIFT * (rise + fall):
                return int(vector.argmax())
        return None

    def absorption(self) -> Floats:
        """The chance of ending in each closed class of phases (a column each), from each phase."""
        if len(self.phase_vectors) == 1:
            return np.ones((self.phases, 1))
        chances = (np.array(self.phase_vectors).T > 0).astype(float)
        if (transient := ~chances.any(axis=1)).any():
            rates = self.stack.sum(axis=0)[transient]
            into = rates @ chances
            chances[transient] = sojourn(rates[:, transient], into.sum(axis=1)) @ into
        return chances

    def generator_stack(self) -> Floats:
        """The blocks with the diagonal of A(0) rebuilt, and each row scaled so that it is −1. G stays as it is."""
        leaving = self.stack.sum(axis=(0, 2))
        if not leaving.all():
            raise TrappedError
        stack: Floats = self.stack / leaving[:, None]
        np.fill_diagonal(stack[self.down], -1)
        return stack

    @cached_property
    def grouped(self) -> "Repeating":
        """The chain whose levels are groups of `width` of these, so that it jumps by one level at most."""
        return self if self.width == 1 else Repeating(dict(zip((-1, 0, 1), self._reblocked(), strict=True)))

    def passage_pattern(self) -> Floats:
        """1 where an entry of the passage matrix can be positive, and 0 where no path leads."""
        pattern: Floats = np.zeros((self.phases, self.down * self.phases))
        below = pattern.shape[1]
        while True:
            row = np.sign(np.concatenate(list(self.stack), axis=1))
            for start in range(row.shape[1] - self.phases, below, -self.phases):
                row[:, start - below : start] += np.sign(row[:, start : start + self.phases]) @ pattern
            reach = np.sign(row[:, below : below + self.phases] + np.eye(self.phases))
            while (further := np.sign(reach @ reach)).sum() > reach.sum():
                reach = further
            known, pattern = pattern, np.sign(reach @ row[:, :below])
            if pattern.sum() == known.sum():
                return known

    def _reblocked(self) -> list[Floats]:
        width, size = self.width, self.width * self.phases
        row = np.zeros((width, self.phases, 3 * size))
        band = np.hstack(list(self.stack))
        for level in range(width):
            start = (width + level - self.down) * self.phases
            row[level, :, start : start + band.shape[1]] = band
        return np.hsplit(row.reshape(size, 3 * size), 3)

    def first_passage(self, reblocked_g: Floats) -> Floats:
        """The rows of the reblocked G that belong to the lowest level of a group, in the form that `Factors` takes."""
        return reblocked_g[: self.phases, -self.down * self.phases :]


@dataclass(frozen=True)
class Factors:
    """What the repeating levels look like once all higher levels are eliminated.

    With Ā(k) = A(k) + Σᵢ Ā(k + i) G(i) and N = (−Ā(0))⁻¹: G(k) = N Ā(−k) and R(k) = Ā(k) N, and the level vectors
    obey v(j) = Σₖ v(j − k) R(k).
    """

    passage: Floats
    """[G(down) … G(1)], m × down·m: where the chain first lands below its level."""
    rising: Floats
    """[Ā(up); …; Ā(1)], up·m × m."""
    times: Floats
    """N, m × m."""

    @classmethod
    def from_passage(cls, repeating: Repeating, passage: Floats, escape: Floats | None = None) -> "Factors":
        """One step of substitution from an estimate of G; at the solution it changes nothing.

        G is taken to be stochastic, unless `escape` gives the chance of never coming down from each phase.
        """
        phases, below = passage.shape
        row = np.concatenate(list(repeating.stack), axis=1)
        for start in range(row.shape[1] - phases, below, -phases):
            row[:, start - below : start] += row[:, start : start + phases] @ passage
        exits = row[:, :below].sum(axis=1)
        if escape is not None:
            exits += row[:, below + phases :] @ np.tile(escape, repeating.up)
        times = sojourn(row[:, below : below + phases], exits)
        rising = row[:, below + phases :].reshape(phases, repeating.up, phases).transpose(1, 0, 2)[::-1]
        return cls(times @ row[:, :below], rising.reshape(-1, phases), times)

    @cached_property
    def ratios(self) -> Floats:
        """[R(up); …; R(1)], up·m × m."""
        return self.rising @ self.times

    def resolvent(self, repeating: Repeating) -> Floats | None:
        """(I − Σ R(k))⁻¹ with no subtraction but that in the drift; None if the phases are reducible.

        With π and g the stationary vectors of the phases and of Σ G(k), π (I − Σ R(k)) is a known multiple of g N.
        """
        vector, phases = repeating.phase_vectors[0], repeating.phases
        passages = self.passage.reshape(phases, -1, phases)
        if vector.min() < 1e-150 or len(landings := class_vectors(passages.sum(axis=1))) > 1:
            return None
        (rise, fall), mean_fall = repeating.movements[0], passages.sum(axis=2) @ np.arange(repeating.down, 0, -1)
        surplus = (fall - rise) / (landings[0] @ mean_fall) * landings[0] @ self.times
        total = self.ratios.reshape(-1, phases, phases).sum(axis=0)
        resolvent: Floats = sojourn(total.T * vector, surplus).T * vector
        return resolvent

    def returns(self) -> Floats:
        """The rates, by way of all higher levels, from the last `up` levels kept to the last `down`."""
        phases = len(self.times)
        step = self.rising @ self.passage
        total = step.copy()
        for shift in range(phases, min(step.shape), phases):
            total[shift:, shift:] += step[:-shift, :-shift]
        return total

    def reblocked_g(self) -> Floats:
        """G for groups of max(up, down) levels."""
        return _unroll(self.passage, max(len(self.rising), self.passage.shape[1]))

    def reblocked_r(self) -> Floats:
        """R for groups of max(up, down) levels."""
        return _unroll(self.ratios.T, max(len(self.rising), self.passage.shape[1])).T


def _unroll(coefficients: Floats, size: int) -> Floats:
    """A group of levels in terms of the group below, from one level in terms of the levels just below it."""
    phases, reach = coefficients.shape
    if size == phases:
        return coefficients.copy()
    rows = np.eye(2 * size, size)
    for start in range(size, 2 * size, phases):
        rows[start : start + phases] = coefficients @ rows[start - reach : start]
    return rows[size:]
