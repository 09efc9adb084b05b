"""Breakdowns folded into the service time: a job keeps its server for its work and the repairs that it meets."""

import math
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.exact.closed_forms.networks import flows
from queuecheck.analytic.totals import Totals
from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.spec.validation_errors import path

SUPPORT = flows.ANY_SERVICE | Support(
    *(F.ROUTING, F.CLASSES, F.CLASS_SWITCHING, F.ROUTERS, F.ZERO_TIMES),
    *(F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.BREAKDOWNS, F.FAILS_WHEN_BUSY),
    *(F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS),
)


def scv(time: Distribution, *place: str) -> float:
    if not math.isfinite(square := time.moment(2)):
        raise UnsupportedError(f"a time at {path(*place)} has no known variance")
    return max(square / time.mean**2 - 1, 0.0) if time.mean else 0.0


class CompletionTimes(NamedTuple):
    """By node, and by class where there is a second axis."""

    service: Floats
    """The mean time in service."""
    means: Floats
    squares: Floats
    downtime: Floats
    """The repair time that a unit of up time brings."""
    repair_left: Floats
    """The mean of what is left of a repair under way."""

    @classmethod
    def of(cls, found: flows.Flows) -> "CompletionTimes":
        service, variances = np.zeros((2, *found.works.shape))
        downtime, spread, left = np.zeros((3, len(service)))
        for node, station in enumerate(found.stations):
            server = station.servers[0] if station.servers else None
            for name, own in station.classes.items():
                place = found.place(station.name, name)
                service[place] = own.service.mean / (server.speed if server else 1)
                variances[place] = service[place] ** 2 * scv(own.service, "nodes", station.name)
            if server and server.failure and server.repair:
                of_up, of_repair = (scv(time, "nodes", station.name) for time in (server.failure, server.repair))
                downtime[node], left[node] = (
                    server.repair.mean / server.failure.mean,
                    server.repair.mean * (1 + of_repair) / 2,
                )
                spread[node] = downtime[node] * server.repair.mean * (of_up + of_repair)
        stretch = 1 + downtime[:, None]
        means = service * stretch
        return cls(service, means, means**2 + variances * stretch**2 + service * spread[:, None], downtime, left)

    def totals(self, found: flows.Flows, rates: Floats, waits: Floats) -> Totals:
        """From the rate of visits, and each one's mean time present beyond its completion time."""
        counted = np.array([[bool(station.servers)] for station in found.stations])
        queues = np.array([[not station.shares_servers] for station in found.stations])
        delays = rates * (waits + (self.means - self.service))
        busy = rates * self.service * counted
        totals = found.totals(rates, delays + rates * self.service, delays * queues, busy)
        always = [station.fails == "always" for station in found.stations]
        down = np.where(always, totals.servers / (1 + self.downtime), busy.sum(axis=(0, 2))) * self.downtime
        totals.operative[:] -= down
        return totals
