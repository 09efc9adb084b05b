"""A rough count of a model's events, and whether it leaves anything to chance.

The count sizes rounds, samples and budgets and chooses the engine. A poor one costs time, and never biases a result.
"""

import math
from bisect import bisect_right
from contextlib import suppress
from statistics import fmean
from typing import NamedTuple, assert_never

import numpy as np

from queuecheck.model.arrivals import Modulated, NoArrivals, RateByJobs, RateByOperative, Saturated, ScriptedArrivals
from queuecheck.model.batches import mean_size
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.general import Deterministic, Replayed
from queuecheck.model.errors import QueuecheckError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.flows.traffic import flows
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.source import Source
from queuecheck.sim.engines.tallies import ClassTally
from queuecheck.sim.runs.engines import Opener

_PILOT = 300  # jobs
_WITHOUT_CHANCE = Support(
    *(F.ROUTING, F.CLASSES, F.GENERAL_ARRIVALS, F.SCRIPTED_ARRIVALS, F.BATCH_ARRIVALS, F.BATCH_BY_OPERATIVE),
    *(F.GENERAL_SERVICE, F.SERVICE_BATCH, F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.DIFFERENT_SERVERS),
    *(F.PRIORITY, F.PREEMPTIVE, F.PREEMPTED_RESAMPLE, F.PREEMPTED_RESTART, F.PREEMPTED_LOST, F.PROCESSOR_SHARING),
    *(F.POOLED, F.BREAKDOWNS, F.GENERAL_UP_TIMES, F.GENERAL_REPAIRS, F.FAILS_WHEN_BUSY, F.GLOBAL_BREAKDOWNS),
    *(F.LIMITED_REPAIRERS, F.PRIORITY_REPAIR, F.PREEMPTIVE_REPAIR, F.SHARED_REPAIR, F.OUTAGES, F.INTERRUPTED_RESAMPLE),
    *(F.INTERRUPTED_RESTART, F.INTERRUPTED_LOST, F.CAPACITY, F.CLASS_CAPACITY, F.WHOLE_ADMISSION, F.EARLY_DROP),
    *(F.BLOCK_AFTER, F.BLOCK_BEFORE, F.CLOSED, F.CLASS_SWITCHING, F.SATURATED, F.SILENT_SOURCES, F.ROUND_ROBIN),
    *(F.SKIP_DOWN, F.ROUTERS, F.ZERO_TIMES, F.PATIENCE, F.GENERAL_PATIENCE, F.LOST_ROUTING, F.FORK_JOIN, F.LCFS),
    *(F.BULK, F.PUSH_OUT, F.CREWS, F.NO_MIGRATION, F.INTERRUPTED_FINISH, F.SHIFTS, F.SHIFT_END_RESUME),
    *(F.SHIFT_END_RESAMPLE, F.SHIFT_END_RESTART, F.SHIFT_END_LOST, F.REPEATING_OUTAGES, F.OUTAGES_AND_FAILURES),
    *(F.INITIAL_JOBS, F.INITIALLY_DOWN, F.REPLAYED_SERVICE),
)
"""The features that draw nothing, once every time is constant and every probability is 0 or 1."""


class Pace(NamedTuple):
    """Per unit of simulated time."""

    jobs: float
    visits: float
    events: float


def pace_of(model: Model, horizon: float, processes: bool = False) -> Pace:
    """Scripted arrivals are spread over the `horizon` if it is finite, and else over their own span."""
    if isinstance(model, SlottedQueue):
        jobs = model.arrivals.jobs_per_slot
        return Pace(jobs, jobs, 1 + jobs)
    span = horizon if horizon < math.inf else script_span(model)
    if model.features.has(F.CLOSED, F.SATURATED) and (measured := _piloted(model)):
        return measured
    rates = {name: _job_rate(source, span) for name, source in model.sources.items()}
    given = starting_jobs(model) / span if horizon < math.inf or model.scripted else 0.0
    visits = math.fsum(flows(model, rates).values()) if not model.populations else 0.0
    jobs = math.fsum(rates.values()) + given
    if not jobs and (processes or model.features.has(F.CLOSED, F.SATURATED)):
        jobs = 1 / max((time.typical for time in model.distributions()), default=1.0)
    visits = max(visits + given, jobs)
    return Pace(jobs, visits, (jobs + visits + _other_events(model)) or 1 / span)


