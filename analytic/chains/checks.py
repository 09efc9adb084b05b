"""The checks that a solution must pass. They read only the chain and the answer, whichever solver gave it."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from queuecheck.analytic.chains.blocks import EPSILON, Block, NoConvergenceError, row_sums
from queuecheck.analytic.chains.chain import Chain
from queuecheck.analytic.chains.repeating import Repeating
from queuecheck.analytic.chains.segments import Segment
from queuecheck.model.arrays import Floats
from queuecheck.model.gth import class_vectors

TOLERANCE = 1e-9
_UNDERFLOW = 1e-190


def flow(vector: Floats, block: Block) -> Floats:
    carried: Floats = vector * block if block.ndim == 1 else vector @ block
    return carried


def residual(chain: Chain, segments: Sequence[Segment], joins: Mapping[int, tuple[Floats, Floats]]) -> float:
    """The largest imbalance in a state, relative to the flow through its level; raises if it is too large.

    The levels looked at are those where segments meet, since within one the vectors follow from the same
    equations. `joins` holds the flows from and to other chains at the levels that have any.
    """
    ends = {end for segment in (*segments[:2], *segments[-2:]) for end in (segment.first, segment.last)}
    vectors = _Vectors(segments)
    worst = 0.0
    for level in {*(end for end in ends if end is not None), *joins}:
        sources = list(_sources(chain, level))
        vectors.load([level, *(source for source, _ in sources)])
        nearby = sum(vectors[source].sum() for source, _ in sources)
        leaving = vectors[level] * sum(row_sums(block) for block in chain.blocks(level).values())
        entering = sum((flow(vectors[source], block) for source, block in sources), np.zeros_like(leaving))
        if level in joins:
            entering, leaving = entering + joins[level][0], leaving + joins[level][1]
        if (through := leaving.sum() + entering.sum()) != 0 and not nearby <= _UNDERFLOW:
            worst = np.maximum(worst, 2 * np.abs(entering - leaving).max() / through)
    if not worst <= TOLERANCE:
        raise NoConvergenceError(f"left a residual of {worst:.0e} in the balance equations")
    return float(worst)


def _sources(chain: Chain, level: int) -> Iterable[tuple[int, Block]]:
    for source in chain.listed_levels():
        if (block := chain.blocks(source).get(level - source)) is not None:
            yield source, block
    stop = np.inf if chain.last_level is None else chain.last_level + 1 - len(chain.top)
    for jump, block in (chain.repeating or {}).items():
        if len(chain.bottom) <= level - jump < stop:
            yield level - jump, block


class _Vectors(dict[int, Floats]):
    """Level vectors, fetched a range at a time."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments

    def load(self, levels: Sequence[int]) -> None:
        missing = [level for level in levels if level not in self]
        for segment in self._segments:
            last = np.inf if segment.last is None else segment.last
            if inside := [level for level in missing if segment.first <= level <= last]:
                rows = segment.vectors(low := min(inside), max(inside))
                self.update((level, rows[level - low]) for level in inside)


def check_phases(repeating: Repeating, segment: Segment) -> None:
    """Raise unless the phases of a long segment have the right shares.

    A small residual proves little if some phases change slowly or the drift is near zero. So the flows are summed
    over the levels, and the chain of the phases alone is solved without subtraction. It must agree.
    """
    reach, phases = repeating.width, repeating.phases
    first, last = segment.first + reach, None if segment.last is None else segment.last - reach
    if last is not None and last - first < 2 * reach:
        return
    core, moments = segment.sums(first + reach, None if last is None else last - reach, 1)
    below = segment.vectors(first - reach, first + reach - 1)
    above = np.zeros_like(below) if last is None else segment.vectors(last - reach + 1, last + reach)
    mass = core + below[reach:].sum(axis=0) + above[:reach].sum(axis=0)
    if mass.sum() <= _UNDERFLOW:
        return
    # The last state stands for all levels outside.
    flows, net_rise = np.zeros((phases + 1, phases + 1)), np.zeros(phases)
    for jump in repeating.blocks:
        block, (behind, ahead) = repeating.stack[repeating.down + jump], (below, above[::-1])[:: 1 if jump > 0 else -1]
        distance = abs(jump)
        staying = core + behind[reach:].sum(axis=0) + ahead[reach + distance :].sum(axis=0)
        flows[:-1, :-1] += staying[:, None] * block
        flows[:-1, -1] += ahead[reach : reach + distance].sum(axis=0) * block.sum(axis=1)
        flows[-1, :-1] += behind[reach - distance : reach].sum(axis=0) @ block
        net_rise += jump * block.sum(axis=1)
    present = np.append(mass > 1e-100 * mass.sum(), True)
    solved = class_vectors(flows[np.ix_(present, present)] / flows.max())
    if len(solved) != 1:
        return
    shares = mass[present[:-1]] / mass.sum()
    corrected = shares * solved[0][:-1]
    errors = corrected / corrected.sum() - shares
    # An error in the drift is magnified by the number of levels over which the probability is spread.
    spread = min(1 / max(abs(repeating.drift), EPSILON), np.inf if last is None else last - first)
    movement = min(rise + fall for rise, fall in repeating.movements)
    # A rare phase matters if the level is high in it.
    weights = np.maximum(shares, moments[present[:-1]] / (moments.sum() + mass.sum()))
    error = max(np.abs(errors / shares) @ weights, abs(errors @ net_rise[present[:-1]]) / movement * spread)
    # That much is lost in rounding the rates themselves.
    if not error <= min(1e-3, max(TOLERANCE, 200 * EPSILON * spread)):
        raise NoConvergenceError(f"left a relative error of about {error:.0e}")
