"""A node's servers and repairers, without its jobs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.flows.capacity import operative_shares
from queuecheck.model.station import Station

Order: TypeAlias = tuple[int, ...]
"""All the servers of a pool, counted from 0, from the first to be repaired to the last."""

SUPPORT = Support(
    *(F.SEVERAL_SERVERS, F.SERVER_SPEEDS, F.DIFFERENT_SERVERS, F.BREAKDOWNS, F.GLOBAL_BREAKDOWNS, F.FAILS_WHEN_BUSY),
    *(F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS, F.PYTHON_TIMES),
    *(F.LIMITED_REPAIRERS, F.PRIORITY_REPAIR, F.PREEMPTIVE_REPAIR, F.SHARED_REPAIR),
    # What happens to jobs does not change which servers are up, when the jobs never run out.
    *(F.ROUTING, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.SERVICE_BATCH, F.PROCESSOR_SHARING, F.POOLED),
    *(F.PRIORITY, F.PREEMPTIVE, F.PREEMPTED_RESAMPLE, F.PREEMPTED_RESTART, F.PREEMPTED_LOST),
    *(F.INTERRUPTED_RESAMPLE, F.INTERRUPTED_RESTART, F.INTERRUPTED_LOST),
    *(F.CAPACITY, F.CLASS_CAPACITY, F.WHOLE_ADMISSION, F.EARLY_DROP, F.BLOCK_AFTER, F.BLOCK_BEFORE),
)
"""Of the pool's own node."""


@dataclass(frozen=True, eq=False)
class Pool:
    """Each rate is one over a mean time, or 0 for what never happens."""

    speeds: Floats
    failures: Floats
    repairs: Floats
    repairers: int
    global_failure: float = 0.0
    global_repair: float = 0.0
    exponential_failures: bool = True
    exponential_repairs: bool = True
    operative_shares: Floats | None = None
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
