"""A model as a template in memory, of which each replication is a seeded copy."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache

from queuecheck.model.arrays import Integers
from queuecheck.model.components.routing import Target
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.sim.engines.clock import Clock
from queuecheck.sim.engines.compiled.building.draft import Draft
from queuecheck.sim.engines.compiled.building.nodes import write_node
from queuecheck.sim.engines.compiled.building.paths import blocking_links, blocks_before, choose_paths
from queuecheck.sim.engines.compiled.building.randomness import seed_generators, write_options, write_phases
from queuecheck.sim.engines.compiled.building.servers import write_crews
from queuecheck.sim.engines.compiled.building.sources import write_sources
from queuecheck.sim.engines.compiled.records.codes import UNLIMITED, Has
from queuecheck.sim.engines.compiled.records.memory import Memory
from queuecheck.sim.engines.compiled.records.state import StationClass
from queuecheck.sim.engines.replication import MOST_JOBS
from queuecheck.sim.engines.tallies import Layout


@dataclass(frozen=True)
class Outline:
    """What a running replication must know of its model."""

    layout: Layout
    clock: Clock
    needs: Has
    at_start: int
    """The jobs at time 0."""
    reserve: int
    """The most job records that one event can take."""
    visits: int
    """The most visits that one event can end for each job."""


@dataclass(frozen=True)
class Template:
    model: Model
    outline: Outline
    memory: Memory
    """It starts with the `Net`."""
    generators: Integers

    def seeded(self, seed: int, number: int) -> Memory:
        memory = self.memory.copy()
        seed_generators(memory, self.generators, seed, number)
        return memory


_latest: list[Template] = []


def template_of(model: Model) -> Template:
    """The last one is kept, since a run may open thousands of replications."""
    for template in _latest[:]:
        if template.model is model:
            return template
    draft = Draft(model)
    sizes = _write_slotted(draft, model) if isinstance(model, SlottedQueue) else _write_network(draft, model)
    draft.write_calendar()
    draft.need(Has.GENERAL_TIMES, not draft.random.only_exponential)
    template = Template(
        model, Outline(draft.layout, draft.clock, draft.needs, *sizes), draft.memory, draft.random.places
    )
    _latest[:] = [template]
    return template


def _write_slotted(draft: Draft, model: SlottedQueue) -> tuple[int, int, int]:
    net, matrices = draft.net, model.arrivals.matrices()
    node, source, queue = net.nodes[0], net.sources[0], net.station_classes[0]
    draft.need(Has.SLOTTED | Has.GENERAL_SOURCES | Has.ADMISSION)
    node.operative.level = node.working.level = net.slot_servers = model.node.servers
    node.capacity, node.whole_batches = model.capacity or UNLIMITED, model.node.admission == "whole"
    node.classes.share(net.station_classes)
    queue.guarded, queue.line, source.entry = model.capacity is not None, queue.waiting, net.entry_classes[0]
    write_phases(source.phases, matrices, 1.0)
    write_options(source.first_phase, model.arrivals.phase_shares())
    draft.random.label(source.interarrival.sampler.generator, "arrival", *model.sources)
    return 0, max(matrices), 2


def _write_network(draft: Draft, model: Network) -> tuple[int, int, int]:
    links, stations, first = list(blocking_links(model)), model.stations.values(), 0
    for name, path in choose_paths(model, links).items():
        node, count = draft.nodes[name], len(model.stations[name].classes)
        node.path = path
        node.classes.share(draft.net.station_classes, first, count)
        first += count
    for station in stations:
        write_node(draft, draft.nodes[station.name], station)
    write_crews(draft, stations)
    write_sources(draft, model)
    _link_blocking(draft, model, links)
    reroutes = sum(bool(own.lost_route.shares) for station in stations for own in station.classes.values())
    visits = (2 + reroutes) * (1 + _deepest_routers(model))
    return sum(model.initial_jobs.values()), _reserve(model), visits


def _link_blocking(draft: Draft, model: Network, links: list[tuple[Target, Target]]) -> None:
    draft.need(Has.BLOCKING, links)
    feeders: dict[Target, list[StationClass]] = defaultdict(list)
    for held, to in links:
        draft.nodes[to.node].blocks = True
        if blocks_before(model, held, to):
            draft.nodes[held.node].is_feeder = draft.nodes[to.node].has_feeders = True
            feeders[to].append(draft.station_classes[held])
    for to, station_classes in feeders.items():
        draft.station_classes[to].feeders.fill(station_classes)


def _reserve(model: Network) -> int:
    needed = max((source.largest_batch for source in model.sources.values()), default=0)
    saturated = {to for source in model.sources.values() if source.is_saturated for to in source.to}
    for name, station in model.stations.items():
        servers, classes = len(station.servers), station.classes.values()
        needed += max((sum(own.tasks.values()) + 1 for own in classes if own.tasks), default=0)
        needed += servers * len(classes) * bool(station.bulk)
        if name in saturated:
            most = (station.bulk.limit or UNLIMITED) if station.bulk else 1
            needed += min(servers * most, max(station.room_for(each) or UNLIMITED for each in station.classes))
    if needed > 2 * MOST_JOBS:
        raise UnsupportedError(
            f"one event could bring {needed:,} jobs or tasks, more than a run can hold; use smaller forks or bulks"
        )
    return needed


def _deepest_routers(model: Network) -> int:
    """The most routers on one way. A job keeps their choices as the digits of one word."""

    @cache
    def ahead(target: Target) -> tuple[int, int]:
        station = model.stations[target.node]
        if station.role != "router":
            return 0, 1
        route = station.classes[target.job_class].route
        depths, ways = zip((0, 1), *map(ahead, route.shares), strict=True)
        return 1 + max(depths), (len(route.shares) + bool(route.exit_probability)) * max(ways)

    routers = [Target(name, each) for name, station in model.stations.items() for each in station.classes]
    # From the last listed, which keeps the recursion shallow along a chain.
    depths, ways = zip(*map(ahead, reversed(routers)), strict=True)
    if max(ways) > UNLIMITED:
        raise UnsupportedError("the compiled engine cannot follow so many routers in a row; use the engine simpy")
    return int(max(depths))
