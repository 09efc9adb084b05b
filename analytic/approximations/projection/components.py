"""A network as a list of small Markov chains, its components, that hand batches of jobs to each other."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import brentq

from queuecheck.analytic.approximations.decomposition.solving_order import solving_order
from queuecheck.analytic.approximations.projection.galerkin import Route
from queuecheck.analytic.approximations.unreliable_mm1.network import arrival_process, require_traffic
from queuecheck.analytic.arrival_process import off_diagonal
from queuecheck.analytic.chains import stationary_vector
from queuecheck.model.arrays import Floats
from queuecheck.model.batches import SINGLE
from queuecheck.model.distributions.base import Distribution, Phases
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

MOST_PHASES = 16
MOST_SERVERS = 100
MOST_COMPONENTS = 200
_UNKNOWN_TAIL = 30.0


@dataclass(frozen=True, eq=False)
class Component:
    """A node, whose state is its jobs and a phase, or a source that is not Poisson, which has only a phase."""

    switching: Floats
    """By the jobs present up to the number of servers, the rates from phase to phase with no job sent."""
    completing: Floats
    """The same for the changes that end a service, or bring a source's batch."""
    operative: Floats
    """The operative servers in each phase."""
    capacity: float = 0
    whole_batches: bool = False
    self_loop: float = 0.0
    poisson: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    """The rate of the batches from Poisson sources, by their kind."""

    @property
    def servers(self) -> int:
        return len(self.switching) - 1

    @cached_property
    def busy_shares(self) -> Floats:
        """The shares of the phases while there is always work."""
        return stationary_vector(off_diagonal(self.switching[-1] + self.completing[-1]))

    @property
    def busy_rate(self) -> float:
        return float(self.busy_shares @ self.completing[-1].sum(axis=1))

    def busy_generator(self, mark: float = 1.0) -> Floats:
        """The generator of the phases while there is always work, with each completion's rate times `mark`."""
        switching, completing = self.switching[-1], self.completing[-1]
        return np.asarray(switching + mark * completing - np.diag((switching + completing).sum(axis=1)))

    def growth(self, mark: float) -> float:
        """The rate at which E[mark ** completions] grows with time."""
        return float(np.linalg.eigvals(self.busy_generator(mark)).real.max())

    def admitted(self, jobs: Floats, size: int) -> Floats:
        """How many of a batch get in."""
        room = self.capacity - jobs
        return np.where(room >= size, size, 0.0 if self.whole_batches else room)


class Components:
    """The nodes that jobs reach come first, in the order listed."""

    def __init__(self, network: Network) -> None:
        self.stations = [station for station in network.stations.values() if station.classes]
        modulated = [source for source in network.sources.values() if not source.is_poisson]
        if (count := len(self.stations) + len(modulated)) > MOST_COMPONENTS:
            raise UnsupportedError(f"it takes {MOST_COMPONENTS} nodes and modulated sources, and there are {count:,}")
        if len({job_class for station in self.stations for job_class in station.classes}) > 1:
            raise UnsupportedError("it takes only one class of job")
        self.all = [_node(station) for station in self.stations]
        self.kinds: list[Mapping[int, float]] = [SINGLE]
        """The different tables of size = probability."""
        self.routes: list[Route] = []
        numbers = {station.name: number for number, station in enumerate(self.stations)}
        self.offered = list(map(self._offered(network).__getitem__, numbers))
        """The visits to each node per unit time if no job were lost."""
        for number, station in enumerate(self.stations):
            (routing,) = (station_class.routing for station_class in station.classes.values())
            self.routes += [Route(number, numbers[to], share) for to, share in routing.items() if to != station.name]
        for name, source in network.sources.items():
            if source.batch_sizes() not in self.kinds:
                self.kinds.append(source.batch_sizes())
            kind, (switching, arriving) = self.kinds.index(source.batch_sizes()), arrival_process(source)
            if source.is_poisson:
                for to, share in source.to.items():
                    self.all[numbers[to]].poisson[kind] += share * source.batch_rate()
            else:
                _require_few_phases(len(switching), "sources", name)
                self.routes += [Route(len(self.all), numbers[to], share, kind) for to, share in source.to.items()]
                self.all.append(Component(switching[None], arriving[None], np.zeros(len(switching))))
        self.routes_to = [[route for route in self.routes if route.receiver == node] for node in numbers.values()]
        names = list(numbers)
        feeders = {
            name: [names[route.sender] for route in routes if route.sender < len(names)]
            for name, routes in zip(names, self.routes_to, strict=True)
        }
        self.order = [
            *range(len(names), len(self.all)),
            *(numbers[n] for group in solving_order(feeders) for n in group),
        ]
        """The components along the flow."""

    @staticmethod
    def _offered(network: Network) -> dict[str, float]:
        rates = {name: rate for (name, _), rate in offered_rates(network).items()}
        for name, rate in rates.items():
            require_traffic(name, {"": rate})
        return rates

    def tail_lengths(self) -> Floats:
        """For each node, a first guess at the number of jobs over which the tail of its queue falls by a factor e.

        A weight whose tail is too short ruins the answer, so a node also inherits the backlogs of its feeders.
        """
        lengths = np.array([self._own_tail(node) for node in range(len(self.stations))])
        routes = [route for route in self.routes if route.sender < len(lengths)]
        for _ in range(min(len(lengths), 12)):
            for sender, receiver, share, _ in routes:
                lengths[receiver] = max(lengths[receiver], share * lengths[sender] / 2)
        return np.asarray(np.minimum(lengths, [2 * node.capacity for node in self.all[: len(lengths)]]))

    def _own_tail(self, number: int) -> float:
        """In isolation, with Poisson arrivals from other nodes: where the log moment generating functions cancel."""
        node, routes = self.all[number], self.routes_to[number]
        sources = [route for route in routes if route.sender >= len(self.stations)]
        routed = sum(
            route.share * min(self.offered[route.sender], self.all[route.sender].busy_rate)
            for route in routes
            if route not in sources
        )

        def excess(log_length: float) -> float:
            decay = math.exp(-log_length)
            gains = [sum(p * math.expm1(min(decay * size, 50)) for size, p in kind.items()) for kind in self.kinds]
            poisson = routed * gains[0] + sum(rate * gains[kind] for kind, rate in node.poisson.items())
            modulated = sum(self.all[sender].growth(1 + share * gains[kind]) for sender, _, share, kind in sources)
            return poisson + modulated + node.growth(1 + (1 - node.self_loop) * math.expm1(-decay))

        longest = math.log(1e8)
        if excess(longest) >= 0:
            # Losses upstream may yet keep it stable, which the solution will show.
            return node.capacity if node.capacity < math.inf else _UNKNOWN_TAIL
        return math.exp(brentq(excess, 0, longest, xtol=0.01)) if excess(0) > 0 else 1.0


