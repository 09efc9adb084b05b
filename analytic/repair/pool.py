"""A node's servers and repairers, without its jobs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.distributions.general import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.flows.capacity import operative_shares
from queuecheck.model.station import Station

Array: TypeAlias = NDArray[np.float64]
Order: TypeAlias = tuple[int, ...]
"""All the servers of a pool, counted from 0, from the first to be repaired to the last."""


@dataclass(frozen=True, eq=False)
class Pool:
    """Each rate is one over a mean time, or 0 for what never happens."""

    speeds: Array
    failures: Array
    repairs: Array
    repairers: int
    global_failure: float = 0.0
    global_repair: float = 0.0
    exponential_failures: bool = True
    exponential_repairs: bool = True
    operative_shares: Array | None = None
    """P(0, 1, ... servers are up), for identical exponential ones. The order changes which are up, but not how many."""

    @classmethod
    def of(cls, station: Station) -> Self:
        failures = [server.failure for server in station.servers]
        repairs = [server.repair for server in station.servers]
        return cls(
            speeds=np.array([server.speed for server in station.servers]),
            failures=np.array([_rate(time) for time in failures]),
            repairs=np.array([_rate(time) for time in repairs]),
            repairers=station.repairers or len(station.servers),
            global_failure=_rate(station.global_failure),
            global_repair=_rate(station.global_repair),
            exponential_failures=_exponential([*failures, station.global_failure]),
            exponential_repairs=_exponential([*repairs, station.global_repair]),
            operative_shares=operative_shares(station),
        )

    @property
    def listed(self) -> Order:
        return tuple(range(len(self.speeds)))

    @property
    def exponential(self) -> bool:
        return self.exponential_failures and self.exponential_repairs

    @property
    def has_global_events(self) -> bool:
        return self.global_failure > 0 or self.global_repair > 0

    @property
    def competing(self) -> list[int]:
        """The servers that can need a repairer. The place of the others in an order makes no difference."""
        return np.flatnonzero((self.failures + self.global_failure > 0) & (self.repairs > 0)).tolist()

    def completed(self, first: Iterable[int]) -> Order:
        """The order that begins with `first` and goes on as the servers are listed."""
        return tuple(dict.fromkeys([*map(int, first), *self.listed]))


def _rate(time: Distribution | None) -> float:
    if time is None:
        return 0.0
    if not 0 < time.mean < math.inf:
        raise UnsupportedError(
            "an up time or repair time has no known, finite mean, and the repair strategies rank servers by their "
            "means; use a named distribution, or one from scipy.stats"
        )
    return 1 / time.mean


def _exponential(times: Iterable[Distribution | None]) -> bool:
    return all(time is None or time.exponential_rate is not None for time in times)
