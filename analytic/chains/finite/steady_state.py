"""The steady state of finite chains, alone or joined."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from queuecheck.analytic.chains.blocks import row_sums
from queuecheck.analytic.chains.boundary import MOST_BYTES, check_memory, reducible
from queuecheck.analytic.chains.chain import Chain
from queuecheck.analytic.chains.checks import check_phases, flow, residual
from queuecheck.analytic.chains.finite.censored import (
    CensoredChain,
    ChainLevel,
    LevelRun,
    Link,
    RareCrossingError,
    long_runs,
)
from queuecheck.analytic.chains.finite.geometric import Geometric, ZeroDrift
from queuecheck.analytic.chains.finite.spans import Inner, Span
from queuecheck.analytic.chains.passage import failing_as, find_factors
from queuecheck.analytic.chains.repeating import ZERO_DRIFT, Repeating
from queuecheck.analytic.chains.segments import Segment, listed
from queuecheck.analytic.chains.solvers import direct
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import AccuracyError, UnsupportedError
from queuecheck.model.gth import TrappedError

_SAFE = "cyclic-reduction"
# The cost of calling NumPy for one elimination, in multiplications.
_OVERHEAD = 5e5


@dataclass(frozen=True)
class FiniteAnswer:
    segments: list[list[Segment]]
    """For each chain, up to one common factor."""
    solver: str
    iterations: int
    residual: float
    entrywise: bool


def solve_finite(
    chains: Sequence[Chain], links: Sequence[Link], solver: str, name: Callable[[ChainLevel, int], str]
) -> FiniteAnswer:
    """A chain with no run of repeating levels leaves a solver nothing to do, and the answer then names `direct`."""
    runs = [[] if solver == "direct" else long_runs(chain, _linked(links, index)) for index, chain in enumerate(chains)]
    if solver == "auto":
        runs = [[run for run in own if _worth_reducing(chain, run)] for chain, own in zip(chains, runs, strict=True)]
    chosen = "direct" if not any(runs) else _SAFE if solver == "auto" else solver
    with failing_as(chosen, _SAFE):
        spans = {index: _span(chains[index], own, chosen, index, name) for index, own in enumerate(runs) if own}
        if len(chains) == 1 and not links and not spans:
            segments = [listed(direct.level_vectors(chains[0], lambda level, phase: name(ChainLevel(0, level), phase)))]
        else:
            for index, chain in enumerate(chains):
                if index not in spans:
                    check_memory(chain, range((chain.last_level or 0) + 1))
            paired = [[(run, spans[index]) for run in own] for index, own in enumerate(runs)]
            try:
                segments = CensoredChain(chains, links, paired, name).solve()
            except RareCrossingError as error:
                if links:
                    raise AccuracyError(f"solver: {chosen} {error}. Give the chains fewer levels.") from None
                if solver == "auto":
                    return solve_finite(chains, links, "direct", name)
                raise AccuracyError(f"solver: {chosen} {error}. Use direct.") from None
        for index, span in spans.items():
            for segment in segments[index]:
                if isinstance(segment, Inner) and not span.entrywise:
                    check_phases(span.repeating, segment)
        worst = max(residual(chain, segments[i], _joins(segments, links, i)) for i, chain in enumerate(chains))
    steps, entrywise = sum(span.steps for span in spans.values()), all(span.entrywise for span in spans.values())
    return FiniteAnswer(segments, chosen, steps, worst, entrywise)


def _linked(links: Sequence[Link], chain: int) -> list[int]:
    return [end.level for link in links for end in (link.source, link.target) if end.chain == chain]


def _worth_reducing(chain: Chain, run: LevelRun) -> bool:
    assert chain.repeating is not None
    phases, up, down = chain.phases(run.first), max(1, *chain.repeating), max(1, -min(chain.repeating))
    width = max(up, down)
    one_by_one = run.length * width * (_OVERHEAD + (1 + up + up * down) * phases**3 + 100 * width * phases**2)
    return one_by_one > 1.5 * run.length.bit_length() * (4 * _OVERHEAD + 7 * (width * phases) ** 3)


def _span(
    chain: Chain, runs: Sequence[LevelRun], solver: str, index: int, name: Callable[[ChainLevel, int], str]
) -> Span:
    assert chain.repeating is not None
    repeating, longest = Repeating(chain.repeating), max(runs, key=lambda run: run.length)
    size, lengths = repeating.width * repeating.phases, longest.length.bit_length() + longest.length.bit_count()
    if (needed := 8 * size**2 * (12 + 6 * lengths)) > MOST_BYTES:
        raise UnsupportedError(
            f"solver: {solver} needs {needed / 2**30:.0f} GB for {repeating.phases} phases and jumps of up to "
            f"{repeating.width} levels, and the limit is {MOST_BYTES / 2**30:.0f} GB. Use direct, or fewer phases."
        )
    reduction = Span(repeating)
    if (phase := repeating.phase_without_drift()) is not None:
        try:
            reduction.crossing(longest.length)
        except TrappedError:
            # Some repeating levels hold the chain for ever, and so does each copy of them further up.
            places = (ChainLevel(index, longest.first + groups * repeating.width) for groups in (1, longest.length))
            raise reducible(*(name(place, phase) for place in places)) from None
    return reduction if solver == _SAFE else _geometric_span(repeating, solver)


def _geometric_span(repeating: Repeating, solver: str) -> Span:
    span: Span
    if ZeroDrift.applies(repeating):
        down, up = find_factors(repeating, solver), find_factors(repeating.mirrored(), solver)
        span = ZeroDrift(repeating, down.factors, up.factors)
        span.steps = down.iterations + up.iterations
        return span
    mirrored = repeating.drift > repeating.mirrored().drift
    falling = repeating.mirrored() if mirrored else repeating
    if falling.drift > ZERO_DRIFT:
        raise UnsupportedError(
            f"solver: {solver} needs the repeating levels to drift one way, but they rise in some closed classes of "
            f"phases and fall in others. Use {_SAFE} or direct."
        )
    found = find_factors(falling, solver)
    span = Geometric(repeating, found.factors, mirrored)
    span.steps = found.iterations
    return span


def _joins(segments: list[list[Segment]], links: Sequence[Link], chain: int) -> dict[int, tuple[Floats, Floats]]:
    """The flows over the links into and out of each level of one chain."""

    def vector(place: ChainLevel) -> Floats:
        segment = next(part for part in reversed(segments[place.chain]) if part.first <= place.level)
        found: Floats = segment.vectors(place.level, place.level)[0]
        return found

    flows = {level: np.zeros((2, len(vector(ChainLevel(chain, level))))) for level in _linked(links, chain)}
    for source, target, block in links:
        if target.chain == chain:
            flows[target.level][0] += flow(vector(source), block)
        if source.chain == chain:
            flows[source.level][1] += vector(source) * row_sums(block)
    return {level: (entering, leaving) for level, (entering, leaving) in flows.items()}
