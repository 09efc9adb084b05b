"""The mean total speed of the operative servers, under one order of repair or under all of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from queuecheck.analytic.repair.configurations import chain_availabilities
from queuecheck.analytic.repair.pool import Order, Pool
from queuecheck.analytic.repair.preemptive import preemptive_availabilities, tabulated
from queuecheck.analytic.repair.shared import shared_availabilities
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.components.servers import RepairOrder

MOST_SEARCHED = 6
MOST_SEARCHED_BY_RECURSION = 9
_ORDERS_AT_ONCE = 2000
_TIE = 1e-11


def operative_speed(pool: Pool, rule: RepairOrder, order: Order) -> float | None:
    """Equation (6.4) of Chakka (1995), or None where no exact method reaches."""
    if pool.operative_shares is not None:
        return float(pool.speeds[0] * pool.operative_shares @ np.arange(len(pool.operative_shares)))
    shares = _availabilities(pool, rule, order)
    return None if shares is None else float(shares @ pool.speeds)


def _availabilities(pool: Pool, rule: RepairOrder, order: Order) -> Floats | None:
    if _has_product_form(pool, rule):
        return shared_availabilities(pool)
    if _has_recursion(pool, rule):
        return preemptive_availabilities(pool, order)
    return chain_availabilities(pool, rule, order) if pool.exponential else None


def _has_product_form(pool: Pool, rule: RepairOrder) -> bool:
    if pool.has_global_events:
        return False
    if rule == "shared":
        # With constant times on both sides the pool can lock into a cycle that the product form does not describe.
        return pool.exponential_failures or pool.exponential_repairs
    servers = pool.competing
    must_be_equal = [pool.repairs] if rule == "fcfs" else [pool.repairs, pool.failures, pool.speeds]
    # Among identical servers the rule changes which are up, but not how many.
    return pool.exponential and all(np.ptp(values[servers]) == 0 for values in must_be_equal)


def _has_recursion(pool: Pool, rule: RepairOrder) -> bool:
    return rule == "preemptive" and pool.repairers == 1 and pool.exponential and not pool.has_global_events


@dataclass(frozen=True, eq=False)
class Search:
    """The outcome of trying every order."""

    pool: Pool
    permutations: Integers
    """One row for each order of the competing servers."""
    speeds: Floats
    """The operative speed under each."""

    @property
    def best(self) -> Order:
        """Of those that tie, the nearest to the order listed."""
        return self.pool.completed(self.permutations[np.argmax(self.speeds >= self.speeds.max() * (1 - _TIE))])

    def better_than(self, speed: float) -> int:
        return int((self.speeds > speed * (1 + _TIE)).sum())

    def ranked(self) -> dict[Order, float]:
        """Every order with its speed, the best first."""
        rows = np.argsort(-self.speeds, kind="stable")
        return {self.pool.completed(self.permutations[row]): float(self.speeds[row]) for row in rows}


def search_orders(pool: Pool, rule: RepairOrder) -> Search | None:
    """Try every order of the competing servers; None if they are too many, or cannot be solved exactly."""
    by_recursion = _has_recursion(pool, rule)
    if not pool.exponential or len(pool.competing) > (MOST_SEARCHED_BY_RECURSION if by_recursion else MOST_SEARCHED):
        return None
    orders = np.array(list(itertools.permutations(pool.competing)))
    speeds = np.concatenate(list(_by_recursion(pool, orders))) if by_recursion else _one_by_one(pool, rule, orders)
    return None if speeds is None else Search(pool, orders, speeds)


def _by_recursion(pool: Pool, orders: Integers) -> Iterator[Floats]:
    always_up = np.delete(pool.speeds, pool.competing).sum()
    for start in range(0, len(orders), _ORDERS_AT_ONCE):
        some = orders[start : start + _ORDERS_AT_ONCE]
        yield always_up + (tabulated(pool, some) * pool.speeds[some]).sum(axis=1)


def _one_by_one(pool: Pool, rule: RepairOrder, orders: Integers) -> Floats | None:
    # Under preemption the first r servers never wait, so their order among themselves is immaterial.
    free = pool.repairers if rule == "preemptive" else 0
    distinct = [pool.completed([*sorted(order[:free]), *order[free:]]) for order in orders]
    speeds = {}
    for order in dict.fromkeys(distinct):
        speeds[order] = operative_speed(pool, rule, order)
        if speeds[order] is None:
            return None
    return np.array([speeds[order] for order in distinct])
