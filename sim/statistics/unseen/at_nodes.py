"""The disturbances that begin at a node: long services, outages, and several of either at once."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from queuecheck.model.arrays import Floats
from queuecheck.model.network import Network
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown
from queuecheck.model.station import Station
from queuecheck.sim.statistics.breakdowns import Breakdown, breakdowns_at
from queuecheck.sim.statistics.unseen.fluid import Disturbance, tail_sums
from queuecheck.sim.statistics.unseen.survey import OFTEN, Survey

_MOST_ATTEMPTS = 1e60
_MOST_LEVELS = 12


def at_node(survey: Survey, network: Network, station: Station) -> Iterator[Disturbance]:
    breakdowns = breakdowns_at(station)
    for job_class in station.classes:
        yield from _long_services(survey, station, job_class, breakdowns)
    for breakdown in breakdowns:
        yield from _outages(survey, network, station, breakdown)
    yield from _overlaps(survey, [station], [each for each in breakdowns if each.servers], station.repairers)


def in_pools(survey: Survey, network: Network) -> Iterator[Disturbance]:
    """Outages that overlap at nodes which share a crew, or among which a dispatch rule chooses."""
    stations = [network.stations[name] for name in survey.nodes]
    routes = [*network.source_routes.values(), *(own.route for each in stations for own in each.classes.values())]
    pools: dict[tuple[str, ...], int | None] = {
        tuple(route.by_node): None for route in routes if not route.is_markovian
    }
    for name, crew in network.crews.items():
        pools[tuple(station.name for station in stations if station.crew == name)] = crew.repairers
    for names, repairers in pools.items():
        if len(members := [network.stations[name] for name in names if name in survey.nodes]) > 1:
            yield from _overlaps(
                survey, members, [each for member in members for each in breakdowns_at(member)], repairers
            )


def _long_services(
    survey: Survey, station: Station, job_class: str, breakdowns: list[Breakdown]
) -> Iterator[Disturbance]:
    name, node = station.name, survey.nodes[station.name]
    cause = "long services" + f" of class {shown(job_class)}" * (job_class != ALL) + f" at node {shown(name)}"
    rate, service = survey.batches.offered((name, job_class)) / survey.time, station.classes[job_class].service
    restarts = "restart" in station.interruption_policies(job_class)
    speeds = np.array([server.speed for server in station.servers[: 1 if station.identical_servers else None]] or [1.0])
    if not station.migrate and not station.identical_servers:
        slowest = speeds.min() / speeds.sum()
        for upset in survey.draws(f"{cause}, on its slowest server", name, rate * slowest, service):
            yield replace(upset, duration=upset.duration / speeds.min(), stopped=slowest, serving=1.0)
    for upset in survey.draws(cause, name, rate, service, always=restarts):
        upset = replace(upset, duration=upset.duration / speeds.mean(), serving=1.0, job_class=job_class)
        upset = _interrupted(survey, station, upset, breakdowns)
        if station.discipline == "processor-sharing" or station.unlimited_servers:
            stretch = 1 + node.jobs / node.servers
            yield replace(upset, duration=upset.duration * stretch, serving=stretch)
        else:
            yield from _and_together(survey, replace(upset, stopped=1 / node.servers))


def _interrupted(survey: Survey, station: Station, upset: Disturbance, breakdowns: list[Breakdown]) -> Disturbance:
    """A long service is cut short by `lost` and `resample`, and under `restart` is tried until it gets through."""
    work, rank = upset.duration, station.classes[upset.job_class].rank
    cuts: list[tuple[str, Floats, float, float]] = []
    if station.interrupted not in ("resume", "finish"):
        everywhere = [each for each in breakdowns if each.share == 1 or len(each.servers) == len(station.servers)]
        cuts += [(station.interrupted, each.up.survival(work), each.up.mean, each.down.mean) for each in everywhere]
    if station.can_preempt and len(station.servers) == 1:
        higher = [(station.name, name) for name, other in station.classes.items() if other.rank < rank]
        if rate := sum(map(survey.batches.offered, higher)) / survey.time:
            cuts.append((station.preempted, np.exp(-rate * work), 1 / rate, 0.0))
    frequency, duration = upset.frequency, work
    for policy, through, between, pause in cuts:
        if policy == "restart":
            attempts = 1 / np.maximum(through, 1 / _MOST_ATTEMPTS)
            duration = duration + (attempts - 1) * (np.minimum(work, between) + pause)
        elif policy in ("lost", "resample"):
            frequency = frequency * np.nan_to_num(through, nan=1.0)
    return replace(upset, frequency=frequency, duration=np.fmax(duration, work))


def _and_together(survey: Survey, upset: Disturbance) -> Iterator[Disturbance]:
    """A long time that holds a server; and where others are spare, as many such at once as overload the node."""
    yield upset
    node = survey.nodes[upset.node]
    needed = math.floor(node.servers * node.slack / node.capacity) + 1
    if 1 < needed <= node.servers:
        held = tail_sums(upset.frequency * upset.duration)
        chance = np.exp(np.minimum(special.xlogy(needed - 1, held) - special.gammaln(needed), 0.0))
        cause, duration = f"{upset.cause} that hold {needed} servers at once", upset.duration / math.sqrt(needed)
        yield Disturbance(cause, upset.node, upset.frequency * chance, duration, stopped=needed / node.servers)


def _mean_up(survey: Survey, breakdown: Breakdown) -> float:
    """On the clock, so with the time for which the up time stands still."""
    node = survey.nodes[breakdown.node]
    return breakdown.up.mean * (node.servers / node.busy if breakdown.when_busy else 1.0)


def _outages(survey: Survey, network: Network, station: Station, breakdown: Breakdown) -> Iterator[Disturbance]:
    name, node, (up, down) = station.name, survey.nodes[station.name], (breakdown.up, breakdown.down)
    rate = breakdown.copies / (_mean_up(survey, breakdown) + down.mean)
    for upset in survey.draws(f"outages of {breakdown.name}", name, rate, down):
        stopped: Floats | float = breakdown.share
        if station.repairers and breakdown.servers:  # meanwhile others fail, and wait for the repairer
            stopped = stopped - (1 - stopped) * np.expm1(-upset.duration / up.mean) / station.repairers
        elif station.repairers and down is not station.global_repair:  # they come back a few at a time
            upset = replace(upset, duration=upset.duration * max(node.busy / station.repairers, 1.0))
        count, jobs = len(station.servers) or int(node.servers), round(node.jobs)
        watching = [source for source in network.sources.values() if name in source.to and source.depends_on_node]
        left = count - 1 if breakdown.servers else 0
        inflow = sum(source.job_rate(left, jobs) - source.job_rate(count, jobs) for source in watching)
        upset = replace(upset, stopped=stopped, down=stopped, inflow=inflow, has_variable=True)
        yield from _and_together(survey, upset) if breakdown.copies > 1 else [upset]
    if up.exponential_rate is None:
        for upset in survey.draws(f"long up times of {breakdown.name}", name, rate, up):
            # Meanwhile the node lacks the backlog that outages usually add to it.
            backlog = node.arrivals * breakdown.share * down.mean * node.capacity / node.slack / max(node.jobs, 1e-300)
            inflow = -node.arrivals * min(rate * down.mean * (breakdown.share + backlog), 1.0)
            yield replace(upset, inflow=inflow, down=rate * down.mean * breakdown.share)


def _overlaps(
    survey: Survey, pool: list[Station], breakdowns: list[Breakdown], repairers: int | None
) -> Iterator[Disturbance]:
    """The number of broken servers as a birth-death process, in which those that are most often down go first."""
    copies = [each.copies for each in breakdowns]
    odds = np.repeat([each.down.mean / _mean_up(survey, each) for each in breakdowns], copies)
    if len(odds) < 2 or not (odds > 0).all():
        return
    order, broken = np.argsort(-odds), np.arange(1, len(odds) + 1)
    in_repair = np.minimum(broken, repairers or len(odds))
    shares = special.softmax(np.append(0.0, np.cumsum(np.log(tail_sums(odds[order]) / in_repair))))[1:]
    repair_rates = 1 / np.repeat([each.down.mean for each in breakdowns], copies)[order]
    rates, tails = shares * np.cumsum(repair_rates) * in_repair / broken, tail_sums(shares)
    levels = np.flatnonzero((broken > shares.argmax() + 1) & (rates * survey.time < OFTEN) & (shares > 1e-30))
    stopped = np.cumsum(np.repeat([each.share for each in breakdowns], copies)[order]) / len(pool)
    where = f"node {shown(pool[0].name)}" + " and those that share its work or its crew" * (len(pool) > 1)
    for level in levels[:: len(levels) // _MOST_LEVELS + 1]:
        cause, stay = f"times with {level + 1} servers down at {where}", tails[level] / rates[level]
        for station in pool:
            for upset in survey.exponential(cause, station.name, rates[level], stay):
                yield replace(upset, stopped=min(stopped[level], 1.0))
