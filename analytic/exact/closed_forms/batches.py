"""M/M/c with Poisson batches of any size, and any room.

The jobs fall below n as often as they rise past it: min(n, c) μ p(n) = Σ over k < n of p(k) · (the rate of batches
that bring at least n − k). Without a capacity, the values below c fix the generating function.
"""

from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.closed_forms.single_node import NO_WAIT, SingleNode, common_rate, require_below_capacity
from queuecheck.analytic.exact.closed_forms.transforms.inversion import (
    Tails,
    count_distribution,
    sum_of_exponentials,
    with_own_service,
)
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.steady_state import only_station
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.station import Station

SUPPORT = Support(
    F.BATCH_ARRIVALS,
    F.EMPTY_BATCHES,
    F.CLASSES,
    F.SEVERAL_SERVERS,
    F.SERVER_SPEEDS,
    F.CAPACITY,
    F.WHOLE_ADMISSION,
    F.PROCESSOR_SHARING,
)
_SMALL_BATCH = 32  # with a capacity, the chain is quicker up to here
_MOST_ROOM, _LONGEST_TABLE, _MOST_WORK = 1_000_000, 2**22, 5e9


def batch_queue(network: Network) -> "BatchQueue | None":
    station, largest = only_station(network), max(source.largest_batch for source in network.sources.values())
    if not station or not station.servers or len(station.classes) > 1 or not common_rate(station):
        return None
    reach = station.capacity or len(station.servers)
    if (station.capacity and largest <= _SMALL_BATCH) or reach > _MOST_ROOM or reach * min(reach, largest) > _MOST_WORK:
        return None
    return BatchQueue(network, station)


class BatchQueue(SingleNode):
    def __init__(self, network: Network, station: Station) -> None:
        super().__init__(network, station)
        (rates,), self._serving, servers = self.batch_rates, 1 / float(self.service_means[0]), self.servers
        self._draining = servers * self._serving
        self._larger = _sums_from(np.bincount(list(rates), list(rates.values())).astype(float))[1:]
        """The rate of batches of more than 0, 1, ... jobs."""
        if room := station.capacity:
            self._head = masses = self._balanced(room)
            masses /= masses.sum()
            larger, free = np.pad(self._larger, (0, room + 1)), np.arange(room, -1, -1)
            lost = _sums_from(larger)[free] + (station.admission == "whole") * free * larger[free]
            busy = masses @ free[::-1].clip(max=servers)
            self._record(masses @ (free[::-1] - servers).clip(min=0), busy, masses @ lost, masses @ larger[free])
            for tally in (Tally.ADMITTED, Tally.COMPLETED):
                self.record_rate(tally, busy * self._serving)
            return
        require_below_capacity(station, (rate := float(self.rates[0])) / self._draining)
        head, spare = self._balanced(servers - 1), self._draining - rate
        # The rates at which batches that find a free server lift the jobs to at least c, c + 1, ...
        lifting = np.convolve(last := head[-len(self._larger) :], self._larger)[len(last) - 1 :]
        whole = head.sum() + lifting.sum() / spare
        self._head, self._lifting, self._all_busy = head / whole, lifting / whole, lifting.sum() / spare / whole
        steps = np.arange(len(lifting))
        self._record(
            (self._lifting @ steps + self._all_busy * self._larger @ (steps + 1)) / spare, rate / self._serving
        )

    def _record(self, beyond: ArrayLike, busy: ArrayLike, lost: ArrayLike = 0, cut: ArrayLike = 0) -> None:
        """Under processor sharing as many jobs are `beyond` the servers, but they are in service too."""
        self.record(beyond, busy, lost, cut)
        if self.station.shares_servers:
            self.record_rate(Tally.QUEUE, 0)

    def _balanced(self, last: int) -> Floats:
        """In proportion to p(0) ... p(last)."""
        masses, backwards, room = np.ones(last + 1), self._larger[::-1].copy(), self.station.capacity
        too_large = np.zeros(last + 1)
        if room and self.station.admission == "whole":
            too_large = np.pad(self._larger, (0, room + 1))[room::-1]
        for jobs in range(1, last + 1):
            below = slice(max(jobs - len(backwards), 0), jobs)
            rising = masses[below] @ (backwards[-jobs:] - too_large[below])
            masses[jobs] = rising / (min(jobs, self.servers) * self._serving)
            if masses[jobs] > 1e200:
                masses[: jobs + 1] /= masses[jobs]
        return masses

    @cached_property
    def _tails(self) -> Tails:
        @cache
        def table(size: int) -> Floats:
            """Of the jobs. Without a capacity it divides two power series, on a circle small enough to damp aliases."""
            if size > _LONGEST_TABLE:
                raise TooLargeError("the queue spreads over more states than the limit allows")
            if self.station.capacity:
                return np.pad(_sums_from(self._head)[1:], (0, size + self.servers))
            damping = np.exp(-6 * np.arange(4 * size) / size)
            lifting, falling = (
                np.fft.rfft(series[: 4 * size] * damping[: len(series)], 4 * size)
                for series in (self._lifting, np.append(self._draining, -self._larger))
            )
            beyond = self._all_busy - np.cumsum((np.fft.irfft(lifting / falling) / damping)[:size])
            return np.append(_sums_from(np.append(self._head, self._all_busy))[1:], beyond.clip(min=0))

        return lambda length: table(max(256, 1 << max(length - self.servers, 1).bit_length()))

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        return count_distribution(self._tails)

    def _completions(self, length: int) -> Floats:
        """The tail of the completions that a job waits for. It finds n ahead as often as a departure leaves n."""
        admitted = self.totals.total(Tally.ADMITTED, 0, None)
        return self._tails(length + self.servers)[self.servers :] * (self._draining / admitted)

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if self.station.shares_servers:
            return NO_WAIT
        scale = self.totals.mean("mean_wait", 0, None) or 1 / self._draining
        return sum_of_exponentials(self._completions, self._draining, max(scale, 1 / self._draining))

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if self.station.shares_servers:
            return super().response(node, job_class, budget)
        scale = self.totals.mean("mean_response", 0, None) or 1.0
        return sum_of_exponentials(with_own_service(self._completions, self.servers), self._draining, scale)


def _sums_from(terms: Floats) -> Floats:
    return np.cumsum(terms[::-1])[::-1]
