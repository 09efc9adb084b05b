"""M/M/c with any number of priorities, whose classes have one service rate (Cobham 1954).

The jobs in all are those of M/M/c, whatever their order. Under preemption the same holds for the jobs of any priority
together with the higher ones. While all servers are busy, the node drains like one server of their total rate.
"""

import numpy as np

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.birth_death import BirthDeath
from queuecheck.analytic.exact.closed_forms.single_node import (
    SingleNode,
    common_rate,
    exponential_response,
    exponential_wait,
)
from queuecheck.analytic.exact.closed_forms.transforms.inversion import time_distribution
from queuecheck.analytic.exact.closed_forms.transforms.laplace import Complexes
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.steady_state import only_station
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.station import Station

SUPPORT = Support(F.CLASSES, F.SEVERAL_SERVERS, F.SERVER_SPEEDS, F.PRIORITY, F.PREEMPTIVE, F.PREEMPTED_RESAMPLE)


def priority_queue(network: Network) -> "PriorityQueue | None":
    station = only_station(network)
    return PriorityQueue(network, station) if station and len(station.servers) > 1 and common_rate(station) else None


class PriorityQueue(SingleNode):
    def __init__(self, network: Network, station: Station) -> None:
        super().__init__(network, station)
        self._preempts, self._ranks = station.discipline == "preemptive", np.array([c.rank for c in self.classes])
        self._serving = 1 / float(self.service_means[0])
        self._draining = self.servers * self._serving
        by_rank = np.bincount(self._ranks, self.rates)
        self._ahead = np.cumsum(by_rank) / self._draining
        self._higher = np.append(0, self._ahead[:-1])
        """The loads, by rank, of that rank with the higher ones, and of the higher ones alone."""
        self._queues = [BirthDeath(station, load * self.servers * self.speed) for load in self._ahead]
        if self._preempts:
            waits = np.diff([0, *(queue.waiting for queue in self._queues)]) / by_rank
        else:
            waits = self._queues[-1].all_busy / self._draining / (1 - self._ahead) / (1 - self._higher)
        self.record(self.rates * waits[self._ranks], self.rates * self.service_means)

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        if job_class is None:
            return self._queues[-1].distribution(1)
        if self._preempts and self._ranks[own := self.numbers.index(job_class)] == 0:
            return self._queues[0].distribution(self.rates[own] / self.rates[self._ranks == 0].sum())
        return super().jobs(node, job_class, operative)

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return self._time(self._ranks[self.numbers.index(job_class)], with_service=False)

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        if (rank := self._ranks[self.numbers.index(job_class)]) and self._preempts:
            return super().response(node, job_class, budget)
        return self._time(rank, with_service=True)

    def _time(self, rank: int, with_service: bool) -> TailDistribution:
        """A job that finds no server waits an exponential time, and for the higher jobs that come meanwhile."""
        waiting, total = self._queues[rank if self._preempts else -1].all_busy, self._draining
        draining, higher = total * (1 - float(self._ahead[rank])), total * float(self._higher[rank])
        if not rank:
            return (
                exponential_response(waiting, draining, self._serving)
                if with_service
                else exponential_wait(waiting, draining)
            )

        def complement(s: Complexes) -> Complexes:
            # The root of x = s + higher · x / (x + total), written so that nothing cancels.
            root = np.sqrt(s + (total**0.5 - higher**0.5) ** 2) * np.sqrt(s + (total**0.5 + higher**0.5) ** 2)
            stretched = s * (1 + 2 * higher / (total - higher + s + root))
            delayed = stretched / (stretched + draining)
            return np.asarray(
                (s + self._serving * waiting * delayed) / (s + self._serving) if with_service else delayed
            )

        scale = total / draining / (total - higher)
        if with_service:
            return time_distribution(complement, waiting * scale + 1 / self._serving, lambda _: 1, *np.zeros((2, 0)))
        delay = time_distribution(complement, scale, lambda _: 1, *np.zeros((2, 0)))
        return TailDistribution(lambda time: waiting * delay.tail(time), scale, waiting * delay.neglected)