def _require_few_phases(phases: int, *place: str) -> None:
    if phases > MOST_PHASES:
        raise UnsupportedError(f"{path(*place)} has {phases:,} phases, over the limit of {MOST_PHASES}")


def _phases(time: Distribution, station: Station) -> Phases:
    phases = time.phase_type()
    if not phases:
        raise UnsupportedError(f"{path('nodes', station.name)} has a time with more than {MOST_PHASES} phases")
    return phases


def _node(station: Station) -> Component:
    """A phase is the repair phase of each broken server, and the phase of the present or next service."""
    (station_class,), count, server = station.classes.values(), len(station.servers), station.servers[0]
    place, service = path("nodes", station.name), _phases(station_class.service, station)
    repair = _phases(server.repair, station) if server.failure and server.repair else None
    stages, repair_stages = len(service.initial), len(repair.initial) if repair else 0
    if count > MOST_SERVERS:
        raise UnsupportedError(f"{place} has {count:,} servers, over the limit of {MOST_SERVERS}")
    if count > 1 and stages > 1:
        raise UnsupportedError(f"it takes several servers only with exponential service ({place})")
    if station.repairers and repair_stages > 1:
        raise UnsupportedError(f"it takes fewer repairers than servers only with exponential repairs ({place})")
    _require_few_phases(stages * math.comb(count + repair_stages, count), "nodes", station.name)
    states = [each for down in range(count + 1) for each in combinations_with_replacement(range(repair_stages), down)]
    operative = count - np.array([len(state) for state in states], float)
    breaking, repairing = _breakdowns(states, repair, station.repairers or count)
    breaking *= (server.failure.exponential_rate or 0.0) if server.failure else 0.0
    same = np.eye(stages)
    after_failure = np.outer(np.ones(stages), service.initial) if station.interrupted == "resample" else same
    switching, completing = [], []
    for jobs in range(count + 1):
        serving = np.diag(np.minimum(operative, jobs))
        wearing = serving if station.fails == "busy" else np.diag(operative)
        progress = np.kron(server.speed * serving, off_diagonal(service.generator))
        switching.append(progress + np.kron(wearing @ breaking, after_failure) + np.kron(repairing, same))
        completing.append(np.kron(server.speed * serving, np.outer(service.exit_rates, service.initial)))
    return Component(
        np.array(switching),
        np.array(completing),
        np.repeat(operative, stages),
        station.capacity or math.inf,
        station.admission == "whole",
        station_class.routing.get(station.name, 0.0),
    )


def _breakdowns(states: list[tuple[int, ...]], repair: Phases | None, repairers: int) -> tuple[Floats, Floats]:
    """From state to state: the probabilities when a server fails, and the rates of the repairs."""
    breaking, repairing = np.zeros((2, len(states), len(states)))
    if not repair:
        return breaking, repairing
    numbers, moves = {state: number for number, state in enumerate(states)}, off_diagonal(repair.generator)
    for number, state in enumerate(states):
        for phase, chance in enumerate(repair.initial):
            if (broken := tuple(sorted((*state, phase)))) in numbers:
                breaking[number, numbers[broken]] += chance
        for position, phase in enumerate(state[:repairers]):
            others = state[:position] + state[position + 1 :]
            repairing[number, numbers[others]] += repair.exit_rates[phase]
            for following in np.flatnonzero(moves[phase]):
                repairing[number, numbers[tuple(sorted((*others, int(following))))]] += moves[phase, following]
    return breaking, repairing
