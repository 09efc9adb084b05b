"""One table: every solver on every kind of chain, against an elimination that shares no code with them."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.sparse import csr_array
from support.chains import level_vectors, random_blocks

from queuecheck.analytic import SOLVERS, Chain, rate_matrix, solve
from queuecheck.model.errors import AccuracyError, UnsupportedError

RANDOM = np.random.default_rng(0)
CUT_OFF = 300


class Kind(NamedTuple):
    repeating: dict
    bottom: tuple = ()
    top: tuple = ()
    discrete: bool = False


def blocks(jumps=(-1, 0, 1), load=0.5, phases=3):
    return random_blocks(RANDOM, phases, jumps, load)


def stochastic(level):
    total = sum(block.sum(axis=1, keepdims=True) for block in level.values())
    return {jump: block / total for jump, block in level.items()}


def fewer_phases():
    level = blocks()
    return Kind(level, ({1: RANDOM.random((1, 3))}, level | {-1: RANDOM.random((3, 1))}))


def transient_phase():
    """Phase 2 is a set-up, entered only from the empty level."""
    level = blocks(load=0.3)
    for block in level.values():
        block[:2, 2] = 0
    return Kind(level, (blocks((0, 1), None),))


def two_classes():
    """The phase changes class only on level 0."""
    one, other = blocks(phases=2), blocks(phases=2, load=0.2)
    level = {jump: np.kron(np.diag([1, 0]), one[jump]) + np.kron(np.diag([0, 1]), other[jump]) for jump in one}
    return Kind(level, (blocks((0, 1), None, phases=4),))


SWAP = np.array([[0.0, 1], [1, 0]])
ERLANG = {1: 0.3 * np.eye(3), 0: 3 * np.eye(3, k=1), -1: 3 * np.eye(3, k=-2)}
STABLE = {
    "one phase": Kind(blocks(phases=1)),
    "dense": Kind(blocks()),
    "discrete time": Kind(stochastic(blocks()), discrete=True),
    "listed bottom": Kind(blocks(), tuple(blocks(load=load) for load in (3, 1, 0.1))),
    "fewer phases at the bottom": fewer_phases(),
    "singular blocks": Kind(ERLANG),
    "jumps up": Kind(blocks((-1, 0, 1, 4))),
    "jumps down": Kind(blocks((-3, -1, 0, 1))),
    "jumps both ways": Kind(blocks((-2, -1, 0, 1, 2, 3))),
    "long jump from the bottom": Kind(blocks(), ({1: np.eye(3), 17: np.ones((3, 3))},)),
    "never rises": Kind(blocks((-1, 0), None), ({5: np.ones((3, 3))},)),
    "periodic": Kind({1: 0.4 * SWAP, -1: SWAP}, ({0: SWAP, 1: SWAP},)),
    "transient phase": transient_phase(),
    "two classes of phases": two_classes(),
}
FINITE_ONLY = {
    "listed top": Kind(blocks(load=0.9), top=(blocks(load=5), blocks((-1, 0), None))),
    "fewer phases at the top": Kind(level := blocks(), top=(level | {1: np.ones((3, 1))}, {-1: np.ones((1, 3))})),
    "emptied from the top": Kind(blocks(load=1.1), top=({-60: np.eye(3), -31: np.eye(3)},)),
    "overloaded": Kind(blocks(load=2)),
    "overloaded, with jumps": Kind(blocks((-2, -1, 0, 3), load=1.5)),
    "zero drift": Kind(blocks(load=1)),
    "zero drift, with jumps": Kind(blocks((-2, -1, 0, 1, 3), load=1)),
    "zero drift, periodic": Kind({1: SWAP, -1: SWAP}, ({0: SWAP, 1: SWAP},)),
    "drift just below zero": Kind(blocks(load=1 - 1e-10)),
    "drift just above zero": Kind(blocks(load=1 + 1e-10)),
}
KINDS = STABLE | FINITE_ONLY
CASES = [(name, None) for name in STABLE] + [(name, 60) for name in KINDS]


@cache
def expected(name, last_level):
    kind, count = KINDS[name], (last_level or CUT_OFF) + 1
    vectors = level_vectors([*kind.bottom, *[kind.repeating] * (count - len(kind.bottom) - len(kind.top)), *kind.top])
    assert last_level or vectors[-1].sum() < 1e-20
    return vectors


def chain_of(name, last_level):
    repeating, bottom, top, discrete = KINDS[name]
    return Chain(repeating, bottom=bottom, top=top, last_level=last_level, discrete=discrete, overshoot="clip")


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize(("name", "last_level"), CASES)
def test_the_steady_state(name, last_level, solver):
    chain = chain_of(name, last_level)
    if solver == "direct" and last_level is None:
        with pytest.raises(UnsupportedError, match=r"needs a last level.*Use auto"):
            solve(chain, solver)
        return
    if name == "zero drift, periodic" and solver in ("spectral", "invariant-subspace", "generalised-subspace"):
        # −1 is a double root, and one copy belongs to each side.
        with pytest.raises(AccuracyError, match="Use cyclic-reduction"):
            solve(chain, solver)
        return
    solution, vectors = solve(chain, solver), expected(name, last_level)
    assert solution.solver == solver or (solver == "auto" and solution.solver in SOLVERS)
    assert solution.residual < 1e-11
    for found, wanted in zip(solution.levels(0, 60), vectors, strict=False):
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=0 if solution.entrywise else 1e-13 * wanted.sum())
    shares, levels = np.array([vector.sum() for vector in vectors]), np.arange(len(vectors))
    for power in (1, 2, 3):
        assert solution.moment(power) == pytest.approx(shares @ levels**power, rel=1e-10, abs=0)
    assert solution.tail(22) == pytest.approx(shares[23:].sum(), rel=1e-9, abs=0)
    assert solution.probability(7, 41) == pytest.approx(shares[7:42].sum(), rel=1e-9, abs=0)
    assert solution.percentile(0.93) == np.searchsorted(shares.cumsum(), 0.93)


@pytest.mark.parametrize("solver", SOLVERS)
def test_levels_that_repeat_are_found_in_a_chain_that_lists_them_all(solver):
    repeating, _, top, _ = KINDS["listed top"]
    solution = solve(Chain(bottom=[*[repeating] * 59, *top], overshoot="clip"), solver)
    assert solution.solver == solver
    np.testing.assert_allclose(solution.levels(0, 60), expected("listed top", 60), rtol=1e-10, atol=0)


@pytest.mark.parametrize("solver", ["auto", *(name for name in SOLVERS if name != "direct")])
@pytest.mark.parametrize("name", ["dense", "singular blocks", "periodic", "transient phase", "two classes of phases"])
def test_r_and_g_are_the_limits_of_substitution_from_zero(name, solver):
    level = KINDS[name].repeating
    up, down = level[1], level[-1]
    local = level.get(0, 0) - np.diag(sum(level.values()).sum(axis=1))
    r, g, times = np.zeros_like(up), np.zeros_like(up), np.linalg.inv(-local)
    for _ in range(500):
        r, g = (up + r @ r @ down) @ times, times @ (down + up @ g @ g)
    solution = solve(chain_of(name, None), solver)
    for found, wanted in ((solution.R, r), (rate_matrix(level, solver), r), (solution.G, g)):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12)


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
@pytest.mark.parametrize("last_level", [None, 30])
def test_diagonal_and_sparse_blocks_mean_the_same_as_matrices(solver, last_level):
    if solver == "direct" and last_level is None:
        solver = "auto"
    phases = 70
    up, down = np.linspace(0.1, 0.5, phases), np.ones(phases)
    local = np.eye(phases, k=1) + np.eye(phases, k=-1) + np.eye(phases, 1) @ np.eye(1, phases)
    local[1:, 0] += 1
    chain = Chain({1: up, 0: csr_array(local), -1: csr_array(np.diag(down))}, last_level=last_level, overshoot="drop")
    vectors = np.array(solve(chain, solver).levels(0, 3))
    leaving = vectors[:3] * (up + local.sum(axis=1) + np.outer([0, 1, 1], down))
    entering = vectors[:3] @ local + vectors[1:] * down + np.vstack([0 * up, vectors[:2] * up])
    np.testing.assert_allclose(entering, leaving, rtol=0, atol=1e-13)
    assert vectors.sum() > 0.99
