"""Wrong chains and requests get one clear error, and an inaccurate answer is never returned."""

import numpy as np
import pytest
from support.chains import multiprocessor

from queuecheck.analytic import SOLVERS, Chain, rate_matrix, solve, stationary_vector
from queuecheck.analytic.chains import passage
from queuecheck.model.errors import AccuracyError, ModelError, RequestError, UnstableError, UnsupportedError

ONES = np.ones((2, 2))
QUEUE = {1: 0.5, -1: 1}
INFINITE = [name for name in SOLVERS if name != "direct"]


@pytest.mark.parametrize(
    ("repeating", "options", "message"),
    [
        ({1: ONES, -1: np.ones((3, 3))}, {}, r"jump -1: the block has shape \(3, 3\)"),
        ({1: np.ones((2, 3)), -1: ONES}, {"overshoot": "drop"}, r"shape \(2, 3\).*2 phases"),
        ({1: np.ones((2, 2, 2))}, {}, r"shape \(2, 2, 2\)"),
        ({1: [[1, -2], [0, 1]]}, {}, r"entry \(0, 1\) is -2"),
        ({1: np.nan}, {}, "is nan"),
        ({0: [[-np.inf, 1], [1, -1]]}, {}, "is -inf"),
        ({1: "fast"}, {}, "not a matrix of real numbers"),
        ({1: 1j}, {}, "not a matrix of real numbers"),
        ({0.5: 1}, {}, "not a whole number"),
        ([ONES, ONES, ONES], {}, "dictionary"),
        ({1: 1, 0: -5, -1: 2}, {}, "rows of a generator sum to 0"),
        ({1: 0.6, -1: 0.6}, {"discrete": True}, "sum to 1.2"),
        (QUEUE, {}, "level 0, jump -1.*outside the chain"),
        (QUEUE, {"overshoot": "wrap"}, "overshoot"),
        (QUEUE, {"top": [QUEUE]}, "no last_level"),
        (QUEUE, {"last_level": -1}, "not a level"),
        (QUEUE, {"last_level": 0, "bottom": [QUEUE] * 3}, "3 levels are listed"),
        (QUEUE, {"bottom": {1: 1}}, "list of levels"),
        (None, {}, "no levels"),
    ],
)
def test_a_wrong_chain(repeating, options, message):
    with pytest.raises(ModelError, match=message):
        Chain(repeating, **options)


def test_a_function_whose_levels_do_not_repeat():
    with pytest.raises(ModelError, match="level 4: its blocks differ"):
        Chain.from_function(lambda level: {1: 1, -1: level}, repeats_from=3)


def test_the_blocks_are_copied():
    up = np.array([[0.5]])
    chain = Chain({1: up, -1: 1}, overshoot="drop")
    up *= 4
    assert solve(chain).mean() == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("solver", ["auto", *INFINITE])
@pytest.mark.parametrize("load", [20 / 3, 8])
def test_the_drift_decides_stability_before_anything_iterates(load, solver, monkeypatch):
    monkeypatch.setattr(passage, "ALGORITHMS", {})
    with pytest.raises(UnstableError, match=r"rise by .* fall by 6\.66666666667.*Lower the load"):
        solve(multiprocessor(10, load), solver)


@pytest.mark.parametrize("solver", ["auto", *INFINITE])
@pytest.mark.parametrize("last_level", [None, 500])
@pytest.mark.parametrize("blocks", [{1: [0.5, 0.2], -1: [1, 1]}, {2: 0.5, -2: 1}], ids=["phases", "parity"])
def test_a_reducible_chain(blocks, last_level, solver):
    with pytest.raises(ModelError, match=r"\(level \d+, phase \d\) and \(level \d+, phase \d\).*reducible"):
        solve(Chain(blocks, last_level=last_level, overshoot="drop"), solver)


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
def test_a_phase_that_stops_the_level(solver):
    with pytest.raises(ModelError, match="reducible"):
        solve(Chain({1: [1, 0], 0: [[0, 1], [0, 0]], -1: [1, 0]}, last_level=500, overshoot="drop"), solver)


