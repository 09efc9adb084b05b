"""Properties of every solver on random chains, many of them sparse, reducible or stiff."""

import numpy as np
import pytest
from hypothesis import assume, given, settings, strategies as st
from support.chains import level_vectors, random_blocks

from queuecheck.analytic import SOLVERS, Chain, solve
from queuecheck.model.errors import AccuracyError, ModelError, UnstableError, UnsupportedError

seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)


@st.composite
def levels(draw, loads, densities=(0.3, 0.6, 1.0), decades=0):
    """Repeating blocks, and a level 0 that joins all phases or is just as sparse."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    phases, density = draw(st.integers(1, 4)), draw(st.sampled_from(densities))
    jumps = {-draw(st.integers(1, 3)), draw(st.integers(1, 3)), *draw(st.sets(st.integers(-2, 2)))}
    blocks = random_blocks(random, phases, sorted(jumps), draw(st.sampled_from(loads)), density)
    slowing = 10 ** random.uniform(-decades, 0, (phases, phases))
    np.fill_diagonal(slowing, 1)
    first = random_blocks(random, phases, (0, 1), None, draw(st.sampled_from((density, 1.0))))
    return first, {jump: block * slowing for jump, block in blocks.items()}


@seeded
@given(levels((0.1, 0.7, 1, 1 + 1e-9, 4)), st.integers(1, 40))
def test_a_finite_chain_is_never_solved_wrongly_or_wrongly_called_reducible(drawn, last_level):
    first, repeating = drawn
    wanted = level_vectors([first, *[repeating] * last_level])
    chain = Chain(repeating, bottom=[first], last_level=last_level, overshoot="clip")
    for solver in ("auto", *SOLVERS):
        try:
            found = solve(chain, solver).levels(0, last_level)
        except ModelError:
            assert wanted is None
        except (UnsupportedError, AccuracyError):
            # Classes of phases that drift apart, or a periodic chain with no drift.
            assert solver not in ("auto", "cyclic-reduction", "direct")
        else:
            np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-11)


@seeded
@given(levels((0.2, 0.9, 0.999), densities=(0.6, 1.0)))
def test_an_infinite_chain_is_the_limit_of_finite_ones(drawn):
    first, repeating = drawn
    chain = Chain(repeating, bottom=[first], overshoot="clip")
    try:
        solve(chain)
    except (UnstableError, ModelError):
        assume(False)
    long = solve(Chain(repeating, bottom=[first], last_level=10**9, overshoot="clip"))
    for solver in ("auto", *(name for name in SOLVERS if name != "direct")):
        try:
            solution = solve(chain, solver)
        except AccuracyError:
            # A periodic chain has more roots on the unit circle than the one that the shift moves.
            assert solver.endswith("subspace")
            assert np.gcd.reduce(list(repeating)) > 1
            continue
        assert solution.moment(2) == pytest.approx(long.moment(2), rel=1e-9, abs=1e-12)
        np.testing.assert_allclose(solution.phase_sum(), long.phase_sum(), rtol=0, atol=1e-11)


@seeded
@given(levels((0.3, 1, 2), densities=(1.0,), decades=12), st.integers(10, 40))
def test_with_rates_twelve_decades_apart_an_answer_is_right_or_refused(drawn, last_level):
    first, repeating = drawn
    wanted = level_vectors([first, *[repeating] * last_level])
    assume(wanted is not None)
    chain = Chain(repeating, bottom=[first], last_level=last_level, overshoot="clip")
    for solver in ("auto", "cyclic-reduction", "direct"):
        np.testing.assert_allclose(solve(chain, solver).levels(0, last_level), wanted, rtol=1e-10, atol=0)
    for solver in ("spectral", "naoumov", "invariant-subspace", "generalised-subspace", "level-block"):
        try:
            found = solve(chain, solver).levels(0, last_level)
        except AccuracyError as error:
            found = solve(chain, str(error).split("Use ")[1].split(",")[0]).levels(0, last_level)
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-9)


@seeded
@given(levels((0.5, 1, 3), densities=(1.0,)), st.integers(5, 10**7), st.sampled_from([1e-30, 7.0, 1e30]))
def test_turning_a_chain_over_and_changing_the_unit_of_time_change_nothing(drawn, last_level, unit):
    repeating = drawn[1] | {-1: drawn[0][1]}
    over = {-jump: unit * block for jump, block in repeating.items()}
    one, other = (solve(Chain(blocks, last_level=last_level, overshoot="clip")) for blocks in (repeating, over))
    assert one.mean() + other.mean() == pytest.approx(last_level, rel=1e-8)
    np.testing.assert_allclose(one.levels(0, 4), other.levels(last_level - 4, last_level)[::-1], rtol=1e-7, atol=1e-200)
