"""What every kind of node does: count the jobs that come and go."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.calendar import Kind, order_of
from queuecheck.sim.engines.simpy.jobs import Job, Lane

RunningNetwork = Any  # it stands above this module


class Node(ABC):
    def __init__(self, network: RunningNetwork, station: Station) -> None:
        self.network, self.station = network, station
        self.index = network.layout.node_index[station.name]
        self.completion_order = order_of(Kind.COMPLETION, self.index)
        self.capacity = station.capacity or math.inf
        self.jobs = 0
        self.visits = 0
        """How many have begun here."""
        self.lanes = [
            Lane(self, job_class, visit, network.layout.station_class_index, network.random)
            for job_class, visit in station.classes.items()
        ]

    @abstractmethod
    def admit(self, job: Job, lane: Lane, now: float) -> None:
        """Begin a visit."""

    @abstractmethod
    def discharge(self, lane: Lane, now: float) -> None:
        """Stop counting a job that neither waits nor is served any more."""

    @property
    @abstractmethod
    def operative(self) -> int:
        """Unlimited servers count as one."""

    @abstractmethod
    def speeds(self) -> list[float]:
        """For each lane, the work done on its jobs per unit time."""

    @abstractmethod
    def unfinished(self, now: float) -> Iterator[tuple[Job, float, float]]:
        """Each job that waits or is served, with when it started and for how long it has been served."""

    @abstractmethod
    def close_batch(self, now: float) -> tuple[float, float]:
        """The sums that `NodeTally` lists, which then start again."""
