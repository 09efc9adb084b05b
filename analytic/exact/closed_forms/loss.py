"""Nodes with finite room at which no admitted job waits: Erlang's loss system, and processor sharing.

The probability of n(k) jobs of each class k, with n in all, depends on the service times only through their means. It
is in proportion to  Π a(k) ** n(k) / n(k)!  ·  Π over j ≤ n of j / min(j, servers),  where a(k) is the offered load.
"""

import math
from collections.abc import Iterable
from functools import reduce

import numpy as np
from scipy.special import gammaln, logsumexp, softmax, xlogy

from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.closed_forms.single_node import NO_WAIT, SingleNode, service_distribution
from queuecheck.analytic.exact.distributions import TailDistribution, tabulated
from queuecheck.analytic.exact.steady_state import only_station
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.station import Station

SUPPORT = Support(
    *(F.CLASSES, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.CAPACITY, F.CLASS_CAPACITY),
    *(F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.PROCESSOR_SHARING, F.PRIORITY, F.PREEMPTIVE),
)
_MOST_JOBS = 2_000_000
_MOST_WORK = 1e8


def loss_system(network: Network) -> "LossSystem | None":
    if not (station := only_station(network)):
        return None
    limits = [each.capacity for each in station.classes.values() if each.capacity]
    room = min(sum(each.capacity or math.inf for each in station.classes.values()), station.capacity or math.inf)
    if station.unlimited_servers and room > _MOST_JOBS:
        # More jobs than this are less likely than the smallest number.
        load = sum(each.job_rate() for each in network.sources.values()) * max(
            each.service.mean for each in station.classes.values()
        )
        room = min(room, load + 40 * math.sqrt(load) + 400)
    waits = station.servers and room > len(station.servers) and station.discipline != "processor-sharing"
    if waits or not room <= _MOST_JOBS or room * len(limits) * sum(min(each, room) for each in limits) > _MOST_WORK:
        return None
    known = all(math.isfinite(each.service.mean) for each in station.classes.values())
    return LossSystem(network, station, int(room)) if known else None


class LossSystem(SingleNode):
    def __init__(self, network: Network, station: Station, room: int) -> None:
        super().__init__(network, station)
        self._room, self._loads = room, self.rates * self.service_means
        jobs = np.arange(room + 1)
        self._shares = bool(self.servers) and room > self.servers
        self._slowing = np.cumsum(np.log(np.maximum(jobs / (self.servers or math.inf), 1)))
        everyone = range(len(self.classes))
        weights = self._weights(everyone) + self._slowing
        whole, self._masses = logsumexp(weights), softmax(weights)
        full = self._masses[-1] * (station.capacity == room)
        refused, admitted, present = np.zeros((3, len(everyone)))
        for own, station_class in enumerate(self.classes):
            # One more job of a class multiplies a state's weight by its load, and by the slowing that it adds.
            fits = self._weights(everyone, spare=own)[:-1]
            admitted[own] = np.exp(logsumexp(fits + self._slowing[:-1]) - whole)
            present[own] = self._loads[own] * np.exp(logsumexp(fits + self._slowing[1:]) - whole)
            refused[own] = full
            if (limit := station_class.capacity or math.inf) <= room:
                others = self._weights([each for each in everyone if each != own])[: room + 1 - int(limit)]
                at_limit = others + _poisson(self._loads[own], int(limit))[-1] + self._slowing[int(limit) :]
                refused[own] += np.exp(at_limit[: len(at_limit) - (station.capacity == room)] - whole).sum()
        self.record(0, present, self.rates * refused, self.rates * refused)
        for tally in (Tally.ADMITTED, Tally.COMPLETED):
            self.record_rate(tally, self.rates * admitted)
        self.record_rate(Tally.BUSY, self._loads * admitted * bool(self.servers))

    def _weights(self, classes: Iterable[int], spare: int | None = None) -> Floats:
        """The logarithms, by the jobs of these classes together. The class `spare` has room for one more."""
        limits = {own: self.classes[own].capacity for own in classes}
        free = sum(self._loads[own] for own, limit in limits.items() if limit is None)
        limited = (
            _poisson(self._loads[own], min(limit - (own == spare), self._room))
            for own, limit in limits.items()
            if limit
        )
        return reduce(_convolved, limited, _poisson(free, self._room))

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        if job_class is None or self.is_whole(job_class):
            return tabulated(self._masses)
        own = self.numbers.index(job_class)
        others = self._weights(each for each in range(len(self.classes)) if each != own)
        weights = _poisson(self._loads[own], min(self.classes[own].capacity or self._room, self._room))
        if not self._shares:
            return tabulated(softmax(weights + np.logaddexp.accumulate(others)[::-1][: len(weights)]))
        if len(weights) * self._room > _MOST_WORK / 10:
            raise TooLargeError("the jobs of a class spread over more states than the limit allows")
        rest = [logsumexp(others[: len(others) - jobs] + self._slowing[jobs:]) for jobs in range(len(weights))]
        return tabulated(softmax(weights + rest))

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return NO_WAIT

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if self._shares:
            return super().response(node, job_class, budget)
        return service_distribution(self.classes[self.numbers.index(job_class)].service, self.speed)


def _poisson(load: float, most: int) -> Floats:
    jobs = np.arange(most + 1)
    return np.asarray(xlogy(jobs, load) - gammaln(jobs + 1))


def _convolved(long: Floats, short: Floats) -> Floats:
    """In logarithms, and as far as `long` reaches."""
    found = np.full(len(long), -np.inf)
    for shift, weight in enumerate(short):
        found[shift:] = np.logaddexp(found[shift:], long[: len(long) - shift] + weight)
    return found
