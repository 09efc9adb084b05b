"""A rough count of a model's events, from its description alone.

It sizes rounds, samples and budgets and chooses the engine. A poor guess costs time, and never biases a result.
"""

import math
from bisect import bisect_right
from statistics import fmean
from typing import NamedTuple, assert_never

import numpy as np

from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative, ScriptedArrivals
from queuecheck.model.batches import mean_size
from queuecheck.model.distributions.general import Custom, Distribution
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.source import Source


class Pace(NamedTuple):
    """Per unit of simulated time."""

    jobs: float
    visits: float
    events: float


def pace_of(model: Model, horizon: float) -> Pace:
    """Scripted arrivals are spread over the `horizon` if it is finite, and else over their own span."""
    if isinstance(model, SlottedQueue):
        jobs = model.arrivals.jobs_per_slot
        return Pace(jobs, jobs, 1 + jobs)
    jobs = math.fsum(_job_rate(source, horizon) for source in model.sources.values())
    visits = jobs * _visits_per_job(model)
    return Pace(jobs, visits, jobs + visits + _other_events(model))


def _mean(time: Distribution) -> float:
    if 0 < time.mean < math.inf:
        return time.mean
    # The engine checks a user's own numbers, and says what is wrong with them.
    try:
        drawn = float(time.draw(np.random.default_rng(0), 200).mean()) if isinstance(time, Custom) else math.nan
    except Exception:
        return 1.0
    return drawn if 0 < drawn < math.inf else 1.0


def _job_rate(source: Source, horizon: float) -> float:
    arrivals = source.arrivals
    match arrivals:
        case RateByJobs():
            return fmean(source.job_rate(jobs=jobs) for jobs in range(len(arrivals.rate_by_jobs)))
        case RateByOperative():
            return fmean(map(source.job_rate, range(len(arrivals.rate_by_operative))))
        case Modulated():
            return source.job_rate()
        case ScriptedArrivals():
            span = horizon if horizon < math.inf else arrivals.times[-1] or 1.0
            batches = max(bisect_right(arrivals.times, span), 1) / span
        case Distribution():
            batches = 1 / _mean(arrivals)
        case _:
            assert_never(arrivals)
    return batches * fmean(map(mean_size, source.batch_tables))


def _visits_per_job(network: Network) -> float:
    flows = offered_rates(network)
    leaving = math.fsum(
        flow * network.stations[node].classes[job_class].exit_probability for (node, job_class), flow in flows.items()
    )
    return math.fsum(flows.values()) / leaving if leaving > 0 else len(flows) / len(network.class_names)


def _other_events(network: Network) -> float:
    """Failures, repairs and changes of phase."""
    rate = 0.0
    for source in network.sources.values():
        if isinstance(source.arrivals, Modulated):
            rate += float(source.arrivals.phase_shares() @ source.arrivals.switching_rates().sum(axis=1))
    for station in network.stations.values():
        copies = len(station.servers) if station.identical_servers else 1
        cycles = [(copies, server.failure, server.repair) for server in station.servers[:: copies or 1]]
        for count, up, down in [*cycles, (1, station.global_failure, station.global_repair)]:
            if up:
                rate += 2 * count / (_mean(up) + (_mean(down) if down else 0.0))
    return rate
