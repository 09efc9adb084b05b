"""The steady state of a chain, and the questions that it answers."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from queuecheck.analytic.chains.chain import Chain
from queuecheck.analytic.chains.repeating import Factors
from queuecheck.analytic.chains.segments import Listed, Segment, companion, shifted
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import AccuracyError, RequestError

Phases: TypeAlias = ArrayLike | Callable[[int], ArrayLike] | None

_RAREST_CONDITION = 1e-7


class ChainSolution:
    """The stationary probabilities v(j), a row vector over the phases for each level j.

    Where a method takes `phases`, the answer is conditional on the phase being one of them. Give a list of phase
    numbers, a mask of booleans, or a function of the level that returns either; the function must give one answer
    for all repeating levels. A phase number that a level does not have counts for nothing there.

    `solve(chain)` returns one: `solve(chain).tail(10, phases=[0])` is P(level > 10 | phase 0).

    Attributes:
        chain: The chain that was solved.
        solver: The name of the solver that did it.
        iterations: The steps that it took; 0 if it does not iterate.
        residual: The largest imbalance of flow found in any state, relative to the flow through its level.
        entrywise: Whether even the rarest phase of a level is accurate. If not, errors are small beside the
            probability of the whole level, and a question conditional on very rare phases is refused.
    """

    def __init__(
        self,
        chain: Chain,
        segments: Sequence[Segment],
        solver: str,
        iterations: int,
        factors: Factors | Callable[[], Factors],
    ) -> None:
        self.chain, self.solver, self.iterations = chain, solver, iterations
        self.residual, self.entrywise = 0.0, True
        self._segments, self._find_factors = segments, factors
        self._whole_sums: dict[int, Floats] = {}
        self._scale = 1.0
        self._scale = 1 / self._weighted_sum(0, None, 0, None)

    def __repr__(self) -> str:
        return f"<ChainSolution by {self.solver}: mean level {self.mean():.6g}, residual {self.residual:.1e}>"

    def level(self, level: int) -> Floats:
        """v(level)."""
        vector: Floats = self.levels(level, level)[0]
        return vector

    def levels(self, first: int, last: int) -> list[Floats]:
        """v(first) … v(last)."""
        self.chain.blocks(_whole("last", last))
        vectors: list[Floats] = []
        for segment, low, high in self._parts(first, last):
            assert high is not None
            vectors.extend(self._scale * segment.vectors(low, high))
        return vectors

    def phase_sum(self, first: int = 0, last: int | None = None, power: int = 0) -> Floats:
        """Σ jᵖᵒʷᵉʳ v(j) over j = first … last (None: to the end). With no arguments, the marginal of the phase.

        The levels must have equally many phases. An empty range gives zeros.
        """
        parts = list(self._parts(first, last))
        if len({segment.phases for segment, _, _ in parts}) > 1:
            sizes = ", ".join(f"{segment.phases} from level {low}" for segment, low, _ in parts[:6])
            raise RequestError(
                f"phase_sum: the levels from {first} have different numbers of phases ({sizes}), so their vectors "
                "cannot be added. Sum over a range in which they have the same."
            )
        nearest = first if self.chain.last_level is None else min(first, self.chain.last_level)
        return sum((self._sum(*part, _whole("power", power)) for part in parts), np.zeros(self.chain.phases(nearest)))

    def probability(self, first: int, last: int | None = None, phases: Phases = None) -> float:
        """P(first ≤ level ≤ last). With no `last`, P(level = first)."""
        return self._weighted_sum(first, first if last is None else last, 0, phases) / self._mass(phases)

    def distribution(self, last: int, phases: Phases = None) -> Floats:
        """The marginal of the level: P(level = j) for j = 0 … last."""
        shares = np.zeros(_whole("last", last) + 1)
        for segment, low, high, mask in self._masked_parts(0, last, phases):
            assert high is not None
            shares[low : high + 1] = segment.vectors(low, high) @ mask
        return shares * (self._scale / self._mass(phases))

    def tail(self, level: int, phases: Phases = None) -> float:
        """P(level > `level`), summed from the tail itself, so that it is accurate however small."""
        return self._weighted_sum(_whole("level", level, least=-1) + 1, None, 0, phases) / self._mass(phases)

    def moment(self, power: int, phases: Phases = None) -> float:
        """The mean of levelᵖᵒʷᵉʳ."""
        return self._weighted_sum(0, None, _whole("power", power), phases) / self._mass(phases)

    def mean(self, phases: Phases = None) -> float:
        """The mean level."""
        return self.moment(1, phases)

    def percentile(self, share: float, phases: Phases = None) -> int:
        """The lowest level j with P(level ≤ j) ≥ share, for a share between 0 and 1."""
        if not isinstance(share, Real) or not 0 < share < 1:
            raise RequestError(f"share: {share!r} is not strictly between 0 and 1. For the 95th percentile give 0.95.")
        mass = self._mass(phases)

        def reached(level: int) -> bool:
            # The smaller side is the accurate one. The allowance keeps an exact tie from falling to rounding.
            if share < 0.5:
                return self._weighted_sum(0, level, 0, phases) >= share * mass * (1 - 1e-13)
            return self._weighted_sum(level + 1, None, 0, phases) <= (1 - share) * mass * (1 + 1e-13)

        low, high = -1, 0
        while not reached(high):
            low, high = high, 2 * high + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reached(middle) else (middle, high)
        return high

    @cached_property
    def _factors(self) -> Factors:
        return self._find_factors() if callable(self._find_factors) else self._find_factors

    @cached_property
    def R(self) -> Floats:
        """The least solution of up + R local + R² down = 0; with longer jumps, for groups of levels that long."""
        return self._factors.reblocked_r()

    @cached_property
    def G(self) -> Floats:
        """The least solution of down + local G + up G² = 0; with longer jumps, for groups of levels that long."""
        return self._factors.reblocked_g()

    @cached_property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """The eigenvalues of the spectral expansion per level, by falling modulus: those of R if jumps are of one."""
        values = np.linalg.eigvals(companion(self._factors.ratios)).astype(complex)
        return values[np.lexsort((-values.real, -np.abs(values).round(12)))]

    @property
    def decay_rate(self) -> float:
        """The factor by which probabilities fall per level, far up the repeating levels; 1 if they do not fall."""
        return float(abs(self.eigenvalues[0]))

    def _parts(self, first: int, last: int | None) -> Iterator[tuple[Segment, int, int | None]]:
        first = _whole("first", first)
        last = None if last is None else _whole("last", last, least=-1)
        for segment in self._segments:
            low = max(first, segment.first)
            high = min((end for end in (last, segment.last) if end is not None), default=None)
            if high is None or low <= high:
                yield segment, low, high

    def _sum(self, segment: Segment, low: int, high: int | None, power: int) -> Floats:
        if (low, high) != (segment.first, segment.last):
            sums = segment.sums(low, high, power)
        else:
            if len(self._whole_sums.get(low, ())) <= power:
                self._whole_sums[low] = segment.sums(low, high, max(1, power))
            sums = self._whole_sums[low][: power + 1]
        total: Floats = self._scale * shifted(sums, low)[power]
        return total

    def _masked_parts(
        self, first: int, last: int | None, phases: Phases
    ) -> Iterator[tuple[Segment, int, int | None, Floats]]:
        for segment, low, high in self._parts(first, last):
            if not callable(phases):
                yield segment, low, high, self._mask(phases, segment.phases)
            elif high is not None and isinstance(segment, Listed):
                for level in range(low, high + 1):
                    yield segment, level, level, self._mask(phases(level), segment.phases)
            else:
                mask = self._mask(phases(low), segment.phases)
                if (mask != self._mask(phases(low + 1 if high is None else high), segment.phases)).any():
                    raise RequestError(
                        f"phases: the function changes its answer after level {low}, where the levels repeat. "
                        "Give one set for all repeating levels, or list the levels where it differs in the chain."
                    )
                yield segment, low, high, mask

    def _mask(self, phases: ArrayLike | None, size: int) -> Floats:
        if phases is None:
            return np.ones(size)
        chosen = np.atleast_1d(list(phases) if isinstance(phases, set | frozenset) else phases)
        if chosen.dtype == bool and chosen.shape == (size,):
            return chosen.astype(float)
        most = max(segment.phases for segment in self._segments)
        if chosen.size and (
            chosen.ndim > 1 or chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= most
        ):
            raise RequestError(
                f"phases: got {phases!r:.60} for a level of {size} phases. Give phase numbers from 0 to {most - 1}, "
                "one boolean for each phase, or a function of the level that returns either."
            )
        mask = np.zeros(size)
        mask[chosen[chosen < size].astype(int)] = 1
        return mask

    def _weighted_sum(self, first: int, last: int | None, power: int, phases: Phases) -> float:
        parts = self._masked_parts(first, last, phases)
        return float(sum(self._sum(segment, low, high, power) @ mask for segment, low, high, mask in parts))

    def _mass(self, phases: Phases) -> float:
        mass = 1.0 if phases is None else self._weighted_sum(0, None, 0, phases)
        if mass < _RAREST_CONDITION and not self.entrywise:
            safe = "naoumov" if self.chain.last_level is None else "cyclic-reduction"
            raise AccuracyError(
                f"phases: {phases!r:.60} has a probability of about {mass:.0e}, which {self.solver} cannot tell from "
                f"its rounding errors on this chain. Use {safe}."
            )
        if mass <= 0:
            raise RequestError(
                f"phases: {phases!r:.60} has probability 0, so nothing is conditional on it. Choose phases that occur."
            )
        return mass


def _whole(name: str, value: int, least: int = 0) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
        raise RequestError(f"{name}: {value!r} is out of range. Give a whole number from {least} up.")
    return int(value)
