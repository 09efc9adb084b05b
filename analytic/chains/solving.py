"""From a chain to its solution."""

from dataclasses import replace
from functools import partial
from typing import overload

import numpy as np

from queuecheck.analytic.chains.blocks import Array, Blocks, read_level, shape
from queuecheck.analytic.chains.boundary import Sweep, state_name
from queuecheck.analytic.chains.chain import Chain, with_repeats
from queuecheck.analytic.chains.checks import check_phases, residual
from queuecheck.analytic.chains.finite import FiniteAnswer, solve_finite
from queuecheck.analytic.chains.joined import JoinedChains, JoinedSolution
from queuecheck.analytic.chains.passage import ALGORITHMS, SUBTRACTION_FREE, Found, failing_as, find_factors
from queuecheck.analytic.chains.repeating import ZERO_DRIFT, Factors, Repeating
from queuecheck.analytic.chains.shortening import Place
from queuecheck.analytic.chains.solution import ChainSolution
from queuecheck.analytic.chains.solvers import NoConvergenceError, naoumov
from queuecheck.analytic.chains.stretches import Recurrence, listed
from queuecheck.model.errors import AccuracyError, ModelError, RequestError, UnsupportedError
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest

SOLVERS = (*ALGORITHMS, "direct")
_SAFE = "naoumov"


@overload
def solve(chain: Chain, solver: str = "auto") -> ChainSolution: ...
@overload
def solve(chain: JoinedChains, solver: str = "auto") -> JoinedSolution: ...
def solve(chain: Chain | JoinedChains, solver: str = "auto") -> ChainSolution | JoinedSolution:
    """The steady state of a chain, by one of `SOLVERS` or by the one that suits its structure.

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
            return _solve_endless(chain, repeating, found)
    except AccuracyError:
        if solver != "auto" or found.solver == _SAFE:
            raise
    return solve(chain, _SAFE)


def rate_matrix(blocks: Blocks, solver: str = "auto", *, discrete: bool = False) -> Array:
    """R alone, from the repeating blocks {jump: block}: the least solution of up + R local + R² down = 0.

    With longer jumps it is the R of groups of that many levels. The levels must drift downwards.
    """
    solver, checked = solver_named(solver), read_level(blocks, "blocks", discrete)
    for jump, block in checked.items():
        if shape(block) != shape(checked[0]):
            raise ModelError(f"blocks, jump {jump}: the block has shape {shape(block)}. Make every block square.")
    return _stable_factors(Repeating(checked), solver).factors.reblocked_r()


def solver_named(name: object) -> str:
    if (solver := keyword(name)) not in ("auto", *SOLVERS):
        raise RequestError(f"solver: {shown(name)} is not known; {suggest(name, ('auto', *SOLVERS))}")
    return str(solver)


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


def _solve_endless(chain: Chain, repeating: Repeating, found: Found) -> ChainSolution:
    factors = found.factors
    reached = (level + max(blocks) + 1 for level, blocks in enumerate(chain.bottom))
    stop = max(len(chain.bottom) + repeating.up, *reached)
    sweep = Sweep(chain)
    sweep.add_rates(factors.returns())
    sweep.eliminate(range(stop))
    vectors = sweep.vectors()
    before = np.concatenate([vectors[level] for level in range(stop - repeating.up, stop)])
    exact = found.solver in SUBTRACTION_FREE
    tail = Recurrence(stop, before, factors.ratios, factors.resolvent(repeating) if exact else None)
    if not exact:
        check_phases(repeating, tail)
    stretches = [*listed(vectors), tail]
    solution = ChainSolution(chain, stretches, found.solver, found.iterations, factors)
    solution.residual, solution.entrywise = residual(chain, stretches, {}), found.entrywise
    return solution


def _solve_single(chain: Chain, solver: str) -> ChainSolution:
    """A solver that is asked for by name gets repeating levels to work on, even if they were listed one by one."""
    structured = chain if solver in ("auto", "direct") else with_repeats(chain)
    answer = solve_finite([structured], [], solver, lambda place, phase: state_name(place.level, phase))
    if structured is not chain:
        vectors = _part(structured, answer, 0).levels(0, chain.last_level or 0)
        answer = replace(answer, stretches=[listed(dict(enumerate(vectors)))])
    return _part(chain, answer, 0)


def _solve_joined(joined: JoinedChains, solver: str) -> JoinedSolution:
    names, chains = list(joined.chains), list(joined.chains.values())

    def name(place: Place, phase: int) -> str:
        return f"(chain {names[place.chain]!r}, level {place.level}, phase {phase})"

    answer = solve_finite(chains, joined.links, solver, name)
    masses = np.array([sum(part.sums(part.first, part.last, 0).sum() for part in own) for own in answer.stretches])
    masses[masses < 1e-300] = 0
    parts = {names[index]: _part(chain, answer, index) for index, chain in enumerate(chains) if masses[index]}
    return JoinedSolution(joined, dict(zip(names, (masses / masses.sum()).tolist(), strict=True)), parts)


def _part(chain: Chain, answer: FiniteAnswer, index: int) -> ChainSolution:
    factors = partial(_factors_of_finite, chain)
    solution = ChainSolution(chain, answer.stretches[index], answer.solver, answer.iterations, factors)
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
