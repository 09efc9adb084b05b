"""M/G/1 with batches, priorities (Cobham 1954) and breakdowns (Gaver 1962), for any distributions.

A job's *completion time* is its service with the repairs that interrupt it. A job waits for the completion times of
its own and higher priorities that it finds, for whatever else holds the server then, and for higher ones that follow.
"""

import math

import numpy as np

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.completion import Completion, FailureProcess, completion_time
from queuecheck.analytic.exact.closed_forms.single_node import SingleNode, in_order, require_below_capacity
from queuecheck.analytic.exact.closed_forms.single_server_times import ClassView
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.steady_state import only_station
from queuecheck.analytic.totals import Tally
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

SUPPORT = Support(
    *(F.CLASSES, F.BATCH_ARRIVALS, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.SERVER_SPEEDS),
    *(F.PRIORITY, F.PREEMPTIVE, F.BREAKDOWNS, F.GLOBAL_BREAKDOWNS, F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS),
    *(F.LCFS, F.RANDOM_ORDER, F.EMPTY_BATCHES, F.ZERO_TIMES),
    *(F.FAILS_WHEN_BUSY, F.INTERRUPTED_RESAMPLE, F.INTERRUPTED_RESTART, F.INTERRUPTED_LOST),
)


def single_server(network: Network) -> "SingleServer | None":
    if not (station := only_station(network)) or len(station.servers) != 1:
        return None
    # A repair hands the server to the best job, so priorities are then neither preemptive nor not.
    resumes = station.discipline == "preemptive" and station.interrupted == "resume"
    if station.can_fail and any(own.rank for own in station.classes.values()) and not resumes:
        return None
    # In another order the classes' batches would not wait alike.
    if not in_order(station) and len(station.classes) > 1 and network.features.has(F.BATCH_ARRIVALS):
        return None
    if (failures := _failures(station)) is None:
        return None
    times = [time for own in station.classes.values() if (time := completion_time(own.service, station, failures))]
    return SingleServer(network, station, failures, times) if len(times) == len(station.classes) else None


def _failures(station: Station) -> FailureProcess | None:
    if not station.can_fail:
        return FailureProcess()
    (server,) = station.servers
    own, together = (time.exponential_rate if time else 0.0 for time in (server.failure, station.global_failure))
    repair, *others = (time for time in (server.repair, station.global_repair) if time)
    if own is None or together is None or others:
        return None
    return FailureProcess(own + together, own * (station.fails == "always") + together, repair)


class SingleServer(SingleNode):
    def __init__(self, network: Network, station: Station, failures: FailureProcess, times: list[Completion]) -> None:
        super().__init__(network, station)
        served, means, squares, repairing, lost = np.array(times).T
        ranks, loads = np.array([own.rank for own in self.classes]), self.rates * means
        require_below_capacity(station, load := math.fsum(loads), "with its interruptions " * station.can_fail)
        preempts = station.discipline == "preemptive"
        # Repairs begun while no job is served, per unit time.
        idle_repairs = (1 - load) * failures.idle_rate / (1 + failures.moment(1, failures.idle_rate))
        repairs = failures.rate * self.rates * served
        self.totals.operative[0] = 1 - failures.moment(1, idle_repairs + repairs.sum())
        pairs = np.array([sum(rate * math.comb(size, 2) for size, rate in each.items()) for each in self.batch_rates])
        residuals, waits, self._views = self.rates * squares / 2, repairing.copy(), []
        for own, rank in enumerate(ranks):
            higher, ahead = loads[ranks < rank].sum(), ranks <= rank
            other_repairs, holders = idle_repairs + repairs[~ahead].sum(), ~ahead & (not preempts)
            found = (residuals + pairs * means**2)[ahead].sum() + residuals[holders].sum()
            found = (found + failures.moment(2, other_repairs) / 2) / (1 - loads[ahead].sum())
            waits[own] += (found + (pairs[own] / self.rates[own] + preempts * higher) * means[own]) / (1 - higher)
            free = 1 - loads[ahead | holders].sum() - failures.moment(1, other_repairs)
            self._views.append(ClassView(self, failures, own, float(free), float(other_repairs)))
        self.totals.waited[0, self.numbers] = [view.waiting for view in self._views] * self.rates
        self._scales = np.where(np.isfinite(waits), waits, 0) + np.where(means, means, means.max() or 1)
        self.record(self.rates * waits, self.rates * served)
        self.record_rate(Tally.LOST, self.rates * lost)
        self.record_rate(Tally.COMPLETED, self.rates * (1 - lost))
        if np.isinf(waits).any():
            cause = "repair" if math.isinf(failures.moment(2, 1)) else "service"
            where = path("nodes", station.name)
            self.evidence.notes = (
                f"At {where} a {cause} time has an infinite variance, so the mean wait is infinite.",
            )

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        if operative is not None or len(self.classes) > 1:
            return super().jobs(node, job_class, operative)
        return self._views[0].jobs()

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        own = self.numbers.index(job_class)
        return self._views[own].time(float(self._scales[own]), with_service=False)

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        own = self.numbers.index(job_class)
        return self._views[own].time(float(self._scales[own]), with_service=True)
