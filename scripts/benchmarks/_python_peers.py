"""Run a network in Ciw and in salabim. Only the simulation itself is timed."""

import math
import random
from collections import Counter
from collections.abc import Iterator
from typing import Any

import ciw
import salabim

from benchmarks._measure import processor_clock
from benchmarks._peer import NotExpressibleError, Run, erlang_form
from queuecheck.model.features import Feature
from queuecheck.model.network import Network


def _ciw_time(time: object) -> Any:
    phases, rate = erlang_form(time)
    # Ciw's own Erlang walks through the phases, and is slower.
    return ciw.dists.Exponential(rate) if phases == 1 else ciw.dists.Gamma(phases, 1 / rate)


def run_ciw(network: Network, duration: float) -> Run:
    if network.features.has(Feature.BREAKDOWNS, Feature.CLOSED):
        raise NotExpressibleError("Ciw has no breakdowns and no closed classes")
    stations, names = list(network.stations.values()), network.class_names
    sources = {network.class_of(source): source for source in network.sources.values()}
    shared = [station.discipline == "processor-sharing" for station in stations]
    preempts = ["resume" if station.discipline == "preemptive" else False for station in stations]
    built = ciw.create_network(
        arrival_distributions={
            name: [_ciw_time(source.arrivals) if each.name in source.to else None for each in stations]
            for name, source in sources.items()
        },
        service_distributions={name: [_ciw_time(each.classes[name].service) for each in stations] for name in names},
        routing={
            name: [[float(each.classes[name].routing.get(to, 0)) for to in network.nodes] for each in stations]
            for name in names
        },
        # Under processor sharing Ciw's count of servers limits the jobs that share.
        number_of_servers=[
            math.inf if shares else len(each.servers) for each, shares in zip(stations, shared, strict=True)
        ],
        queue_capacities=[each.capacity - len(each.servers) if each.capacity else math.inf for each in stations],
        priority_classes=({name: rank for rank, name in enumerate(names)}, preempts),
    )
    ciw.seed(1)
    simulation = ciw.Simulation(built, node_class=[ciw.PSNode if shares else ciw.Node for shares in shared])
    start = processor_clock()
    simulation.simulate_until_max_time(duration)
    seconds, stays = processor_clock() - start, Counter[str]()
    records = simulation.get_all_records(only=["service"])
    for record in records:
        stays[stations[record.node - 1].name] += (record.exit_date - record.arrival_date) / duration
    return Run(len(records), seconds, stays)


def run_salabim(network: Network, duration: float) -> Run:
    """For nodes in series, with its monitors off."""
    if network.features.has(Feature.BREAKDOWNS, Feature.PREEMPTIVE, Feature.PROCESSOR_SHARING):
        raise NotExpressibleError("salabim has no breakdowns, resuming or sharing of its own")
    salabim.yieldless(False)
    env, stations, done = salabim.Environment(), list(network.stations.values()), Counter[str]()
    servers = [salabim.Resource(capacity=len(each.servers), monitor=False) for each in stations]
    places = [each.capacity and salabim.Resource(capacity=each.capacity, monitor=False) for each in stations]
    stays = Counter[str]()

    def draw(time: object) -> float:
        phases, rate = erlang_form(time)
        return random.expovariate(rate) if phases == 1 else random.gammavariate(phases, 1 / rate)

    class Job(salabim.Component):
        def process(self, job_class: str) -> Iterator[Any]:
            for index, station in enumerate(stations):
                own, arrived = station.classes[job_class], env.now()
                yield self.request((servers[index], 1, own.rank))
                yield self.hold(draw(own.service))
                if index + 1 < len(stations) and stations[index + 1].capacity:
                    yield self.request(places[index + 1])
                self.release(servers[index], *([places[index]] if station.capacity else []))
                done[station.name] += 1
                stays[station.name] += (env.now() - arrived) / duration

    for source in network.sources.values():
        salabim.ComponentGenerator(Job, iat=lambda time=source.arrivals: draw(time), job_class=network.class_of(source))
    start = processor_clock()
    env.run(till=duration)
    return Run(done.total(), processor_clock() - start, stays)
