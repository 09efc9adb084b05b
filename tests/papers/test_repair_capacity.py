"""The exact capacities: each short cut against the chain, and the chain against closed forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from queuecheck.analytic.repair import Pool, heuristic_orders, operative_speed, search_orders
from queuecheck.analytic.repair.configurations import chain_availabilities
from queuecheck.analytic.repair.preemptive import preemptive_availabilities, tabulated
from queuecheck.analytic.repair.shared import shared_availabilities

PAIR = Pool(np.array([3.0, 2]), np.array([0.3, 0.5]), np.array([0.7, 1.1]), repairers=1)


def random_pool(size, seed, repairers=1, decades=1):
    speeds, failures, repairs = 10 ** np.random.default_rng(seed).uniform(-decades, decades, (3, size))
    return Pool(speeds, failures, repairs * size, repairers)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_two_servers_under_preemption_follow_chakka_6_8(order):
    (mu1, mu2), (xi1, xi2), (eta1, eta2) = (each[list(order)] for each in (PAIR.speeds, PAIR.failures, PAIR.repairs))
    s = xi1 + xi2 + eta1 + eta2
    expected = eta1 / (xi1 + eta1) * (mu1 + mu2 * eta2 * (s - eta2) / (xi2 * s + eta1 * eta2))
    assert operative_speed(PAIR, "preemptive", order) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("rule", ["fcfs", "priority"])
def test_two_servers_without_preemption_give_the_chains_value_and_not_chakka_6_11(rule):
    assert operative_speed(PAIR, rule, (1, 0)) == pytest.approx(3.18920, abs=5e-6)


def test_two_servers_that_share_the_repairer_follow_chakka_6_13():
    (mu1, mu2), (xi1, xi2), (eta1, eta2) = PAIR.speeds, PAIR.failures, PAIR.repairs
    s, both = xi1 + xi2 + eta1 + eta2, eta1 * eta2
    above = eta1 * (mu1 * (xi2 * s + both) + mu2 * eta2 * (s - eta2))
    above += eta2 * (mu2 * (xi1 * s + both) + mu1 * eta1 * (s - eta1))
    below = eta1 * (xi2 * s + both + eta2 * xi1) + eta2 * (xi1 * s + both + eta1 * xi2) + 2 * xi1 * xi2 * s
    assert operative_speed(PAIR, "shared", (0, 1)) == pytest.approx(above / below, rel=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_the_recursion_for_preemption_matches_the_chain(seed):
    pool, order = random_pool(7, seed, decades=3), tuple(np.random.default_rng(seed).permutation(7))
    assert_allclose(preemptive_availabilities(pool, order), chain_availabilities(pool, "preemptive", order), rtol=1e-11)


@pytest.mark.parametrize("decades", [0.3, 1, 4])
def test_the_series_for_large_pools_matches_the_plain_recursion(decades):
    pool = random_pool(17, 1, decades=decades)
    expected = tabulated(pool, np.array([pool.listed]))[0]
    assert_allclose(preemptive_availabilities(pool, pool.listed), expected, rtol=1e-8)


def test_a_hundred_equal_rates_give_the_machine_repair_formula():
    pool = Pool(np.ones(100), np.full(100, 0.02), np.full(100, 1.5), repairers=1)
    weights = np.cumprod([1, *(np.arange(100, 0, -1) * 0.02 / 1.5)])
    operative = weights @ np.arange(100, -1, -1) / weights.sum()
    assert preemptive_availabilities(pool, pool.listed).sum() == pytest.approx(operative, rel=1e-9)
    assert operative_speed(pool, "fcfs", pool.listed) == pytest.approx(operative, rel=1e-12)


@pytest.mark.parametrize("repairers", [1, 2, 3])
def test_the_product_form_matches_the_chain(repairers):
    pool = random_pool(5, 2, repairers)
    assert_allclose(shared_availabilities(pool), chain_availabilities(pool, "shared", pool.listed), rtol=1e-12)
    equal = replace(pool, repairs=np.full(5, 2.0))
    assert_allclose(shared_availabilities(equal), chain_availabilities(equal, "fcfs", pool.listed), rtol=1e-12)


@pytest.mark.parametrize("rule", ["priority", "preemptive"])
@pytest.mark.parametrize("repairers", [1, 2])
def test_the_search_finds_the_best_of_all_orders(rule, repairers):
    pool = random_pool(4, 3, repairers)
    pool.failures[1] = 0
    speeds = {
        order: chain_availabilities(pool, rule, order) @ pool.speeds for order in itertools.permutations(range(4))
    }
    search = search_orders(pool, rule)
    assert speeds[search.best] == pytest.approx(max(speeds.values()), rel=1e-12)
    assert search.better_than(speeds[search.best]) == 0
    assert search.ranked() == pytest.approx({order: speeds[order] for order in search.ranked()}, rel=1e-12)
    assert len(search.ranked()) == 6


def test_with_equal_failure_rates_speed_times_repair_rate_is_the_best_ranking():
    """Kameda's theorem."""
    pool = replace(random_pool(7, 4), failures=np.full(7, 0.8))
    assert search_orders(pool, "preemptive").best == heuristic_orders(pool)[1] == heuristic_orders(pool)[4]


@pytest.mark.parametrize("seed", range(10))
def test_the_pairwise_heuristics_are_optimal_for_two_servers(seed):
    pool = random_pool(2, seed)
    assert heuristic_orders(pool)[2] == heuristic_orders(pool)[3] == search_orders(pool, "preemptive").best


def test_the_simple_heuristics_rank_by_their_own_weights():
    pool = Pool(np.array([3.0, 2, 1]), np.array([0.3, 0.5, 0.2]), np.array([0.7, 1.1, 0.9]), repairers=1)
    orders = heuristic_orders(pool)
    assert [orders[number] for number in (1, 4, 5, 6, 7)] == [(0, 2, 1), (1, 0, 2), (0, 1, 2), (2, 0, 1), (1, 2, 0)]


def test_what_is_out_of_reach_has_no_value():
    assert operative_speed(random_pool(100, 0), "fcfs", tuple(range(100))) is None
    assert operative_speed(replace(PAIR, exponential_repairs=False), "preemptive", (0, 1)) is None
    assert search_orders(random_pool(10, 0), "preemptive") is None
