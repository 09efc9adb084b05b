"""Whitt's Queueing Network Analyzer (1983): each node is a GI/G/m queue, and each flow has a rate and an scv.

The classes are pooled into one. Self-loops are eliminated first, and the scvs of the arrivals then solve linear
equations. There is no creation or combination of jobs, and the parameter ν of the splitting formula is 0.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.network_method import network_method
from queuecheck.analytic.approximations.decomposition.node_answers import note_at
from queuecheck.analytic.approximations.two_moment import completion
from queuecheck.analytic.approximations.two_moment.completion import CompletionTimes, scv
from queuecheck.analytic.exact.closed_forms.birth_death import BirthDeath
from queuecheck.analytic.exact.closed_forms.networks.flows import Flows
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network

SUPPORT = completion.SUPPORT | Support(F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.LCFS, F.RANDOM_ORDER)
_LEAST_SERVICE_SCV = 0.2  # in the formula for departures


class Qna:
    """Arrays are by node. A node's *stay* is a job's visits to it in one run of self-loops."""

    def __init__(self, network: Network) -> None:
        self._network, self._flows = network, Flows(network)
        self._times, self._rates = CompletionTimes.of(self._flows), self._flows.rates()
        by_class = self._rates.sum(axis=0)
        if not (visits := by_class.sum(axis=1)).min() > 0:
            raise UnsupportedError("some node has too few jobs to compute with")
        moves = [
            (node, self._flows.place(*target)[0], by_class[self._flows.place(station.name, name)] * share)
            for node, station in enumerate(self._flows.stations)
            for name, own in station.classes.items()
            for target, share in own.route.shares.items()
        ]
        origins, targets, rates = zip((0, 0, 0.0), *moves, strict=True)
        moving = sparse.csr_array((rates, (origins, targets)), shape=(len(visits),) * 2)
        self._looping = moving.diagonal() / visits
        self._stays, self._moving = (
            visits * (1 - self._looping),
            (moving - sparse.diags_array(moving.diagonal())).tocoo(),
        )
        self._work = (by_class * self._times.means).sum(axis=1)
        of_visit = (by_class * self._times.squares).sum(axis=1) * visits / np.maximum(self._work, 1e-150) ** 2 - 1
        self._service_scvs = self._looping + (1 - self._looping) * of_visit.clip(min=0)
        self._servers = np.array([len(station.servers) or math.inf for station in self._flows.stations])
        self._loads = self._work / self._servers

    def _weights(self, squared_shares: Floats) -> Floats:
        """How much of the merged flows' variability a node feels: all in heavy traffic, little among many flows."""
        return np.asarray(1 / (1 + 4 * (1 - self._loads) ** 2 * (1 / np.where(squared_shares, squared_shares, 1) - 1)))

    def _outside(self) -> tuple[Floats, Floats]:
        """The rate and the scv of the arrivals from outside."""
        rates, squares, variability = np.zeros((3, len(self._loads)))
        for name, source in self._network.sources.items():
            assert isinstance(source.arrivals, Distribution)
            for target, share in self._network.source_routes[name].shares.items():
                node, rate = self._flows.place(*target)[0], share * source.job_rate()
                rates[node] += rate
                squares[node] += rate**2
                variability[node] += rate * share * (scv(source.arrivals, "sources", name) - 1)
        whole = np.where(rates, rates, 1)
        return rates, 1 + self._weights(squares / whole**2) * variability / whole

    def arrival_scvs(self) -> Floats:
        (outside, outside_scvs), moving, size = self._outside(), self._moving, len(self._loads)
        origin, target = moving.row, moving.col
        arriving, leaving = moving.data / self._stays[target], moving.data / self._stays[origin]
        weights = self._weights((outside / self._stays) ** 2 + np.bincount(target, arriving**2, size))
        served = 1 + (np.maximum(self._service_scvs, _LEAST_SERVICE_SCV) - 1) / np.sqrt(self._servers)
        passed_on = np.bincount(target, arriving * (1 - leaving + leaving * (self._loads**2 * served)[origin]), size)
        constants = 1 + weights * (outside / self._stays * outside_scvs - 1 + passed_on)
        factors = weights[target] * arriving * leaving * (1 - self._loads[origin] ** 2)
        equations = sparse.eye_array(size) - sparse.csc_array((factors, (target, origin)), shape=(size, size))
        return np.atleast_1d(spsolve(equations.tocsc(), constants)).clip(min=0)

    def _wait(self, node: int, arrivals: float) -> tuple[float, float]:
        """The mean wait of a stay, and the probability of one."""
        station, load, service = self._flows.stations[node], self._loads[node], self._service_scvs[node]
        if not station.servers or not load or not arrivals + service:
            return 0.0, 0.0
        queue = BirthDeath(station, self._work[node] * station.servers[0].speed)
        wait = queue.waiting / self._stays[node] * (arrivals + service) / 2
        if len(station.servers) > 1:
            return wait, queue.all_busy
        # Kraemer and Langenbach-Belz
        spread = load**2 * (4 * arrivals + service)
        if arrivals < 1:
            wait *= math.exp(-2 * (1 - load) * (1 - arrivals) ** 2 / (3 * load * (arrivals + service)))
            factor = (1 + arrivals + load * service) / (1 + load * (service - 1) + spread)
        else:
            factor = 4 * load / (arrivals + spread)
        return wait, min(max(load + (arrivals - 1) * load * (1 - load) * factor, 0), 1)

    def solve(self, metrics: tuple[str, ...], solver: SolverName) -> Answer:
        waits, chances = np.array([self._wait(*each) for each in enumerate(self.arrival_scvs())]).T
        totals = self._times.totals(self._flows, self._rates, (waits * (1 - self._looping))[:, None])
        known = (self._looping == 0) & (self._times.downtime == 0)
        totals.waited[known] = (chances[:, None] * self._rates.sum(axis=0))[known]
        failing = (station.name for station in self._flows.stations if station.can_fail)
        notes = note_at(failing, "repairs are folded into the service time, so a server never fails while idle.")
        return Answer(totals.means(self._network, metrics), notes=tuple(notes))


QNA = network_method(SUPPORT, Qna)
