"""The stationary distribution of a chain, by the solver that is named or the one that suits it."""

from dataclasses import replace
from functools import partial
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from queuecheck.analytic.chains.blocks import Blocks, NoConvergenceError, dense, read_level, shape
from queuecheck.analytic.chains.boundary import LevelElimination, state_name
from queuecheck.analytic.chains.chain import Chain, with_repeats
from queuecheck.analytic.chains.checks import check_phases, residual
from queuecheck.analytic.chains.finite.censored import ChainLevel
from queuecheck.analytic.chains.finite.steady_state import FiniteAnswer, solve_finite
from queuecheck.analytic.chains.joined import JoinedChains, JoinedSolution
from queuecheck.analytic.chains.passage import SUBTRACTION_FREE, Found, failing_as, find_factors
from queuecheck.analytic.chains.repeating import ZERO_DRIFT, Factors, Repeating
from queuecheck.analytic.chains.segments import Recurrence, listed
from queuecheck.analytic.chains.solution import ChainSolution
from queuecheck.analytic.chains.solvers import naoumov
from queuecheck.analytic.solver_names import SolverName, solver_named
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import AccuracyError, ModelError, RequestError, UnsupportedError
from queuecheck.model.gth import class_vectors

_SAFE: SolverName = "naoumov"


@overload
def solve(chain: Chain, solver: SolverName = "auto") -> ChainSolution: ...
@overload
def solve(chain: JoinedChains, solver: SolverName = "auto") -> JoinedSolution: ...
def solve(chain: Chain | JoinedChains, solver: SolverName = "auto") -> ChainSolution | JoinedSolution:
    """The steady state of a chain, by one of `SOLVERS` or by the one that suits its structure.

    Args:
        chain: A `Chain`, or `JoinedChains`.
        solver: The algorithm.

    Example:
        >>> round(solve(Chain({1: 1, -1: 2}, overshoot="drop")).mean(), 9)
        1.0

    Raises:
        UnstableError: The level drifts upwards without end.
        ModelError: The chain has several closed classes.
        UnsupportedError: The solver does not apply, or would need too much memory.
        AccuracyError: The answer failed its own check. The message names a solver that does better.
    """
    solver = solver_named(solver)
    if isinstance(chain, JoinedChains):
        return _solve_joined(chain, solver)
    if not isinstance(chain, Chain):
        raise RequestError(
            f"chain: {chain!r:.60} is not a Chain. Write Chain({{1: up, 0: local, -1: down}}, ...); a network is "
            "solved by queuecheck.solve."
        )
    if chain.last_level is not None:
        return _solve_single(chain, solver)
    assert chain.repeating is not None
    repeating = Repeating(chain.repeating)
    found = _stable_factors(repeating, solver)
    try:
        with failing_as(found.solver, _SAFE):
            return _solve_infinite(chain, repeating, found)
    except AccuracyError:
        if solver != "auto" or found.solver == _SAFE:
            raise
    return solve(chain, _SAFE)


def rate_matrix(blocks: Blocks, solver: SolverName = "auto", *, discrete: bool = False) -> Floats:
    """R alone, from the repeating blocks {jump: block}: the least solution of up + R local + R² down = 0.

    With longer jumps it is the R of groups of that many levels. The levels must drift downwards.

    Args:
        blocks: The blocks that leave a repeating level.
        solver: The algorithm.
        discrete: Whether time moves in steps.

    Example:
        >>> rate_matrix({1: 1, -1: 2}).round(9).tolist()
        [[0.5]]
    """
    solver, checked = solver_named(solver), read_level(blocks, "blocks", discrete)
    for jump, block in checked.items():
        if shape(block) != shape(checked[0]):
            raise ModelError(f"blocks, jump {jump}: the block has shape {shape(block)}. Make every block square.")
    return _stable_factors(Repeating(checked), solver).factors.reblocked_r()


def stationary_vector(generator: ArrayLike) -> Floats:
    """The probability vector π with πQ = 0, accurate in every entry however small.

    `generator` is square. Its diagonal is rebuilt, so the rates off the diagonal are enough, and a stochastic
    matrix serves too. Transient states get 0; several closed classes are a ModelError.

    Example:
        >>> stationary_vector([[0, 1], [3, 0]]).tolist()
        [0.75, 0.25]
    """
    vectors = class_vectors(dense(read_level({0: generator}, "generator", discrete=False)[0]))
    if len(vectors) > 1:
        one, other = (int(np.flatnonzero(vector)[0]) for vector in vectors[:2])
        raise ModelError(
            f"generator: states {one} and {other} lie in different closed classes, so the chain is reducible and its "
            "steady state depends on where it starts. Join the classes, or solve each alone."
        )
    return vectors[0]


