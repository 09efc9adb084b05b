"""A chain that counts the jobs and the operative servers of a node, with exponential times on altered scales.

Jobs come and are served more slowly by the factor by which their variability lengthens a wait. Up and repair times
are stretched by the mean of their scvs, which keeps the availability and gives the up time its long-run variance.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.chains import Chain, rate_matrix, solve
from queuecheck.analytic.contract import ON_TRIAL
from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.gth import sojourn
from queuecheck.model.station import Station

_NEGLIGIBLE = math.log(1e-13)
_LONGEST_QUEUE = 100_000


class Jobs(NamedTuple):
    """Some classes, taken as one."""

    rate: float
    mean: float
    scv: float
    patience: Distribution | None


class Waits(NamedTuple):
    """For each offered job."""

    mean: float
    second_moment: float
    probability: float
    gives_up: float
    refused: float


@dataclass
class Servers:
    station: Station
    failure: float
    repair: float
    """Rates; 0 if the servers never fail."""
    stretch: float

    @cached_property
    def _logarithms(self) -> Floats:
        """Of the probability of 0, 1, ... operative servers if they fail always, relative to the greatest."""
        up = np.arange(count := len(self.station.servers))
        ratios = np.minimum(count - up, self.station.repairers or count) * self.repair / ((up + 1) * self.failure)
        logarithms = np.append(0, np.log(ratios).cumsum())
        return np.asarray(logarithms - logarithms.max())

    @cached_property
    def up(self) -> Integers:
        """The numbers of operative servers that are kept as phases."""
        if not self.failure:
            return np.array([len(self.station.servers)])
        likely = np.flatnonzero(self._logarithms > _NEGLIGIBLE)
        always = self.station.fails == "always" and self.station.interrupted != "finish"
        return np.arange(likely[0], (likely[-1] if always else len(self.station.servers)) + 1)

    @cached_property
    def mean_up(self) -> float:
        return (
            float(np.average(self.up, weights=np.exp(self._logarithms[self.up]))) if self.failure else float(self.up[0])
        )

    def changes(self, jobs: Jobs, slowing: float, busy: Integers) -> tuple[Floats, Floats, Floats, Floats]:
        """The blocks of failures, of repairs, of completions, and of completions after which the server goes down."""
        count, failure, service = len(self.station.servers), self.failure / self.stretch, 1 / (jobs.mean * slowing)
        idle, broken = (self.up - busy) * (self.station.fails == "always"), count - self.up
        repairs = np.diag((np.minimum(broken, self.station.repairers or count) * self.repair / self.stretch)[:-1], 1)
        leaving = 0.0
        if self.failure and self.station.interrupted == "finish":
            up_time = 1 / self.failure + jobs.mean * (1 + jobs.scv) / 2
            leaving, busy_failing = min(service, 1 / (up_time * self.stretch)), 0 * busy
        else:
            busy_failing = busy
        last: Floats = np.diag((busy * leaving)[1:], -1).astype(float)
        return (
            np.diag(((idle + busy_failing) * failure)[1:], -1),
            repairs,
            np.diag(busy * service - last.sum(axis=1)),
            last,
        )


def slowing(jobs: Jobs, servers: Servers, load: float) -> float:
    """The wait of M/G/c over that of M/M/c: Kimura's interpolation, with Cosmetatos's formula for M/D/c."""
    if jobs.patience or servers.station.capacity:
        return 1.0  # a queue that is cut short is too short for the variability to build up
    count = max(1.0, servers.mean_up)
    constant = (1 + (1 - load) * (count - 1) * (math.sqrt(4 + 5 * count) - 2) / (16 * load * count)) / 2
    constant = min(max(constant, 0.5), count / (count + 1))
    return (1 + jobs.scv) / (2 * jobs.scv + (1 - jobs.scv) / constant)


def _giving_up(jobs: Jobs, servers: Servers) -> Floats:
    """The rate with 0, 1, ... jobs waiting, as far as the queue can reach; the j-th newest has waited j / rate."""
    if not jobs.patience:
        return np.zeros(1)
    survival = jobs.patience.survival(np.arange(1, _LONGEST_QUEUE) / jobs.rate)
    rates = -jobs.rate * np.log(np.maximum(survival, 1e-300))
    if (memoryless := jobs.patience.exponential_rate) is not None:
        rates = np.arange(1, _LONGEST_QUEUE).astype(float) * memoryless
    logarithms = np.log(jobs.rate / (servers.up[0] / jobs.mean + rates + 1e-300)).cumsum()
    if not (beyond := logarithms < np.maximum.accumulate(logarithms) + _NEGLIGIBLE).any():
        raise UnsupportedError("the jobs are so patient that their queue is too long to count")
    return np.append(0, rates[: beyond.argmax() + 1])


class Counting:
    """The jobs present, by the operative servers."""

    def __init__(self, jobs: Jobs, servers: Servers, solver: SolverName) -> None:
        self._jobs, self._servers, up, capacity = jobs, servers, servers.up, servers.station.capacity
        work, ends = jobs.rate * jobs.mean, _giving_up(jobs, servers)
        slower = slowing(jobs, servers, work / servers.mean_up)
        rate, usual = jobs.rate / slower, min(work, up[0], capacity or math.inf)
        last = min(capacity or math.inf, up[-1] + len(ends) - 1 if jobs.patience else math.inf)
        first = int(max(0, usual - 9 * math.sqrt(usual)))
        levels = range(first, int(last if jobs.patience else min(last, up[-1])) + 1)
        (Budget.small() if ON_TRIAL.get() else Budget.full()).require_chain([len(up)] * len(levels), 1, 1)

        def blocks(present: int) -> dict[int, Floats]:
            failures, repairs, completions, last_ones = servers.changes(jobs, slower, np.minimum(up, present))
            leaving = completions + last_ones + np.diag(ends[(present - up).clip(0, len(ends) - 1)])
            return {1: np.full(len(up), rate), 0: failures + repairs, -1: leaving}

        listed, top = [blocks(present) for present in levels], None if math.isinf(last) else int(last) - first
        repeating = None if last == levels[-1] else listed[-1]
        self.solution = solution = solve(Chain(repeating, bottom=listed, last_level=top, overshoot="clip"), solver)
        shares, waiting = np.array(solution.levels(0, len(levels) - 1)), np.array(levels)[:, None] - up
        beyond = [solution.phase_sum(len(levels), None, power) for power in range(3)]
        self.all_busy = (shares * (waiting >= 0)).sum(axis=0) + beyond[0]
        """For each phase, the probability that no server is free."""
        waiting, shift = waiting.clip(min=0), first - up
        queue = (shares * waiting).sum() + (beyond[1] + shift * beyond[0]).sum()
        squares = (shares * waiting**2).sum() + (beyond[2] + 2 * shift * beyond[1] + shift**2 * beyond[0]).sum()
        refused = solution.probability(capacity - first) if capacity and last == capacity else 0.0
        gives_up = (shares * ends[waiting.clip(max=len(ends) - 1)]).sum() / rate
        self.operative = float((shares.sum(axis=0) + beyond[0]) @ up)
        self.waits = Waits(queue / rate, (squares - queue) / rate**2, self.all_busy.sum() - refused, gives_up, refused)

    def waits_ahead(self, share: float) -> Waits:
        """Of the jobs that bring this share of the work, and go first without preempting.

        Their queue is empty whenever the servers become all busy, so it has the matrix-geometric form from 0 on, and
        its sum over the lengths is `all_busy`.
        """
        servers, jobs = self._servers, self._jobs._replace(rate=share * self._jobs.rate)
        slower = slowing(jobs, servers, jobs.rate * jobs.mean / servers.mean_up)
        failures, repairs, completions, last_ones = servers.changes(jobs, slower, servers.up)
        rate, identity = jobs.rate / slower, np.eye(len(servers.up))
        rising, falling, local = (
            rate * identity + share * failures,
            completions + repairs,
            (1 - share) * failures + last_ones,
        )
        if jobs.patience:
            ends, ratio = _giving_up(jobs, servers), 0 * identity
            sums, amounts, down = identity, np.zeros((len(identity), 3)), falling
            for waiting in reversed(range(1, len(ends))):
                returns, down = ratio @ down, falling + ends[waiting] * identity
                ratio = rising @ sojourn(local + returns, down.sum(axis=1))
                sums = identity + ratio @ sums
                amounts = ratio @ (amounts + np.array([waiting, waiting * (waiting - 1), ends[waiting]]))
            queue, pairs, leaving = np.linalg.solve(sums.T, self.all_busy) @ amounts
        else:
            ratio = rate_matrix({1: rising, 0: local, -1: falling})
            further = np.linalg.solve(identity - ratio, ratio)
            queue, pairs, leaving = (self.all_busy @ further).sum(), 2 * (self.all_busy @ further @ further).sum(), 0.0
        return self.waits._replace(mean=queue / rate, second_moment=pairs / rate**2, gives_up=leaving / rate)