def starting_jobs(model: Model) -> int:
    return sum(model.initial_jobs.values()) if isinstance(model, Network) else 0


def script_span(model: Model) -> float:
    """Until the last scripted arrival, or 1 if that takes no time."""
    arrivals = (source.arrivals for source in model.sources.values())
    return max((each.times[-1] for each in arrivals if isinstance(each, ScriptedArrivals)), default=0.0) or 1.0


def leaves_nothing_to_chance(model: Model) -> bool:
    if not isinstance(model, Network) or not _WITHOUT_CHANCE.covers(model):
        return False
    stations = model.stations.values()
    classes = [each for station in stations for each in station.classes.values()]
    routes = [*model.source_routes.values(), *(route for each in classes for route in (each.route, each.lost_route))]
    chances = [
        *(chance for route in routes if route.rule == "random" for chance in route.shares.values()),
        *(chance for source in model.sources.values() for table in source.batch_tables for chance in table.values()),
        *(chance for station in stations for chance in station.service_batch.values()),
        *(each.early_drop.probability for each in classes if each.early_drop),
    ]
    return all(chance in (0, 1) for chance in chances) and all(map(_is_given, model.distributions()))


def _is_given(time: Distribution) -> bool:
    return isinstance(time, Deterministic | Replayed)


def _piloted(network: Network) -> Pace | None:
    """Where the network sets its own pace, a short run tells it better than a formula."""
    with suppress(QueuecheckError):  # the run itself will say what is wrong
        ends = starting_jobs(network) + np.array([_PILOT, 2.0 * _PILOT])
        replication = Opener(network, "simpy", 0).open(0)
        start = replication.run(ends[:1], "arrivals").clock[0]
        record = replication.run(ends[1:], "arrivals")
        if (time := float(record.clock[0] - start)) > 0:
            visits = float(record.station_classes[0, ClassTally.COMPLETED].sum())
            return Pace(_PILOT / time, max(visits, _PILOT) / time, max(record.events, _PILOT) / time)
    return None


def _job_rate(source: Source, span: float) -> float:
    match arrivals := source.arrivals:
        case RateByJobs():
            return fmean(source.job_rate(jobs=jobs) for jobs in range(len(arrivals.rate_by_jobs)))
        case RateByOperative():
            return fmean(map(source.job_rate, range(len(arrivals.rate_by_operative))))
        case Modulated() | NoArrivals() | Saturated():
            return source.job_rate()
        case RateTimetable():
            batches = arrivals.mean if arrivals.repeat else fmean(arrivals.rates)
        case ScriptedArrivals():
            batches = max(bisect_right(arrivals.times, span), 1) / span
        case Distribution():
            batches = 1 / arrivals.typical
        case _:
            assert_never(arrivals)
    return batches * fmean(map(mean_size, source.batch_tables))


def _other_events(network: Network) -> float:
    """Failures, repairs, steps of timetables and changes of phase."""
    rate = math.fsum(len(each.starts) / each.period for each in network.timetables)
    for source in network.sources.values():
        if isinstance(source.arrivals, Modulated):
            rate += float(source.arrivals.phase_shares() @ source.arrivals.switching_rates().sum(axis=1))
    for station in network.stations.values():
        copies = len(station.servers) if station.identical_servers else 1
        cycles = [(copies, server.failure, server.repair) for server in station.servers[:: copies or 1]]
        for count, up, down in [*cycles, (1, station.global_failure, station.global_repair)]:
            if up:
                rate += 2 * count / (up.typical + (down.typical if down else 0.0))
    return rate