def _stable_factors(repeating: Repeating, solver: str) -> Found:
    if solver == "direct":
        raise UnsupportedError("solver: direct needs a last level, and this chain has none. Use auto or naoumov.")
    repeating.require_stable()
    with failing_as(_SAFE if solver == "auto" else solver, _SAFE):
        found = find_factors(repeating, solver)
        if found.solver not in SUBTRACTION_FREE:
            # Any start obeys the repeating equations, so the factors can be checked before the boundary is known.
            start = np.tile(np.sum(repeating.phase_vectors, axis=0) + 1e-6 / repeating.phases, repeating.up)
            try:
                check_phases(repeating, Recurrence(0, start, found.factors.ratios))
            except NoConvergenceError:
                if solver != "auto":
                    raise
                return find_factors(repeating, _SAFE)
    return found


def _solve_infinite(chain: Chain, repeating: Repeating, found: Found) -> ChainSolution:
    factors = found.factors
    reached = (level + max(blocks) + 1 for level, blocks in enumerate(chain.bottom))
    stop = max(len(chain.bottom) + repeating.up, *reached)
    elimination = LevelElimination(chain)
    elimination.add_rates(factors.returns())
    elimination.eliminate(range(stop))
    vectors = elimination.vectors()
    before = np.concatenate([vectors[level] for level in range(stop - repeating.up, stop)])
    exact = found.solver in SUBTRACTION_FREE
    tail = Recurrence(stop, before, factors.ratios, factors.resolvent(repeating) if exact else None)
    if not exact:
        check_phases(repeating, tail)
    segments = [*listed(vectors), tail]
    solution = ChainSolution(chain, segments, found.solver, found.iterations, factors)
    solution.residual, solution.entrywise = residual(chain, segments, {}), found.entrywise
    return solution


def _solve_single(chain: Chain, solver: str) -> ChainSolution:
    """A solver that is asked for by name gets repeating levels to work on, even if they were listed one by one."""
    structured = chain if solver in ("auto", "direct") else with_repeats(chain)
    answer = solve_finite([structured], [], solver, lambda place, phase: state_name(place.level, phase))
    if structured is not chain:
        vectors = _part(structured, answer, 0).levels(0, chain.last_level or 0)
        answer = replace(answer, segments=[listed(dict(enumerate(vectors)))])
    return _part(chain, answer, 0)


def _solve_joined(joined: JoinedChains, solver: str) -> JoinedSolution:
    names, chains = list(joined.chains), list(joined.chains.values())

    def name(place: ChainLevel, phase: int) -> str:
        return f"(chain {names[place.chain]!r}, level {place.level}, phase {phase})"

    answer = solve_finite(chains, joined.links, solver, name)
    masses = np.array([sum(part.sums(part.first, part.last, 0).sum() for part in own) for own in answer.segments])
    masses[masses < 1e-300] = 0
    parts = {names[index]: _part(chain, answer, index) for index, chain in enumerate(chains) if masses[index]}
    return JoinedSolution(joined, dict(zip(names, (masses / masses.sum()).tolist(), strict=True)), parts)


def _part(chain: Chain, answer: FiniteAnswer, index: int) -> ChainSolution:
    factors = partial(_factors_of_finite, chain)
    solution = ChainSolution(chain, answer.segments[index], answer.solver, answer.iterations, factors)
    solution.residual, solution.entrywise = answer.residual, answer.entrywise
    return solution


def _factors_of_finite(chain: Chain) -> Factors:
    if chain.repeating is None:
        raise UnsupportedError(
            "No level of this chain repeats, so it has no R, G or eigenvalues. Give it repeating blocks and enough "
            "levels for them, or call rate_matrix on the blocks."
        )
    repeating = Repeating(chain.repeating)
    rising = repeating.drift > ZERO_DRIFT
    with failing_as(_SAFE, _SAFE):
        return naoumov.rising_factors(repeating) if rising else find_factors(repeating, _SAFE).factors
