"""The method: each priority's waits are what it adds to the waiting work of the priorities before it."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.many_server.counting import Counting, Jobs, Servers, Waits
from queuecheck.analytic.approximations.two_moment.completion import scv
from queuecheck.analytic.chains.repeating import DriftError
from queuecheck.analytic.contract import Method
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.steady_state import only_station
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import F, Support
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, is_of_waits, percentile_of, quantities, threshold_of
from queuecheck.model.spec.fields import ALL
from queuecheck.model.station import Station

SUPPORT = Support(
    *(F.CLASSES, F.SEVERAL_SERVERS, F.SERVER_SPEEDS, F.PRIORITY, F.PREEMPTIVE, F.CAPACITY, F.PYTHON_TIMES),
    *(F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PATIENCE, F.PHASE_TYPE_PATIENCE, F.GENERAL_PATIENCE),
    *(F.BREAKDOWNS, F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS),
    *(F.FAILS_WHEN_BUSY, F.LIMITED_REPAIRERS, F.INTERRUPTED_FINISH),
)
_LEAST_STRETCH = 0.05
_NOTE = "many-server is an approximation, which keeps two moments of the service, up and repair times."


def _servers_of(station: Station) -> Servers:
    server, place = station.servers[0], ("nodes", station.name)
    if not (server.failure and server.repair):
        return Servers(station, 0, 0, 1)
    stretch = max(_LEAST_STRETCH, (scv(server.failure, *place) + scv(server.repair, *place)) / 2)
    return Servers(station, 1 / server.failure.mean, 1 / server.repair.mean, stretch)


class ManyServer:
    """Arrays are by class of the node."""

    def __init__(self, network: Network, solver: SolverName) -> None:
        if not (station := only_station(network)):
            raise UnsupportedError("it does not take more than one node")
        self._network, self._station, self._servers = network, station, _servers_of(station)
        classes, sources = list(station.classes.values()), network.sources.values()
        self._patience, self._ranks = classes[0].patience, np.array([own.rank for own in classes])
        if any(own.patience != self._patience for own in classes) or (station.capacity and self._ranks.any()):
            raise UnsupportedError("it does not take priorities beside a capacity, or a patience that differs by class")
        if self._patience and math.isnan(self._patience.mean):
            raise UnsupportedError("the patience has no known distribution")
        self._rates = np.array(
            [sum(s.job_rate() for s in sources if network.class_of(s) == c) for c in station.classes]
        )
        self._means = np.array([own.service.mean for own in classes]) / station.servers[0].speed
        self._scvs = np.array([scv(own.service, "nodes", station.name) for own in classes])
        self._works = self._rates * self._means
        self.whole = Counting(self._jobs(self._ranks >= 0), self._servers, solver)
        self._ahead: list[Waits] = []
        """Of each priority together with those before it."""
        for rank in range(self._ranks.max()):
            if station.discipline == "preemptive":
                self._ahead.append(Counting(self._jobs(self._ranks <= rank), self._servers, solver).waits)
            else:
                self._ahead.append(self.whole.waits_ahead(self._work_through(rank) / self._works.sum()))
        self._ahead.append(self.whole.waits)

    def _work_through(self, rank: int) -> float:
        return float(self._works[self._ranks <= rank].sum())

    def _jobs(self, chosen: NDArray[np.bool_]) -> Jobs:
        rate, mean = self._rates[chosen].sum(), np.average(self._means[chosen], weights=self._rates[chosen])
        square = np.average((self._means**2 * (1 + self._scvs))[chosen], weights=self._rates[chosen])
        return Jobs(float(rate), float(mean), max(0.0, float(square / mean**2 - 1)), self._patience)

    def _waits(self, rank: int) -> Waits:
        own, before, through = self._ahead[rank], self._work_through(rank - 1), self._work_through(rank)
        added = (through * np.array(own) - before * np.array(self._ahead[rank - 1])) / (through - before)
        return own._replace(mean=max(0.0, added[0]), gives_up=float(np.clip(added[3], 0, 1)))

    def totals(self) -> Totals:
        totals = Totals.of(self._network)
        totals.operative[0] = self.whole.operative
        for name, rate, mean, rank in zip(self._station.classes, self._rates, self._means, self._ranks, strict=True):
            waits, own = self._waits(rank), totals.tallies[:, 0, job_class := self._network.class_names.index(name)]
            served = rate * (1 - waits.refused - waits.gives_up)
            own[[Tally.OUTSIDE, Tally.OUTSIDE_BATCHES]], own[Tally.OUTSIDE_CUT] = rate, rate * waits.refused
            own[[Tally.ENTERED, Tally.EXITED]] = rate * (1 - waits.refused), served
            own[[Tally.ABANDONED, Tally.LOST]] = rate * waits.gives_up, rate * (waits.refused + waits.gives_up)
            own[[Tally.QUEUE, Tally.BUSY]] = rate * waits.mean, served * mean
            own[Tally.JOBS], totals.waited[0, job_class] = rate * waits.mean + served * mean, rate * waits.probability
            totals.add_routed(0, job_class)
        return totals

    def first_wait(self, rank: int) -> tuple[float, float, float] | None:
        """The probability of waiting, and the shape and scale of a gamma distribution for those who do."""
        waits, station, servers = self._waits(rank), self._station, self._servers
        if self._patience or station.capacity or (rank and station.discipline == "preemptive"):
            return None
        ahead, own = (self._work_through(each) / self.whole.operative for each in (rank - 1, rank))
        together = self._ahead[rank]
        if not together.mean * waits.mean > 1e-150:
            return 0.0, 1.0, 1.0
        # The priorities before it add the variability of a busy period, and an interrupted job waits again.
        spread = (
            together.second_moment * together.probability / together.mean**2 - 1 + 2 * ahead * (1 - own) / (1 - ahead)
        )
        again = self._jobs(self._ranks == rank).mean * servers.failure * (1 - own) * (station.interrupted != "finish")
        spread = max(spread, 0.1)
        return waits.probability, 1 / spread, waits.mean / (1 + again) / waits.probability * spread

    def of_waits(self, job_class: str, metric: str) -> float | None:
        chosen = np.array([job_class in (ALL, name) for name in self._station.classes])
        fits = [fit for rank in self._ranks[chosen] if (fit := self.first_wait(rank))]
        if len(fits) < chosen.sum():
            return None
        (shares, shapes, scales), weights = np.transpose(fits), self._rates[chosen] / self._rates[chosen].sum()

        def tail(time: float) -> float:
            return float(weights @ (shares * gammaincc(shapes, time / scales)))

        if percentile := percentile_of(metric):
            return TailDistribution(tail, float(scales.max())).percentile(percentile.level)
        return 1 - tail(threshold.limit) if (threshold := threshold_of(metric)) else None


def solve_many_server(model: Model, metrics: tuple[str, ...], solver: SolverName) -> Answer:
    assert isinstance(model, Network)
    try:
        node = ManyServer(model, solver)
    except DriftError:
        raise UnsupportedError("the node is overloaded, or too near it for this approximation") from None
    values, solution = node.totals().means(model, metrics), node.whole.solution
    for quantity in quantities(model, [metric for metric in metrics if is_of_waits(metric)]):
        if (value := node.of_waits(quantity.job_class, quantity.metric)) is not None:
            values[quantity] = value
    return Answer(values, solution.solver, solution.residual, solution.iterations, notes=(_NOTE,))


MANY_SERVER = Method(SUPPORT, solve_many_server)
