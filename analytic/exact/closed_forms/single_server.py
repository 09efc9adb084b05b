"""The means of M/G/1 with batches, priorities (Cobham 1954) and breakdowns (Gaver 1962), for any distributions.

A job's *completion time* is its service with the repairs that interrupt it. A job waits for the completion times of
its own and higher priorities that it finds, for whatever else holds the server then, and for higher ones that follow.
"""

import math
from typing import NamedTuple

from queuecheck.analytic.exact.closed_forms.completion import Completion, FailureProcess, completion_time
from queuecheck.analytic.exact.steady_state import Evidence, SteadyState, only_station
from queuecheck.analytic.totals import Tally, Totals
from queuecheck.model.batches import mean_size
from queuecheck.model.errors import UnstableError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

SUPPORT = Support(
    *(F.CLASSES, F.BATCH_ARRIVALS, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.PYTHON_TIMES, F.SERVER_SPEEDS),
    *(F.PRIORITY, F.PREEMPTIVE, F.BREAKDOWNS, F.GLOBAL_BREAKDOWNS, F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS),
    *(F.FAILS_WHEN_BUSY, F.INTERRUPTED_RESAMPLE, F.INTERRUPTED_RESTART, F.INTERRUPTED_LOST),
)


class _Flow(NamedTuple):
    """The jobs of one class."""

    rank: int
    batches: float
    jobs: float
    pairs: float
    """Of jobs in one batch. All three are per unit time."""
    time: Completion

    @property
    def load(self) -> float:
        return self.jobs * self.time.mean

    @property
    def residual(self) -> float:
        """The mean completion time left of a job in service, counting 0 when there is none of this class."""
        return self.jobs * self.time.square / 2


def single_server(network: Network) -> "SingleServer | None":
    if not (station := only_station(network)):
        return None
    # A repair hands the server to the best job, so priorities are then neither preemptive nor not.
    resumes = station.discipline == "preemptive" and station.interrupted == "resume"
    if station.can_fail and any(own.rank for own in station.classes.values()) and not resumes:
        return None
    if (breakdowns := _breakdowns(station)) is None:
        return None
    flows = {}
    for name, station_class in station.classes.items():
        if (time := completion_time(station_class.service, station, breakdowns)) is None:
            return None
        sources = [(s.batch_rate(), s.batch_sizes()) for s in network.sources.values() if network.class_of(s) == name]
        flows[network.class_names.index(name)] = _Flow(
            rank=station_class.rank,
            batches=math.fsum(rate for rate, _ in sources),
            jobs=math.fsum(rate * mean_size(sizes) for rate, sizes in sources),
            pairs=math.fsum(rate * p * math.comb(size, 2) for rate, sizes in sources for size, p in sizes.items()),
            time=time,
        )
    return SingleServer(station, breakdowns, flows, len(network.class_names))


def _breakdowns(station: Station) -> FailureProcess | None:
    if not station.can_fail:
        return FailureProcess(0.0, 0.0, 0.0, 0.0)
    (server,) = station.servers
    own, together = (time.exponential_rate if time else 0.0 for time in (server.failure, station.global_failure))
    repair, *others = (time for time in (server.repair, station.global_repair) if time)
    if own is None or together is None or others or not math.isfinite(repair.moment(2)):
        return None
    return FailureProcess(own + together, own * (station.fails == "always") + together, repair.mean, repair.moment(2))


class SingleServer(SteadyState):
    def __init__(self, station: Station, breakdowns: FailureProcess, flows: dict[int, _Flow], classes: int) -> None:
        if (load := math.fsum(flow.load for flow in flows.values())) >= 1:
            raise UnstableError(
                f"{path('nodes', station.name)} is overloaded: with its interruptions the load is {load:.4g}. "
                "A steady state needs a load below 1; lower the arrival rate, or make service faster"
            )
        self.totals, self.evidence = Totals.zeros([1], classes), Evidence()
        # Repairs begun while no job is served, per unit time.
        idle_repairs = (1 - load) * breakdowns.idle_rate / (1 + breakdowns.idle_rate * breakdowns.repair)
        repairs = idle_repairs + breakdowns.rate * math.fsum(flow.jobs * flow.time.served for flow in flows.values())
        self.totals.operative[0] = 1 - repairs * breakdowns.repair
        for job_class, flow in flows.items():
            wait = _wait(flow, list(flows.values()), breakdowns, idle_repairs, station.discipline == "preemptive")
            own = self.totals.tallies[:, 0, job_class]
            own[Tally.QUEUE], own[Tally.BUSY] = flow.jobs * wait, flow.jobs * flow.time.served
            own[Tally.JOBS] = own[Tally.QUEUE] + own[Tally.BUSY]
            own[[Tally.OUTSIDE, Tally.ENTERED]], own[Tally.OUTSIDE_BATCHES] = flow.jobs, flow.batches
            own[Tally.LOST], own[Tally.EXITED] = flow.jobs * flow.time.lost, flow.jobs * (1 - flow.time.lost)
            self.totals.add_routed(0, job_class)


def _wait(own: _Flow, flows: list[_Flow], breakdowns: FailureProcess, idle_repairs: float, preemptive: bool) -> float:
    """The mean time that a job is present and not served."""
    higher = math.fsum(flow.load for flow in flows if flow.rank < own.rank)
    ahead, lower = [flow for flow in flows if flow.rank <= own.rank], [flow for flow in flows if flow.rank > own.rank]
    found = math.fsum(flow.residual + flow.pairs * flow.time.mean**2 for flow in ahead)
    other_repairs = idle_repairs + breakdowns.rate * math.fsum(flow.jobs * flow.time.served for flow in lower)
    found += other_repairs * breakdowns.repair_square / 2 + (0 if preemptive else math.fsum(f.residual for f in lower))
    found /= 1 - math.fsum(flow.load for flow in ahead)
    in_batch = own.pairs / own.jobs * own.time.mean
    overtaking = preemptive * own.time.mean * higher
    return (found + in_batch + overtaking) / (1 - higher) + own.time.repairing
