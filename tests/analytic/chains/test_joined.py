"""Finite chains joined at their boundaries (Dyakov 2003, chapter 4)."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from support.chains import eliminate_states, random_blocks, rate_table

from queuecheck.analytic import SOLVERS, Chain, JoinedChains, solve
from queuecheck.model.errors import AccuracyError, ModelError, RequestError

RANDOM = np.random.default_rng(2)
LEVELS = {
    "idle": [{0: np.zeros((1, 1))}],
    "falling": [random_blocks(RANDOM, 2, (-1, 0, 1), 0.8)] * 21,
    "no drift": [random_blocks(RANDOM, 3, (-1, 0, 1), 1)] * 34,
    "rising": [random_blocks(RANDOM, 2, (-1, 0, 2), 1.2)] * 30,
}
ENDS = [
    (("idle", 0), ("falling", 0)),
    (("falling", 0), ("idle", 0)),
    (("falling", 20), ("no drift", 0)),
    (("no drift", 33), ("rising", 29)),
    (("no drift", 0), ("rising", 0)),
    (("rising", 0), ("idle", 0)),
    (("rising", 29), ("falling", 11)),
]
LINKS = {ends: RANDOM.random([len(LEVELS[name][0][0]) for name, _ in ends]) for ends in ENDS}


def line(load, last_level, **options):
    return Chain({1: load, -1: 0.5}, last_level=last_level, overshoot="drop", **options)


@pytest.mark.parametrize("solver", ["auto", *SOLVERS])
def test_a_network_of_chains_against_its_whole_generator(solver):
    tables = {name: rate_table(levels) for name, levels in LEVELS.items()}
    rates = block_diag(*(table for table, _ in tables.values()))
    offsets = dict(zip(tables, np.cumsum([0, *(len(table) for table, _ in tables.values())]), strict=False))

    def states(name, level):
        return slice(*(offsets[name] + tables[name][1][level : level + 2]))

    for (source, target), block in LINKS.items():
        rates[states(*source), states(*target)] += block
    wanted = eliminate_states(rates)
    chains = {name: Chain(levels[0], last_level=len(levels) - 1, overshoot="clip") for name, levels in LEVELS.items()}
    solution, mean = solve(JoinedChains(chains, LINKS), solver), 0
    for name, levels in LEVELS.items():
        own = np.array([wanted[states(name, level)] for level in range(len(levels))])
        np.testing.assert_allclose([solution.level(name, level) for level in range(len(own))], own, rtol=1e-10, atol=0)
        assert solution.probabilities[name] == pytest.approx(own.sum(), rel=1e-10)
        assert solution.within(name).probability(0) == pytest.approx(own[0].sum() / own.sum(), rel=1e-10)
        mean += np.arange(len(own)) @ own.sum(axis=1)
    assert solution.mean() == pytest.approx(mean, rel=1e-10)
    assert solver in ("auto", solution.solver)


@pytest.mark.parametrize("solver", ["auto", "spectral", "naoumov"])
def test_two_long_chains_end_to_end_are_one(solver):
    size = 10**6
    links = {(("a", size - 1), ("b", 0)): 0.5, (("b", 0), ("a", size - 1)): 0.5}
    solution = solve(JoinedChains({"a": line(0.5, size - 1), "b": line(0.5, 3 * size - 1)}, links), solver)
    assert solution.probabilities == pytest.approx({"a": 0.25, "b": 0.75}, rel=1e-8)


def test_a_chain_that_is_left_for_good_has_probability_zero():
    solution = solve(JoinedChains({"a": line(0.2, 50), "b": line(0.2, 9)}, {(("a", 0), ("b", 0)): 1}))
    assert (solution.probabilities, solution.level("a", 3).item()) == ({"a": 0, "b": 1}, 0)
    with pytest.raises(RequestError, match="probability 0"):
        solution.within("a")


def test_chains_that_are_not_linked_are_reducible():
    with pytest.raises(ModelError, match=r"chain '.', level \d+.*chain '.', level \d+.*reducible"):
        solve(JoinedChains({"a": line(0.2, 50), "b": line(0.2, 9)}, {}))


def test_a_balance_of_two_crossings_that_both_underflow_is_refused():
    links = {(("a", 5000), ("b", 5000)): 1, (("b", 5000), ("a", 5000)): 1}
    with pytest.raises(AccuracyError, match="fewer levels"):
        solve(JoinedChains({"a": line(0.1, 5000), "b": line(0.2, 5000)}, links))


@pytest.mark.parametrize(
    ("chains", "links", "message"),
    [
        ([line(0.2, 3)], {}, "dictionaries"),
        ({"a": line(0.2, None)}, {}, "not a finite Chain"),
        ({"a": line(0.2, 3), "b": line(0.2, 3, discrete=True)}, {}, "discrete"),
        ({"a": line(0.2, 3)}, {("a", 3): 1}, "not a pair of levels"),
        ({"a": line(0.2, 3)}, {(("a", 3), ("b", 0)): 1}, "no chain is named 'b'"),
        ({"a": line(0.2, 3)}, {(("a", 4), ("a", 0)): 1}, "no level 4"),
        ({"a": line(0.2, 3)}, {(("a", 3), ("a", 3)): 1}, "to itself"),
        ({"a": line(0.2, 3)}, {(("a", 3), ("a", 0)): [[1, 2]]}, r"shape \(1, 2\)"),
        ({"a": line(0.2, 3)}, {(("a", 3), ("a", 0)): -1}, "not negative"),
        ({"a": line(0.2, 3, discrete=True)}, {(("a", 3), ("a", 0)): 0.6}, "probability 1.1"),
    ],
)
def test_mistakes(chains, links, message):
    with pytest.raises(ModelError, match=message):
        JoinedChains(chains, links)
