"""The questions that a solution answers, on chains whose answers are known."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from support.chains import level_vectors, packets, random_blocks

from queuecheck.analytic import SOLVERS, Chain, solve, stationary_vector
from queuecheck.model.errors import AccuracyError

INFINITE = ["auto", *(name for name in SOLVERS if name != "direct")]


def close(value, rel=1e-11):
    return pytest.approx(value, rel=rel, abs=0)


def birth_death(load, last_level=None):
    return Chain({1: load, -1: 1}, last_level=last_level, overshoot="drop")


@pytest.mark.parametrize("solver", INFINITE)
def test_mm1(solver):
    solution = solve(birth_death(0.8), solver)
    assert (solution.mean(), solution.moment(2)) == close((4, 36))
    assert solution.tail(2000) == close(0.8**2001)
    assert solution.distribution(5) == close(0.2 * 0.8 ** np.arange(6))
    assert solution.percentile(1 - 1e-9) == math.ceil(math.log(1e-9) / math.log(0.8)) - 1
    assert (solution.decay_rate, solution.R.item(), solution.G.item()) == close((0.8, 0.8, 1))


def test_a_percentile_that_is_reached_exactly():
    assert [solve(birth_death(0.5)).percentile(share) for share in (0.25, 0.5, 0.75, 0.7500001)] == [0, 0, 1, 2]


@pytest.mark.parametrize("solver", INFINITE)
@pytest.mark.parametrize("load", [0.5, 1 - 2**-20, 1, 1 + 2**-20, 2])
def test_mm1_with_a_million_places(load, solver):
    last = 10**6
    solution = solve(birth_death(load, last), solver)
    with mpmath.workdps(80):
        ratio = mpmath.mpf(load) + mpmath.mpf(10) ** -30
        top = ratio ** (last + 1)
        mean, tail = ratio / (1 - ratio) - (last + 1) * top / (1 - top), (ratio**600_001 - top) / (1 - top)
    assert solution.mean() == close(float(mean), rel=1e-8)
    assert solution.tail(600_000) == close(float(tail), rel=1e-8)


def test_a_loss_probability_of_ten_to_the_minus_200():
    for solver in ("auto", "direct"):
        assert solve(birth_death(0.1, 200), solver).probability(200) == close(0.9e-200)


def test_a_chain_that_ends_up_beyond_a_crossing_too_rare_to_write_down():
    chain = Chain({1: 0.1, -1: 1}, top=[{0: 0}], last_level=10**6, overshoot="drop")
    assert solve(chain).probability(10**6) == close(1)


def test_two_ends_that_both_hold_the_chain_for_ages():
    """Down a slope of 400 levels and up one of 401, a factor of ten each."""
    chain = Chain({1: 0.1, -1: 1}, top=[{1: 10, -1: 1}] * 402, last_level=801, overshoot="drop")
    assert solve(chain).probability(801) / solve(chain).probability(0) == close(10)
    with pytest.raises(AccuracyError, match=r"rarer than.*Use direct"):
        solve(chain, "cyclic-reduction")


@pytest.mark.parametrize("solver", INFINITE)
def test_batch_arrivals(solver):
    size, load = 12, 0.9
    solution = solve(Chain({size: load / size, -1: 1}, overshoot="drop"), solver)
    assert solution.mean() == close(load * (size + 1) / (2 * (1 - load)))


@pytest.mark.parametrize("solver", INFINITE)
def test_batch_service_is_geometric(solver):
    root = min(value.real for value in np.roots([1, 0, 0, -3, 2]) if abs(value.imag) < 1e-9 and value.real > 0)
    solution = solve(Chain({1: 2, -3: 1}, overshoot="clip"), solver)
    assert (solution.decay_rate, solution.mean()) == close((root, root / (1 - root)))
    assert solution.R.shape == (3, 3)


def test_long_batches_are_not_reblocked():
    solution, shorter = solve(packets(192, 0.97)), packets(32, 0.97)
    assert (solution.solver, solution.probability(0)) == ("level-block", close(0.03, rel=1e-9))
    assert solve(shorter).mean() == close(solve(shorter, "logarithmic-reduction").mean())


def test_the_far_tail_with_long_batches():
    """As many jobs cross each level downwards as upwards."""
    size, rate, shares = 20, 0.04, [0.2]
    while len(shares) < 6000:
        shares.append(rate * sum(shares[-size:]))
    solution = solve(Chain({size: rate, -1: 1}, overshoot="clip"))
    for level in (2900, 30, 700, 3000):
        assert solution.tail(level) == close(sum(shares[level + 1 :]), rel=1e-10)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_unit_of_time_does_not_matter(unit):
    for last_level in (None, 1000):
        assert solve(Chain({1: unit, -1: 2 * unit}, last_level=last_level, overshoot="drop")).mean() == close(1)


@pytest.mark.parametrize("rarity", [1e-3, 1e-9, 1e-14])
def test_outages_that_are_rare_and_long(rarity):
    """An M/M/1 queue whose server fails at any time (White and Christie, 1958)."""
    arrival, failure, repair = 0.5, rarity, 3 * rarity
    chain = Chain({1: [arrival] * 2, 0: [[0, failure], [repair, 0]], -1: [1, 0]}, overshoot="drop")
    up = repair / (failure + repair)
    assert solve(chain).mean() == close(arrival * (1 + (1 - up) / (failure + repair)) / (up - arrival))


def test_a_very_rare_phase_is_accurate():
    rates = np.diag([1e-8] * 5, 1) + np.diag([1.0] * 5, -1)
    solution = solve(Chain({1: [0.5] * 6, 0: rates, -1: np.ones(6)}, overshoot="drop"))
    assert solution.phase_sum() == close(1e-8 ** np.arange(6) * (1 - 1e-8))
    assert solution.mean(phases=[5]) == close(1)


@pytest.mark.parametrize("last_level", [None, 150])
def test_questions_conditional_on_the_phase(last_level):
    blocks = random_blocks(np.random.default_rng(1), 3, (-2, -1, 0, 1, 2), 0.6)
    vectors = np.array(level_vectors([blocks] * ((last_level or 250) + 1)))
    solution = solve(Chain(blocks, last_level=last_level, overshoot="clip"), "cyclic-reduction")
    shares, levels = vectors[:, [0, 2]].sum(axis=1) / vectors[:, [0, 2]].sum(), np.arange(len(vectors))
    for phases in ([0, 2], {0, 2}, [True, False, True], lambda level: [2, 0]):
        assert solution.mean(phases) == close(shares @ levels)
        assert solution.tail(9, phases) == close(shares[10:].sum())
        assert solution.distribution(70, phases) == close(shares[:71])
        assert solution.percentile(0.99, phases) == np.searchsorted(shares.cumsum(), 0.99)
    for first, last in ((0, 0), (3, 4), (5, 77), (20, 149), (9, 8)):
        wanted = levels[first : last + 1] ** 2 @ vectors[first : last + 1]
        assert solution.phase_sum(first, last, power=2) == close(wanted)
    assert pickle.loads(pickle.dumps(solution)).mean() == solution.mean()


def test_r_and_g_of_a_finite_chain_that_drifts_upwards():
    solution = solve(birth_death(4, 50))
    assert (solution.R.item(), solution.G.item(), solution.decay_rate) == close((1, 0.25, 1))


def test_the_stationary_vector_of_a_nearly_reducible_generator():
    count = 120
    rates = np.diag([1e-2] * (count - 1), 1) + np.diag([1.0] * (count - 1), -1)
    assert stationary_vector(rates) == close(0.99 * 0.01 ** np.arange(count))
    assert list(stationary_vector([[0, 1, 0], [0, 0, 2], [0, 6, 0]])) == close([0, 0.75, 0.25])
