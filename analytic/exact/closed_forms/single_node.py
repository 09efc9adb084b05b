"""What the closed forms of one node have in common."""

import math

import numpy as np
from numpy.typing import ArrayLike

from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.batches import mean_size, mixture
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import UnstableError
from queuecheck.model.network import Network
from queuecheck.model.source import Source
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

NO_WAIT = TailDistribution(lambda _: 0.0, 1.0)


class SingleNode(SteadyState):
    """The only node that jobs reach, with like servers. Lists and arrays are by the classes that come to it."""

    def __init__(self, network: Network, station: Station) -> None:
        self.station, self.classes = station, list(station.classes.values())
        self.servers, self.speed = len(station.servers), station.servers[0].speed if station.servers else 1.0
        self.numbers = [network.class_names.index(name) for name in station.classes]
        self.batch_rates = [
            mixture((1, _not_empty(each)) for each in network.sources.values() if network.class_of(each) == name)
            for name in station.classes
        ]
        """Batches per unit time, by size."""
        self.rates = np.array([mean_size(rates) for rates in self.batch_rates])
        self.service_means = np.array([each.service.mean / self.speed for each in self.classes])
        self.totals, self.evidence = Totals.of(network), Evidence()

    def record(self, queue: ArrayLike, serving: ArrayLike, refused: ArrayLike = 0, cut: ArrayLike = 0) -> None:
        """Fill in the totals from the mean jobs that wait and are served, and the jobs and batches refused."""
        own = np.zeros((len(Tally), len(self.numbers)))
        own[Tally.QUEUE], own[Tally.JOBS] = queue, np.add(queue, serving)
        own[Tally.BUSY] = serving if self.servers else 0
        own[Tally.OUTSIDE], own[Tally.OUTSIDE_BATCHES] = self.rates, [sum(each.values()) for each in self.batch_rates]
        own[[Tally.ENTERED, Tally.EXITED]] = self.rates - np.asarray(refused)
        own[Tally.LOST], own[Tally.OUTSIDE_CUT] = refused, cut
        self.totals.tallies[:, 0, self.numbers] = own
        for job_class in self.numbers:
            self.totals.add_routed(0, job_class)

    def record_rate(self, tally: Tally, rates: ArrayLike) -> None:
        """Replace a rate of the node, and the network's that matches it."""
        matching = {Tally.ADMITTED: [Tally.ENTERED], Tally.COMPLETED: [Tally.EXITED]}
        for each in (tally, *matching.get(tally, [])):
            self.totals.tallies[each, 0, self.numbers] = rates

    def is_whole(self, job_class: int | None) -> bool:
        """Whether the class stands for all the jobs."""
        return job_class is None or len(self.numbers) == 1


def _not_empty(source: Source) -> dict[int, float]:
    return {size: rate for size, rate in source.batch_rates().items() if size}


def in_order(station: Station) -> bool:
    """Whether the jobs of one priority wait their turn."""
    return not station.shares_servers and station.discipline not in ("lcfs", "random")


def common_rate(station: Station) -> float | None:
    """The rate at which a server of speed 1 serves, if that is one exponential rate for every class."""
    rates = {station_class.service.exponential_rate for station_class in station.classes.values()}
    return rates.pop() if len(rates) == 1 else None


def require_below_capacity(station: Station, load: float, because: str = "") -> None:
    if not load < 1:
        raise UnstableError(
            f"{path('nodes', station.name)} is overloaded: {because}the load is {load:.4g}. "
            "A steady state needs a load below 1; lower the arrival rate, or make service faster"
        )


def service_distribution(time: Distribution, speed: float = 1.0) -> TailDistribution:
    """Of a stay with no wait."""
    return TailDistribution(
        lambda x: float(time.survival(np.array([x * speed * (1 + 1e-15)]))[0]),
        time.typical / speed or 1.0,
        atoms=tuple(np.unique(time.atoms.values / speed).tolist()) if time.atoms else (),
    )


def exponential_wait(waiting: float, draining: float) -> TailDistribution:
    """Of a time that is 0, or with the probability `waiting` exponential at the rate `draining`."""
    return TailDistribution(lambda time: waiting * math.exp(-draining * time), 1 / draining)


def exponential_response(waiting: float, draining: float, serving: float) -> TailDistribution:
    """Of such a wait, and then an exponential service."""

    def tail(time: float) -> float:
        gap = abs(draining - serving) * time
        overlap = serving * time * math.exp(-min(draining, serving) * time) * (-math.expm1(-gap) / gap if gap else 1)
        return math.exp(-serving * time) + waiting * overlap

    return TailDistribution(tail, waiting / draining + 1 / serving)
