"""Slower servers that never fail, in place of those that do (Chakka 1995, section 8.3)."""

import math
from dataclasses import dataclass, replace

from queuecheck.analytic.approximations.decomposition.node_answers import NodeAnswer
from queuecheck.analytic.approximations.poisson.fitted_node import FittedNode, isolated_network
from queuecheck.analytic.approximations.poisson.sources import exponential, renewal_source
from queuecheck.analytic.totals import Tally
from queuecheck.model.components.servers import Server
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.flows.capacity import operative_shares
from queuecheck.model.network import Network
from queuecheck.model.node import Node
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.spec.fields import ALL, FrozenDict
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

_FLOOD = 1e10  # arrivals this much faster than all service leave no server idle


@dataclass(frozen=True)
class Slowdown:
    station: Station
    node: Node
    """The node with the slower servers."""
    operative: float
    """The mean share of the real servers that are operative while all have work."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, station: Station, node: Node) -> "Slowdown":
        _require_work_kept(station)
        if shares := _separate_shares(station):
            return cls(station, _slowed(station, node, shares), math.fsum(shares) / len(shares))
        if (by_count := operative_shares(station)) is not None:
            share = float(by_count @ range(len(by_count))) / len(station.servers)
            return cls(station, _slowed(station, node, [share] * len(station.servers)), share)
        return cls._by_flooding(station, node)

    @classmethod
    def _by_flooding(cls, station: Station, node: Node) -> "Slowdown":
        """Servers that share repairers or outages all slow down alike, to the work that they do when never idle."""
        name, count, speed = station.name, len(station.servers), math.fsum(s.speed for s in station.servers)
        kept = ("servers", "failure", "repair", "global_failure", "global_repair", "repairers", "repair_order")
        flooded = Node.model_construct(
            service=exponential(1 / speed),
            capacity=1 if station.identical_servers else count,
            **{key: getattr(node, key) for key in kept},
        )

        def alone(form: Node, _: object) -> Network:
            return isolated_network(name, form, [renewal_source(name, None, {1: _FLOOD})], {})

        fitted = FittedNode(name, flooded, [], alone)
        values = fitted.solve(alone, ("throughput", "availability"), "auto")[0].values
        operative = values[Quantity(name, ALL, "availability")]
        share = operative if station.identical_servers else values[Quantity(name, ALL, "throughput")]
        return cls(station, _slowed(station, node, [share] * count), operative, fitted.notes)

    def for_real_servers(self, answer: NodeAnswer) -> NodeAnswer:
        """A slow server stands for a real one that serves for a share of the time, and is down for the rest."""
        station, availability = self.station, self.operative
        if station.fails == "busy" and station.servers and any(server.failure for server in station.servers):
            busy = math.fsum(answer.tallies[Tally.BUSY]) / len(station.servers)
            availability = math.nan if station.global_failure else 1 - busy * (1 - self.operative)
        return replace(answer.worked_for(self.operative), availability=availability)


def _require_work_kept(station: Station) -> None:
    memoryless = all(station_class.service.exponential_rate for station_class in station.classes.values())
    if station.interrupted == "resample" and not memoryless:
        raise UnsupportedError(
            f'{path("nodes", station.name)} has interrupted = "{station.interrupted}", and a slower server can stand '
            "only for one whose failures lose no work"
        )


def _separate_shares(station: Station) -> list[float] | None:
    """Each server's share of operative time, if that follows from two means; one entry if they are unlimited."""

    def share(up: Distribution | None, down: Distribution | None) -> float:
        if not up or not down:
            return 1.0
        if not math.isfinite(up.mean + down.mean):
            raise UnsupportedError(f"{path('nodes', station.name)} has an up time or a repair time of unknown mean")
        return up.mean / (up.mean + down.mean)

    if not station.global_failure and not station.global_repair and not station.repairers:
        return [share(server.failure, server.repair) for server in station.servers]
    if not any(server.failure or server.repair for server in station.servers):
        return [share(station.global_failure, station.global_repair)] * max(1, len(station.servers))
    return None


def _slowed(station: Station, node: Node, shares: list[float]) -> Node:
    changes: dict[str, object] = dict.fromkeys(("failure", "repair", "global_failure", "global_repair"))
    changes |= {"repairers": "unlimited", "repair_order": "fcfs", "fails": "always", "interrupted": "resume"}
    if station.servers:
        speeds = [server.speed * share for server, share in zip(station.servers, shares, strict=True)]
        by_speed = {speed: Server.model_construct(speed=speed) for speed in set(speeds)}
        return node.model_copy(update=changes | {"servers": tuple(by_speed[speed] for speed in speeds)})
    # Unlimited servers have no speed, so the service takes longer instead.
    if not all(station_class.service.exponential_rate for station_class in station.classes.values()):
        raise UnsupportedError(
            f"{path('nodes', station.name)} has unlimited servers, which can be slowed only if service is exponential"
        )
    slowed = {
        job_class: exponential(shares[0] / station_class.service.mean)
        for job_class, station_class in station.classes.items()
    }
    if isinstance(node.service, Distribution):
        changes["service"] = exponential(shares[0] / node.service.mean)
    classes = {k: spec.model_copy(update={"service": slowed[k]}) for k, spec in node.classes.items() if k in slowed}
    return node.model_copy(update=changes | {"classes": FrozenDict(classes)})
