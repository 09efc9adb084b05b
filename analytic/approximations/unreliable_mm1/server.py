"""The node of Chakka's networks: one exponential server that may break down, and an unlimited buffer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from queuecheck.analytic.approximations.decomposition.node_answers import Floats
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.station import Station


@dataclass(frozen=True)
class ExponentialServer:
    """All are rates. The server's phases are (operative, broken), or just the first if it never fails."""

    service: float
    leaving: float
    """The rate of the services after which the job does not come straight back.

    A job that does changes no queue length, so a self-loop is exactly a slower server.
    """
    failure: float
    idle_failure: float
    repair: float
    sharing: bool

    @classmethod
    def of(cls, station: Station) -> "ExponentialServer":
        """For a station that has no `obstacles`."""
        server, station_class = station.servers[0], next(iter(station.classes.values()))
        service = server.speed * _rate(station_class.service)
        failure = _rate(server.failure) + _rate(station.global_failure)
        return cls(
            service=service,
            leaving=service * (1 - station_class.routing.get(station.name, 0)),
            failure=failure,
            idle_failure=failure if station.fails == "always" else _rate(station.global_failure),
            repair=_rate(server.repair) + _rate(station.global_repair) if failure else 1.0,
            sharing=station.discipline == "processor-sharing" or station_class.pooled,
        )

    @property
    def phases(self) -> int:
        return 2 if self.failure else 1

    @property
    def busy_availability(self) -> float:
        """The share of time that it is operative while it has work."""
        return self.repair / (self.repair + self.failure)

    def switching(self, busy: bool) -> Floats:
        failure = self.failure if busy else self.idle_failure
        return np.array([[0, failure], [self.repair, 0]]) if self.failure else np.zeros((1, 1))

    def down_share(self, flow: float) -> float:
        """The share of time that it is broken when `flow` jobs pass per unit time, however they arrive."""
        serving = flow / self.leaving
        return (self.idle_failure + (self.failure - self.idle_failure) * serving) / (self.repair + self.idle_failure)

    def cycle(self, flow: float) -> float:
        """The mean time from one failure to the next."""
        return 1 / (self.repair * self.down_share(flow)) if self.failure else math.inf

    def made_reliable(self) -> "ExponentialServer":
        """A server that never fails and has the same capacity."""
        share = self.busy_availability
        return replace(self, service=share * self.service, leaving=share * self.leaving, failure=0, idle_failure=0)


def _rate(time: Distribution | None) -> float:
    return (time.exponential_rate or 0.0) if time else 0.0


def obstacles(station: Station) -> Iterator[str]:
    """What keeps a station from being an unreliable M/M/1 queue, in words that follow its name."""
    if len(station.servers) != 1:
        yield f"has {len(station.servers) or 'unlimited'} servers"
        return
    server, station_classes = station.servers[0], station.classes.values()
    times: list[tuple[str, Distribution | None]] = [
        ("service", station_class.service) for station_class in station_classes
    ]
    if station.can_fail:
        times += [("failure", server.failure), ("repair", server.repair)]
        times += [("global_failure", station.global_failure), ("global_repair", station.global_repair)]
        if station.interrupted in ("restart", "lost"):
            yield f'has interrupted = "{station.interrupted}"'
    yield from (f"has a {key} time that is not exponential" for key, time in times if time and not _rate(time))
    if any(station.room_for(job_class) is not None for job_class in station.classes):
        yield "has a capacity"
    if any(station_class.early_drop for station_class in station_classes):
        yield "has early_drop"
    if max(station.service_batch) > 1:
        yield "has a service_batch"
    if any(station_class.rank for station_class in station_classes):
        yield "serves by priority"
    if (
        len(
            {
                (_rate(station_class.service), station_class.routing.get(station.name, 0))
                for station_class in station_classes
            }
        )
        > 1
    ):
        yield "has classes that differ in their service time or self-loop"