def test_a_reducible_generator():
    with pytest.raises(ModelError, match="states 0 and 2"):
        stationary_vector([[0, 0, 0], [1, 0, 1], [0, 0, 0]])


def test_classes_that_drift_apart_name_a_solver_that_takes_them():
    blocks = {1: [0.5, 1.1], -1: [1, 1]}
    chain = Chain(blocks, bottom=[{0: ONES, 1: [1, 1]}], last_level=40, overshoot="drop")
    with pytest.raises(UnsupportedError, match="Use cyclic-reduction"):
        solve(chain, "spectral")
    assert solve(chain, "cyclic-reduction").mean() == pytest.approx(solve(chain, "direct").mean(), rel=1e-12)


@pytest.mark.parametrize("solver", INFINITE)
@pytest.mark.parametrize("slowness", [1e-4, 1e-8, 1e-12])
def test_a_stiff_chain_is_solved_or_sent_to_a_solver_that_can(slowness, solver):
    """Two fast pairs of phases, one of them overloaded, between which the chain moves very slowly."""
    local = np.kron(np.eye(2), ONES) + slowness * np.kron([[0, 1], [3, 0]], [[1, 0.5], [0.2, 1]])
    chain = Chain({1: [0.2, 0.4, 1, 2], 0: local, -1: [1, 2, 1, 0.5]}, overshoot="drop")
    wanted = solve(Chain(chain.repeating, last_level=10**16, overshoot="drop")).mean()
    try:
        mean = solve(chain, solver).mean()
    except AccuracyError as error:
        mean = solve(chain, str(error).split("Use ")[1].split(",")[0]).mean()
    assert mean == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize("solver", INFINITE)
@pytest.mark.parametrize("capacity", [None, 100])
def test_a_wrong_g_is_caught_whoever_found_it(capacity, solver, monkeypatch):
    right = passage.ALGORITHMS[solver]
    monkeypatch.setitem(passage.ALGORITHMS, solver, lambda levels: (0.99999 * right(levels)[0] + 1e-5 / 11, 1))
    if (solver, capacity) == ("cyclic-reduction", 100):
        capacity = None
    with pytest.raises(AccuracyError, match=f"solver: {solver} left a"):
        solve(multiprocessor(10, 6, capacity), solver)


def test_a_condition_lost_in_rounding_is_refused():
    rates = np.diag([1e-12], 1) + np.diag([1.0], -1)
    chain = Chain({1: [0.5, 0.5], 0: rates, -1: [1, 1]}, last_level=50, overshoot="drop")
    with pytest.raises(AccuracyError, match="Use cyclic-reduction"):
        solve(chain, "spectral").mean(phases=[1])


def test_chains_that_would_not_fit_in_memory():
    with pytest.raises(UnsupportedError, match="GB"):
        solve(Chain(QUEUE, last_level=10**9, overshoot="drop"), "direct")
    with pytest.raises(UnsupportedError, match=r"GB.*Use level-block"):
        solve(Chain({20_000: 1e-5, -1: 1}, overshoot="drop"), "spectral")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda solution: solve(solution.chain, "spectrum"), "spectral"),
        (lambda _: solve(QUEUE), "not a Chain"),
        (lambda solution: solution.level(11), "not in"),
        (lambda solution: solution.level(-1), "out of range"),
        (lambda solution: solution.moment(1.5), "whole number"),
        (lambda solution: solution.percentile(95), "give 0.95"),
        (lambda solution: solution.mean(phases=[1]), "from 0 to 0"),
        (lambda solution: solution.mean(phases=[]), "probability 0"),
    ],
)
def test_a_wrong_request(ask, message):
    with pytest.raises(RequestError, match=message):
        ask(solve(Chain(QUEUE, last_level=10, overshoot="drop")))


def test_r_needs_square_repeating_blocks():
    with pytest.raises(ModelError, match="square"):
        rate_matrix({1: np.ones((2, 3)), -1: ONES})
    with pytest.raises(UnsupportedError, match="No level of this chain repeats"):
        _ = solve(Chain(bottom=[{1: 1}, {-1: 1}])).R
