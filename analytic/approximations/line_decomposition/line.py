"""A network read as a production line."""

import math
from dataclasses import dataclass

import numpy as np

from queuecheck.analytic.approximations.poisson.sources import scv_of
from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path
from queuecheck.model.station import Station

MOST_MACHINES = 100
_MODE_RATIO = 3
_MOST_MODES = 5


@dataclass(frozen=True)
class Machine:
    """One server, or the source of a line that is fed."""

    service: float
    """The mean time for a job."""
    scv: float
    failure: float = 0.0
    """A rate."""
    repair: float = 0.0
    """The mean time."""
    outage: float = 0.0
    """The mean of what is left of a repair at a random moment in it. This is what empties and fills the buffers."""
    fails_when_idle: bool = False

    @classmethod
    def of(cls, station: Station) -> "Machine":
        (station_class,), (server,) = station.classes.values(), station.servers
        service = station_class.service
        times = service.mean / server.speed, max(scv_of(service, "service"), 0.0)
        if not server.failure or not server.repair:
            return cls(*times)
        if station.interrupted == "resample" and not service.exponential_rate:
            raise UnsupportedError(f"it takes a new service time only if exponential ({path('nodes', station.name)})")
        outage = server.repair.mean * (1 + scv_of(server.repair, "repair")) / 2
        return cls(*times, 1 / server.failure.mean, server.repair.mean, outage, station.fails == "always")


@dataclass(frozen=True)
class Buffer:
    """The room between two machines."""

    capacity: float
    """Of the node, the job in service included."""
    holds_finished: bool
    """Whether the machine before it can finish one more job when it is full."""


class Line:
    """The machines in the order of the flow. Buffer i is between machine i and machine i + 1."""

    def __init__(self, network: Network) -> None:
        (source, *others), visited = network.sources.values(), [s for s in network.stations.values() if s.classes]
        if others or len(source.to) > 1:
            raise UnsupportedError("it takes one source, which feeds one node")
        if len(visited) > MOST_MACHINES:
            raise UnsupportedError(f"it takes {MOST_MACHINES} machines, and there are {len(visited):,}")
        self.stations: list[Station] = []
        onward = dict(source.to)
        while onward and len(self.stations) < len(visited):
            self.stations.append(station := network.stations[next(iter(onward))])
            (station_class,) = station.classes.values()
            if (onward := dict(station_class.routing)) and list(onward.values()) != [1]:
                raise UnsupportedError(
                    f"it takes only nodes in series, and {path('nodes', station.name)} splits its jobs"
                )
        for station in self.stations[1:]:
            if station.capacity and station.when_full == "lose":
                raise UnsupportedError(f"it takes loss only at the first node, not at {path('nodes', station.name)}")
        self.fed = not source.is_saturated
        if self.fed and not any(station.capacity for station in self.stations[1:]):
            raise UnsupportedError("it is for lines with blocking or a saturated source, and this has neither")
        self.machines = [Machine.of(station) for station in self.stations]
        self.buffers = [Buffer(s.capacity or math.inf, s.when_full == "block-after") for s in self.stations[1:]]
        if self.fed:
            arrivals = source.arrivals
            assert isinstance(arrivals, Distribution), "other arrivals are not supported"
            self.machines.insert(0, Machine(arrivals.mean, max(scv_of(arrivals, "interarrival"), 0.0)))
            self.buffers.insert(0, Buffer(self.stations[0].capacity or math.inf, False))
        self.modes = _modes([machine.outage for machine in self.machines if machine.failure], len(self.machines))
        """The mean lengths of the few kinds of exponential outage that stand for all."""

    def mode_shares(self, outages: Floats | float) -> Floats:
        """By mode, its share of the down time in outages of some length: the two nearest modes keep that length."""
        return np.array([np.interp(outages, self.modes, mode) for mode in np.eye(len(self.modes))])


def _modes(outages: list[float], machines: int) -> Floats:
    if not outages:
        return np.zeros(0)
    # Outages that pass through a buffer are taken as longer than they are, so there is a mode for those too.
    shortest, longest = min(outages), max(outages) * (_MODE_RATIO if machines > 2 else 1)
    count = 1 + math.ceil(math.log(longest / shortest, _MODE_RATIO) - 1e-9)
    return np.geomspace(shortest, longest, min(count, _MOST_MODES))
