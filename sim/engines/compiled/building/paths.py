"""Which kernels serve each node, and which station classes can hold up which."""

from collections.abc import Iterator

from queuecheck.model.arrivals import RateByJobs, RateByOperative, Saturated
from queuecheck.model.components.routing import Target
from queuecheck.model.features import Feature
from queuecheck.model.network import Network
from queuecheck.model.station import Station
from queuecheck.sim.engines.compiled.records.codes import Path
from queuecheck.sim.engines.compiled.support import FAST_QUEUE_SUPPORT, FAST_SHARING_SUPPORT


def blocking_links(model: Network) -> Iterator[tuple[Target, Target]]:
    """Each station class with one at another node whose lack of room blocks it."""
    for name, station in model.stations.items():
        for job_class, own in station.classes.items() if station.role != "router" else ():
            for to in model.destinations([*own.route.shares, *own.tasks]):
                if to.node != name and model.stations[to.node].blocks(to.job_class):
                    yield Target(name, job_class), to


def blocks_before(model: Network, held: Target, to: Target) -> bool:
    return model.stations[to.node].when_full == "block-before" and model.stations[held.node].role != "fork"


def choose_paths(model: Network, links: list[tuple[Target, Target]]) -> dict[str, Path]:
    """A fast path starts a job at once. That is right only where nothing later in the same event could change it."""
    watching = RateByJobs | RateByOperative | Saturated
    watched = {to for source in model.sources.values() if isinstance(source.arrivals, watching) for to in source.to}
    feeders = {held.node for held, to in links if blocks_before(model, held, to)}
    held_up, awaited = {held.node for held, _ in links}, {to.node for _, to in links}
    crowds = model.features.has(Feature.SERVICE_BATCH, Feature.BULK, Feature.FORK_JOIN, Feature.LOST_ROUTING)

    def path(name: str, station: Station) -> Path:
        if name in watched or name in feeders:
            return Path.GENERAL
        if station.unlimited_servers or station.discipline == "processor-sharing":
            fast = FAST_SHARING_SUPPORT.covers(model, name) and name not in held_up and not station.can_fail
            return Path.FAST_SHARING if fast or station.role == "router" else Path.GENERAL
        ranked = any(own.rank for own in station.classes.values())
        fast = FAST_QUEUE_SUPPORT.covers(model, name) and not (ranked and (crowds or name in awaited))
        return Path.FAST_QUEUE if fast and (len(station.servers) == 1 or _interchangeable(station)) else Path.GENERAL

    return {name: path(name, station) for name, station in model.stations.items()}


def _interchangeable(station: Station) -> bool:
    """Whether it never matters which server has which job. Completions that tie would go by server, not by job."""
    untied = all(own.service.atoms is None for own in station.classes.values())
    return untied and not station.can_fail and not station.can_preempt
