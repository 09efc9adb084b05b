"""One node with one class and exponential service, whose jobs need only be counted.

The general construction gives the same answers, but works out each state by itself. This one works out a whole level
at a time, which is what makes hundreds of servers quick.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import dropwhile
from typing import Any

import numpy as np
from scipy import sparse

from queuecheck.analytic.chains import Chain
from queuecheck.analytic.exact.budget import SMALL_BLOCK, Budget, outcome_cost, require_levels
from queuecheck.analytic.exact.chain_support import QBD_SUPPORT
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.markov_chain.environment import (
    embedded,
    least_states,
    matrix_of,
    memoryless_rates,
    servers_of,
)
from queuecheck.analytic.exact.response_time.tagged import LEAST_TRANSITIONS, NEGLECT
from queuecheck.analytic.exact.rules.timers import SourceRules
from queuecheck.analytic.exact.state_space.occupancy import Occupancy, RepeatingRange
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState, only_station, solve_chain
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.arrivals import RateByJobs
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path

_WAITED = len(Tally)
Amounts = dict[int, Any]
"""By phase."""


def is_single_node_qbd(network: Network) -> bool:
    if not (station := only_station(network)) or len(station.classes) > 1 or not QBD_SUPPORT.covers(network):
        return False
    (station_class,) = station.classes.values()
    if station_class.routing and max(station.service_batch) > 1:
        return False
    # Arrivals that cease at some length and begin again beyond it would bring in levels that are never reached.
    for source in network.sources.values():
        if isinstance(source.arrivals, RateByJobs) and any(dropwhile(bool, source.arrivals.rate_by_jobs)):
            return False
    if not station.can_fail or (station.fails == "always" and station.interrupted in ("resume", "resample")):
        return True
    sharing = station_class.pooled or station.discipline == "processor-sharing"
    return not sharing and memoryless_rates(station) is not None


class QbdLevels:
    """The levels of the chain, and the check of its size."""

    def __init__(self, network: Network, budget: Budget) -> None:
        station = only_station(network)
        assert station is not None
        ((name, self.station_class),) = station.classes.items()
        self.station, self.job_class = station, network.class_names.index(name)
        self.processes = [SourceRules(name, source) for name, source in network.sources.items()]
        self.sharing = self.station_class.pooled or station.discipline == "processor-sharing"
        self.departures = {1: 1.0} if self.sharing else station.service_batch
        self.loses = station.can_fail and station.interrupted == "lost"
        self.up = max(each.source.largest_batch for each in self.processes)
        self.down = max(*self.departures, len(station.servers) if self.loses and station.global_failure else 1)
        self.room = station.room_for(name)
        dropping = self.station_class.early_drop.above + 1 if self.station_class.early_drop else 0
        rates = max(len(each.rates_by_jobs) for each in self.processes) - 1
        first = max(len(station.servers) + max(self.departures) - 1, dropping, rates)
        self.repeats: RepeatingRange | None = RepeatingRange(first, None if self.room is None else self.room - self.up)
        if self.room is None:
            self.levels = [range(first + 1)]
        elif self.room - self.up > first:
            self.levels = [range(first + 1), range(self.room - self.up + 1, self.room + 1)]
        else:
            self.repeats, self.levels = None, [range(self.room + 1)]
        self.require_size(least_states(station) * math.prod(each.phases for each in self.processes), budget)

    def require_size(self, phases: float, budget: Budget) -> None:
        budget.require_phases(phases, at_least=True)
        require_levels(levels := sum(map(len, self.levels)))
        repeating = (int(phases), self.repeats.length) if self.repeats else ()
        budget.require_chain([int(phases)] * levels, self.up, self.down, *repeating)


class SingleNodeQbd(SteadyState):
    def __init__(self, network: Network, solver: SolverName, budget: Budget) -> None:
        self._qbd = qbd = QbdLevels(network, budget)
        self._servers = servers = servers_of(qbd.station, budget)
        self._sizes = [len(servers.operative), *(each.phases for each in qbd.processes)]
        qbd.require_size(phases := math.prod(self._sizes), budget)
        self._server_state = np.arange(phases) // (phases // self._sizes[0])
        self._operative = servers.operative[self._server_state]
        self._local = self._whole(servers.changes, 0) + sum(
            self._whole(matrix_of(each.steps), factor) for factor, each in enumerate(qbd.processes, start=1)
        )
        self._identity = self._whole(sparse.eye_array(self._sizes[0], format="csr"), 0)
        self._failures = [
            self._whole(each, 0) for each in (servers.failures, servers.global_failures) if each is not None
        ]
        self._batches = [list(self._arrivals(each, factor)) for factor, each in enumerate(qbd.processes, start=1)]
        self._levels = np.concatenate(qbd.levels)
        blocks, amounts = zip(*map(self._level, self._levels.tolist()), strict=True)
        if repeats := qbd.repeats:
            bottom, top = blocks[: repeats.first], blocks[repeats.first + 1 :]
            chain = Chain(blocks[repeats.first], bottom=bottom, top=top, last_level=qbd.room)
        else:
            chain = Chain(bottom=blocks)
        solution = solve_chain(chain, solver, path("nodes", qbd.station.name))
        self._occupancy, self.evidence = Occupancy(solution, repeats), Evidence.of(solution)
        self.totals = self._totals(amounts, len(network.class_names))

    def _whole(self, matrix: Any, factor: int) -> Any:
        whole = embedded(matrix, self._sizes, factor)
        return whole.toarray() if len(self._server_state) ** 2 <= SMALL_BLOCK else whole

    def _arrivals(self, source: SourceRules, factor: int) -> Iterator[tuple[int, Any, Floats]]:
        """(size, the rates of such batches between phases, their row sums), but for a dependence on the jobs."""
        matrix = self._whole(matrix_of(source.arrivals), factor)
        own = np.unravel_index(np.arange(len(self._server_state)), self._sizes)[factor]
        shares: dict[int, Floats] = defaultdict(lambda: np.zeros(len(own)))
        for index, (phase, operative) in enumerate(zip(own.tolist(), self._operative.tolist(), strict=True)):
            for size, share in source.source.batch_sizes(phase, operative).items():
                shares[size][index] = share * (1 if source.rates_by_jobs else source.factor(0, operative))
        for size, weights in shares.items():
            yield size, matrix * weights[:, None], matrix.sum(axis=1) * weights

    def _level(self, jobs: int) -> tuple[dict[int, Any], Amounts]:
        blocks = {0: self._local}
        busy = self._operative * (jobs > 0) if self._qbd.station_class.pooled else np.minimum(self._operative, jobs)
        waiting = jobs * (busy == 0) if self._qbd.sharing else jobs - busy
        amounts: Amounts = defaultdict(float, {Tally.BUSY: busy, Tally.QUEUE: waiting})
        for jump, block in (
            *self._joining(jobs, amounts),
            *self._leaving(jobs, busy, amounts),
            *self._failing(busy, amounts),
        ):
            blocks[jump] = blocks[jump] + block if jump in blocks else block
        return blocks, amounts

    def _joining(self, jobs: int, amounts: Amounts) -> Iterator[tuple[int, Any]]:
        qbd, drop = self._qbd, self._qbd.station_class.early_drop
        dropped = min(1.0, drop.probability) if drop and jobs > drop.above else 0.0
        for source, batches in zip(qbd.processes, self._batches, strict=True):
            factor = source.factor(jobs, 0) if source.rates_by_jobs else 1.0
            for size, matrix, rates in batches:
                fits = size if qbd.room is None else min(size, qbd.room - jobs)
                fits *= fits == size or qbd.station.admission == "partial"
                for admitted, share in ((fits, factor * (1 - dropped)), (0, factor * dropped)):
                    if share:
                        yield admitted, matrix * share
                        free = admitted * (self._operative > 0) if qbd.sharing else (self._operative - jobs).clip(min=0)
                        amounts[_WAITED] += share * rates * (admitted - free).clip(min=0)
                        for tally, amount in (
                            (Tally.OUTSIDE, size),
                            (Tally.ENTERED, admitted),
                            (Tally.LOST, size - admitted),
                            (Tally.OUTSIDE_BATCHES, 1),
                            (Tally.OUTSIDE_CUT, admitted < size),
                        ):
                            amounts[tally] += share * amount * rates

    def _leaving(self, jobs: int, busy: Integers, amounts: Amounts) -> Iterator[tuple[int, Any]]:
        station_class = self._qbd.station_class
        rates = (
            self._servers.speeds[self._server_state, busy]
            * (station_class.service.exponential_rate or 0)
            * station_class.exit_probability
        )
        for size, share in self._qbd.departures.items() if jobs else ():
            gone = 1 + (jobs - busy).clip(0, size - 1)
            amounts[Tally.EXITED] += share * rates * gone
            yield from _by_fall(self._identity, share * rates, gone)

    def _failing(self, busy: Integers, amounts: Amounts) -> Iterator[tuple[int, Any]]:
        if not self._failures:
            return
        (single, together), loses = self._failures, int(self._qbd.loses)
        idle = (self._operative - busy) * (self._qbd.station.fails == "always")
        yield 0, single * idle[:, None]
        yield -loses * bool(busy.any()), single * busy[:, None]
        yield from _by_fall(together, np.ones(len(busy)), busy * loses)
        amounts[Tally.LOST] += loses * busy * (single.sum(axis=1) + together.sum(axis=1))

    def _totals(self, amounts: tuple[Amounts, ...], classes: int) -> Totals:
        qbd, occupancy = self._qbd, self._occupancy
        totals = Totals.zeros([len(qbd.station.servers)], classes)
        weights, own = occupancy.weights.reshape(len(amounts), -1), np.zeros(_WAITED + 1)
        for level, weight in zip(amounts, weights, strict=True):
            for tally, amount in level.items():
                own[tally] += weight @ amount
        excess = occupancy.excess.reshape(weights.shape).sum(axis=0)
        own[Tally.JOBS] = weights.sum(axis=1) @ self._levels + excess.sum()
        own[Tally.QUEUE] += excess[self._operative == 0].sum() if qbd.sharing else excess.sum()
        totals.operative[0] = weights.sum(axis=0) @ self._operative
        returns = own[Tally.EXITED] * (1 / qbd.station_class.exit_probability - 1)
        totals.tallies[:, 0, qbd.job_class] = own[:_WAITED]
        totals.waited[0, qbd.job_class] = np.nan if returns else own[_WAITED]
        totals.add_routed(0, qbd.job_class, returns, returns)
        return totals

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        given = None if operative is None else np.tile(self._operative == operative, len(self._levels))
        return self._occupancy.distribution(np.repeat(self._levels, len(self._server_state)), True, given)

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        """Only the general chain can follow a job, but the size of that task is known here."""
        station, phases = self._qbd.station, len(self._server_state)
        length, servers = self.jobs(0, job_class, None).percentile(1 - NEGLECT), len(station.servers)
        overtaken = servers > 1 and station.can_fail and not self._qbd.sharing
        budget.require(
            outcomes=phases * servers * (servers if overtaken else 1) * LEAST_TRANSITIONS * outcome_cost(servers),
            followed=phases * length * (length / 2 if overtaken else 1) * LEAST_TRANSITIONS,
        )
        return super().response(node, job_class, budget)


def _by_fall(matrix: Any, rates: Floats, falls: Integers) -> Iterator[tuple[int, Any]]:
    """The rows of a matrix, scaled by `rates` and sorted into blocks by how many jobs leave."""
    for fall in set(falls.tolist()):
        yield -fall, matrix * (rates * (falls == fall))[:, None]
