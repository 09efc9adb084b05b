"""The node of Chakka's networks: one exponential server that may break down, and an unlimited buffer."""

import math
from dataclasses import dataclass, replace

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.features import Feature, Support
from queuecheck.model.station import Station

SUPPORT = Support(
    *(Feature.ROUTING, Feature.SERVER_SPEEDS, Feature.PROCESSOR_SHARING, Feature.POOLED, Feature.BREAKDOWNS),
    *(Feature.FAILS_WHEN_BUSY, Feature.GLOBAL_BREAKDOWNS, Feature.INTERRUPTED_RESAMPLE),
    *(Feature.LCFS, Feature.RANDOM_ORDER),
)
"""Among the node's own keys."""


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
        """For a station that is within `SUPPORT`, and `serves_classes_alike`."""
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


def serves_classes_alike(station: Station) -> bool:
    return len({(_rate(each.service), each.routing.get(station.name, 0)) for each in station.classes.values()}) == 1
