"""The most work that a node's servers can do, and the least that a job takes, for the check of overload."""

import math
from itertools import pairwise

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.graphs import phase_shares
from queuecheck.model.station import Station

_MOST_COUNTED = 1_000


def most_work(station: Station) -> float:
    """Work per unit time when jobs never run out. Never too low, and exact where the servers' shares are known."""
    if station.unlimited_servers:
        return math.inf if _up_share(station.global_failure, station.global_repair) else 0.0
    servers, extra = station.servers, _longest_remainder(station) if station.interrupted == "finish" else 0.0
    if not station.global_failure and not station.global_repair:
        shares = [_up_share(server.failure, server.repair, extra) for server in servers]
    elif not any(server.failure or server.repair for server in servers):
        shares = [_up_share(station.global_failure, station.global_repair) if not extra else 1.0] * len(servers)
    else:
        shares = [1.0] * len(servers)
    if station.shifts or station.outages:
        shares = [min(share, _planned_share(station, number)) for number, share in enumerate(shares, start=1)]
    dependent = station.repairers or station.global_failure or station.global_repair
    if dependent and (by_count := operative_shares(station)) is not None:
        return servers[0].speed * float(by_count @ np.arange(len(by_count)))
    return math.fsum(server.speed * share for server, share in zip(servers, shares, strict=True))


def _up_share(up: Distribution | None, down: Distribution | None, extra: float = 0.0) -> float:
    share = (up.mean + extra) / (up.mean + extra + down.mean) if up and down else 1.0
    return 1.0 if math.isnan(share) else share


def _longest_remainder(station: Station) -> float:
    """A bound on the mean time that a service under way still takes."""
    services = [own.service for own in station.classes.values()]
    longest = max((time.mean if time.exponential_rate else time.support[1] for time in services), default=0.0)
    return longest / min(server.speed for server in station.servers)


def _planned_share(station: Station, number: int) -> float:
    """The most of the time that shifts and repeating outages let a server work."""
    shares = [1.0]
    if (shifts := station.shifts) and shifts.repeat:
        duty = [count >= number for count in shifts.counts]
        spans = zip(duty, pairwise([*shifts.starts, shifts.period]), strict=True)
        ends = sum(was and not now for was, now in pairwise([*duty, duty[0]]))
        overtime = ends * _longest_remainder(station) if ends and station.shift_end == "finish" else 0.0
        shares.append((math.fsum(end - start for on, (start, end) in spans if on) + overtime) / shifts.period)
    for outage in station.outages:
        if outage.every and (not outage.servers or number in outage.servers):
            overtime = _longest_remainder(station) if station.interrupted == "finish" else 0.0
            shares.append(1 - (outage.end - outage.start - overtime) / outage.every)
    return min(shares)


def least_work(station: Station, job_class: str) -> float:
    """A lower bound on the mean work that one admitted job takes."""
    together = station.most_served_together
    # A job that leaves with another is paid for by a job of any class.
    return min(_least_service(station, name) for name in (station.classes if together > 1 else [job_class])) / together


def _least_service(station: Station, job_class: str) -> float:
    service, policies = station.classes[job_class].service, station.interruption_policies(job_class)
    # Drawing again can cut a long job short.
    redrawn = "resample" in policies and service.exponential_rate is None
    if station.can_lose_admitted(job_class) or redrawn or math.isnan(service.mean):
        return 0.0
    return service.mean if "resample" in policies else work_with_restarts(station, job_class)


def restart_rate(station: Station) -> float:
    """The least rate, per unit of work, at which failures make a long job begin again."""
    if station.interrupted != "restart":
        return 0.0
    common = station.global_failure.decay_rate if station.global_failure else 0.0
    rates = [(common + (each.failure.decay_rate if each.failure else 0.0)) / each.speed for each in station.servers]
    return min(rates, default=common)


def work_with_restarts(station: Station, job_class: str) -> float:
    """A lower bound on a job's mean work, with what it has to repeat. Exact for identical exponential up times."""
    service, rate = station.classes[job_class].service, restart_rate(station)
    ups = [time for time in (station.global_failure, *(each.failure for each in station.servers)) if time]
    memoryless = all(time.exponential_rate for time in ups)
    if not rate > 0 or not (memoryless or station.identical_servers) or math.isnan(service.decay_rate):
        return service.mean
    longest_up = min(time.support[1] for time in ups) * (station.servers[0].speed if station.servers else 1)
    if service.decay_rate < rate or service.support[1] > longest_up or (memoryless and service.decay_rate == rate):
        return math.inf
    if not memoryless:
        return service.mean
    return float(service.expect(lambda work: math.expm1(min(rate * work, 500)) / rate))


def operative_shares(station: Station) -> Floats | None:
    """The long-run share of time with 0, 1, ... operative servers, if they are alike, exponential and kept busy."""
    count = len(station.servers)
    if not 0 < count <= _MOST_COUNTED or not station.identical_servers or station.shifts:
        return None
    if not station.can_fail:
        return np.append(np.zeros(count), 1.0)
    times = (station.servers[0].failure, station.servers[0].repair, station.global_failure, station.global_repair)
    rates = [time.exponential_rate if time else 0.0 for time in times]
    if station.outages or station.crew or station.interrupted == "finish" or None in rates:
        return None
    if not (rates[0] or rates[2]):  # down only at the start
        return np.append(np.zeros(count), 1.0)
    failure, repair, global_failure, global_repair = (rate or 0.0 for rate in rates)
    up = np.arange(count + 1)
    changes = np.diag(failure * up[1:], -1) + np.diag(
        repair * (count - up[:-1]).clip(max=station.repairers or count), 1
    )
    changes[1:, 0] += global_failure
    changes[:-1, -1] += global_repair
    return phase_shares(changes)
