"""The keys of a network and what follows from them, before the checks that span several keys."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Literal

from pydantic import AfterValidator

from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.document import Document
from queuecheck.model.graphs import reachable
from queuecheck.model.node import Node
from queuecheck.model.source import JobClass, Source
from queuecheck.model.spec.fields import ALL, FROZEN, KEYWORD, FrozenDict, Name
from queuecheck.model.station import Station, resolve


def _not_empty(table: Mapping[str, object]) -> Mapping[str, object]:
    if not table:
        raise ValueError("the table is empty; define at least one")
    return table


class Topology(Document):
    kind: Annotated[Literal["network"], KEYWORD] = "network"
    classes: Annotated[Mapping[Name, JobClass], FROZEN] = FrozenDict()
    """Kinds of job. With none, there is one."""
    sources: Annotated[Mapping[Name, Source], AfterValidator(_not_empty), FROZEN]
    nodes: Annotated[Mapping[Name, Node], AfterValidator(_not_empty), FROZEN]

    @property
    def class_names(self) -> tuple[str, ...]:
        """The classes in the order listed. The only class of a model that lists none is named `all`."""
        return tuple(self.classes) or (ALL,)

    def class_of(self, source: Source) -> str:
        return source.job_class or self.class_names[0]

    @cached_property
    def priorities_at(self) -> Mapping[str, Mapping[str, float]]:
        """For each node, the priority of each class that can come there."""
        found: dict[str, dict[str, float]] = {name: {} for name in self.nodes}
        for job_class in self.class_names:
            entries = [to for source in self.sources.values() if self.class_of(source) == job_class for to in source.to]
            routes = {name: node.routing_of(job_class) for name, node in self.nodes.items()}
            for name in reachable(entries, routes.__getitem__):
                found[name][job_class] = self.classes[job_class].priority if self.classes else 0
        return found

    @cached_property
    def stations(self) -> Mapping[str, Station]:
        """The nodes in the order listed, with their defaults filled in."""
        return FrozenDict({name: resolve(name, node, self.priorities_at[name]) for name, node in self.nodes.items()})

    @property
    def scripted(self) -> bool:
        """Whether arrivals or outages are tied to the clock, so that there is no steady state."""
        return any(node.outages for node in self.nodes.values()) or any(
            isinstance(source.arrivals, ScriptedArrivals) for source in self.sources.values()
        )

    def distributions(self) -> Iterator[Distribution]:
        """Every distribution that a run can draw from."""
        times: list[object] = [source.arrivals for source in self.sources.values()]
        for station in self.stations.values():
            times += [station_class.service for station_class in station.classes.values()]
            times += [station.global_failure, station.global_repair]
            for server in station.servers[:1] if station.identical_servers else station.servers:
                times += [server.failure, server.repair]
        return (time for time in times if isinstance(time, Distribution))
