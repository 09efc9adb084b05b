"""A network of unreliable M/M/1 nodes, as the methods that follow bursts from node to node see it."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from queuecheck.analytic.approximations.decomposition.node_answers import NodeAnswer
from queuecheck.analytic.approximations.decomposition.solving_order import solving_order
from queuecheck.analytic.approximations.unreliable_mm1.answer import mm1_answer
from queuecheck.analytic.approximations.unreliable_mm1.queue import SteadyState
from queuecheck.analytic.approximations.unreliable_mm1.server import (
    SUPPORT as NODE_SUPPORT,
    ExponentialServer,
    serves_classes_alike,
)
from queuecheck.analytic.arrival_process import MarkovianArrivalProcess
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature, Support
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.source import Source
from queuecheck.model.spec.spelling import shown
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

SUPPORT = NODE_SUPPORT | Support(Feature.CLASSES, Feature.PHASE_TYPE_ARRIVALS, Feature.MMPP, Feature.MAP)
MOST_PHASES = 1024
# Solving a node costs the cube of its phases. The whole may cost as much as this many nodes of the most phases.
_MOST_WORK = 4 * MOST_PHASES**3
_USUAL_SWEEPS = 12
_LEAST_FLOW = 1e-80  # the cube of the time between jobs must stay finite


@dataclass
class MM1Node:
    server: ExponentialServer
    flows: dict[str, float]
    """Jobs per unit time by class, self-loops left out."""
    outside: dict[str, float]
    """The part of them that comes from sources."""
    sources: dict[str, float] = field(default_factory=dict)
    """The share of each source's jobs that comes here."""
    feeders: dict[str, float] = field(default_factory=dict)
    """The share of each other node's departures that comes here."""

    @cached_property
    def flow(self) -> float:
        return math.fsum(self.flows.values())


class MM1Network:
    """The nodes that jobs reach, with their classes pooled."""

    def __init__(self, network: Network) -> None:
        self.network = network
        stations = {name: station for name, station in network.stations.items() if station.classes}
        servers = {name: required_server(station) for name, station in stations.items()}
        self.arrivals = {name: arrival_process(source) for name, source in network.sources.items()}
        visits = offered_rates(network)
        self.nodes = {}
        for name, server in servers.items():
            flows = {each: visits[name, each] * server.leaving / server.service for each in stations[name].classes}
            require_traffic(name, flows)
            self.nodes[name] = MM1Node(server, flows, dict.fromkeys(flows, 0.0))
        for name, source in network.sources.items():
            for to, share in source.to.items():
                self.nodes[to].sources[name] = share
                self.nodes[to].outside[network.class_of(source)] += share * source.job_rate()
        for name, station in stations.items():
            onward: dict[str, float] = defaultdict(float)
            for job_class, station_class in station.classes.items():
                for to, share in station_class.routing.items():
                    onward[to] += share * visits[name, job_class]
            for to in onward.keys() - {name}:
                self.nodes[to].feeders[name] = onward[to] / self.nodes[name].flow

    @cached_property
    def groups(self) -> list[list[str]]:
        return solving_order({name: node.feeders for name, node in self.nodes.items()})

    @property
    def notes(self) -> list[str]:
        if all(len(node.flows) == 1 for node in self.nodes.values()):
            return []
        return [
            "Classes are pooled: every job at a node is of a class with the probability of that class's flow there."
        ]

    def answer_at(self, name: str, state: SteadyState) -> NodeAnswer:
        return mm1_answer(self.network.stations[name], state, self.nodes[name].flows, self.nodes[name].outside)

    def require_affordable(self, phases: Mapping[str, int], cause: str) -> None:
        """Refuse a network whose nodes have so many `phases` that solving them would take many minutes."""
        worst = max(phases, key=phases.__getitem__)
        count = f"{phases[worst]:,}" if phases[worst] < 10**9 else f"about 2^{phases[worst].bit_length() - 1}"
        needs = f"{path('nodes', worst)} needs {count} phases for {cause}"
        if phases[worst] > MOST_PHASES:
            raise UnsupportedError(f"{needs}, over the limit of {MOST_PHASES:,}")
        work = sum(
            phases[name] ** 3 * (_USUAL_SWEEPS if len(group) > 1 else 1) for group in self.groups for name in group
        )
        if work > _MOST_WORK:
            raise UnsupportedError(
                f"{needs}, and all the nodes together are {work / _MOST_WORK:.2g} times the limit of work"
            )


def require_traffic(name: str, flows: Mapping[str, float]) -> None:
    if min(flows.values(), default=1) < _LEAST_FLOW:
        jobs = "jobs" if len(flows) == 1 else f"jobs of class {shown(min(flows, key=flows.__getitem__))}"
        raise UnsupportedError(
            f"fewer than {_LEAST_FLOW:g} {jobs} come to {path('nodes', name)} per unit time, too few to compute with"
        )


def required_server(station: Station) -> ExponentialServer:
    if not serves_classes_alike(station):
        raise UnsupportedError(
            f"it does not take classes that differ in their service time or self-loop ({path('nodes', station.name)})"
        )
    return ExponentialServer.of(station)


def arrival_process(source: Source) -> MarkovianArrivalProcess:
    process = MarkovianArrivalProcess.of(source)
    assert process, "the source is within SUPPORT"
    return process
