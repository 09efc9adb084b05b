"""The phases of a single node with exponential service: the states of its servers by the phases of its sources."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.rules.breakdowns import BreakdownRules, Breakdowns, BreakdownState, Change
from queuecheck.analytic.exact.rules.chance import Chance, Options, outcomes
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.station import Station


@dataclass(frozen=True)
class Servers:
    """The chain of a node's servers, as sparse matrices of rates."""

    operative: Integers
    speeds: Floats
    """Entry (state, k) is the total speed of the k fastest operative servers."""
    changes: Any
    failures: Any = None
    """Of one server, per server, if they are counted. Not part of `changes`."""
    global_failures: Any = None


def memoryless_rates(station: Station) -> list[float] | None:
    """The rates of failure, repair, global failure and global repair, if a count of the servers tells all."""
    times = (station.servers[0].failure, station.servers[0].repair, station.global_failure, station.global_repair)
    rates = [time.exponential_rate if time else 0.0 for time in times]
    return [rate or 0.0 for rate in rates] if station.identical_servers and None not in rates else None


def least_states(station: Station) -> float:
    if not station.can_fail:
        return 1
    if rates := memoryless_rates(station):
        return len(station.servers) + 1 if rates[0] or rates[1] else 2
    return BreakdownRules(station, unseen=True).least_states


def servers_of(station: Station, budget: Budget) -> Servers:
    budget.require_phases(least_states(station), at_least=True)
    count = len(station.servers)
    if not station.can_fail:
        speeds = sorted((server.speed for server in station.servers), reverse=True)
        return Servers(np.array([count]), np.cumsum([[0, *speeds]], axis=1), sparse.csr_array((1, 1)))
    if (rates := memoryless_rates(station)) is None:
        return _explored(BreakdownRules(station, unseen=True), budget)
    failure, repair, global_failure, global_repair = rates
    up = np.arange(count + 1) if failure or repair else np.array([0, count])
    size, states = len(up), np.arange(len(up))

    def moving(rate: Any, sources: Integers, targets: Any) -> Any:
        return sparse.csr_array((rate + 0.0 * sources, (sources, targets + 0 * sources)), shape=(size, size))

    repairs = moving(repair * (count - up[:-1]).clip(max=station.repairers or count), states[:-1], states[1:])
    return Servers(
        operative=up,
        speeds=station.servers[0].speed * np.minimum(up[:, None], np.arange(count + 1)),
        changes=repairs + moving(global_repair, states[:-1], size - 1),
        failures=moving(failure, states[1:], states[:-1]),
        global_failures=moving(global_failure, states[1:], 0),
    )


def _explored(layout: BreakdownRules, budget: Budget) -> Servers:
    def carry_out(state: BreakdownState, change: Change, chance: Chance) -> BreakdownState:
        breakdowns = Breakdowns(layout, state)
        breakdowns.apply(change, chance)
        return breakdowns.freeze(breakdowns.standard_order())

    states = [layout.start()]
    index, rows = {states[0]: 0}, []
    for state in states:
        row: list[tuple[int, float]] = []
        for change in Breakdowns(layout, state).changes():
            for after, weight in outcomes(partial(carry_out, state, change)):
                budget.spend(outcomes=0.3 + len(layout.speeds) / 40)
                if index.setdefault(after, len(states)) == len(states):
                    states.append(after)
                    budget.require_phases(len(states), at_least=True)
                row.append((index[after], change.rate * weight))
        rows.append(row)
    operative = [Breakdowns(layout, state).operative for state in states]
    speeds = np.zeros((len(states), len(layout.speeds) + 1))
    for own, servers in zip(speeds, operative, strict=True):
        own[1 : len(servers) + 1] = [layout.speeds[server] for server in servers]
    return Servers(np.array([len(servers) for servers in operative]), speeds.cumsum(axis=1), matrix_of(rows))


def matrix_of(listed: Sequence[Options[int]]) -> Any:
    """A sparse square matrix from the (column, entry) pairs of each row."""
    places = [index for index, row in enumerate(listed) for _ in row], [column for row in listed for column, _ in row]
    return sparse.csr_array(
        ([entry for row in listed for _, entry in row], places), shape=(len(listed),) * 2, dtype=float
    )


def embedded(matrix: Any, sizes: list[int], factor: int) -> Any:
    """A matrix that acts on one factor of a product of state spaces, as one on the whole product."""
    before, after = math.prod(sizes[:factor]), math.prod(sizes[factor + 1 :])
    if before > 1:
        matrix = sparse.kron(sparse.eye_array(before), matrix, format="csr")
    return sparse.kron(matrix, sparse.eye_array(after), format="csr") if after > 1 else matrix
