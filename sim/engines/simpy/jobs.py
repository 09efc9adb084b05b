"""Jobs, their visits, and what every running node has: the state of each of its classes."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.timing import Kind, Level
from queuecheck.sim.engines.tallies import ClassTally, Layout

_RANK_SHIFT = 52


class Job:
    __slots__ = ("data", "entered", "entry_class", "number")

    def __init__(self, number: int, entered: int, entry_class: int, data: dict[str, Any] | None = None) -> None:
        self.number, self.entered, self.entry_class, self.data = number, entered, entry_class, data


class Visit:
    """One stay of a job at a node. Instants and amounts of work are in ticks."""

    __slots__ = ("arrived", "job", "left", "place", "served", "since", "started", "station_class", "work")

    def __init__(self, job: Job, station_class: "ClassState", now: int) -> None:
        node = station_class.node
        self.job, self.station_class, self.arrived = job, station_class, now
        self.place = station_class.first_place + node.visits
        """In the order of service; smaller is better."""
        self.work = self.left = next(station_class.service_times)
        """All that it needs at speed 1, and what was left of that when it last had no server."""
        self.started: int | None = None
        self.served = 0
        self.since: int | None = None
        """While it is served, the instant up to which `served` counts."""

    def start(self, now: int) -> None:
        if self.started is None:
            self.started = now
        if self.since is None:
            self.since = now

    def stop(self, now: int) -> None:
        self.served, self.since = self.served_by(now), None

    def served_by(self, now: int) -> int:
        return self.served if self.since is None else self.served + now - self.since

    def start_over(self, resample: bool) -> None:
        self.work = self.left = next(self.station_class.service_times) if resample else self.work


class Sums:
    """What `ClassTally` lists, under the same names in lower case, from the start of a segment up to `until`."""

    __slots__ = ("until", *(tally.name.lower() for tally in ClassTally))

    def __init__(self, until: int = 0) -> None:
        self.until = until
        self.jobs = self.queue = 0
        self.busy: float = 0
        self.blocked: float = 0
        self.outside_jobs = self.outside_refused = self.outside_batches = self.outside_batches_cut = 0
        self.routed = self.routed_refused = self.aborted = self.completed = self.exited = self.abandoned = 0


class ClassState:
    """One station class in a run: its jobs, its random streams and its sums."""

    route: Callable[[Visit], "ClassState | None"]
    """Chooses where a served job goes; None is out of the network."""

    def __init__(self, node: "RunningNode", job_class: str, layout: Layout, random: Randomness) -> None:
        self.node, self.job_class, self.index = node, job_class, layout.station_class_index[node.name, job_class]
        self.spec = spec = node.station.classes[job_class]
        self.class_index = layout.classes.index(job_class)
        self.rank, self.first_place = spec.rank, spec.rank << _RANK_SHIFT
        self.service_times = random.times(spec.service, "service", node.name, job_class)
        self._drop_chances = random.uniforms("early drop", node.name, job_class)
        self._capacity = spec.capacity or math.inf
        self.can_refuse = bool(spec.early_drop or node.station.room_for(job_class))
        self.jobs = self.in_service = 0
        self.busy: float = 0
        self.blocked: float = 0
        self.awaited_by: deque[Visit] = deque()
        """The served jobs that wait at other nodes for room here, longest blocked first."""
        self.needs_room_at: list[ClassState] = []
        self.stalled = False
        """Whether it is blocked before service, because one of those had no room when the network last settled."""
        self.sums = Sums()

    def room(self) -> float:
        return min(self._capacity - self.jobs, self.node.capacity - self.node.jobs)

    def lacks_room_ahead(self) -> bool:
        return not all(target.room() for target in self.needs_room_at)

    def drops_early(self) -> bool:
        rule = self.spec.early_drop
        return rule is not None and self.jobs > rule.above and next(self._drop_chances) < rule.probability

    def integrate(self, now: int) -> None:
        """Bring the sums up to date. This comes before any change to the counts."""
        sums = self.sums
        if elapsed := now - sums.until:
            sums.until = now
            if jobs := self.jobs:
                sums.jobs += jobs * elapsed
                sums.queue += (jobs - self.in_service) * elapsed
                sums.busy += self.busy * elapsed
                if self.blocked:
                    sums.blocked += self.blocked * elapsed

    def take_sums(self, now: int) -> Sums:
        self.integrate(now)
        sums, self.sums = self.sums, Sums(now)
        return sums


class RunningNode(ABC):
    def __init__(self, station: Station, layout: Layout, random: Randomness) -> None:
        self.station, self.name, self.index = station, station.name, layout.node_index[station.name]
        self.completion_priority = Kind.COMPLETION.priority(self.index)
        self.capacity = station.capacity or math.inf
        self.jobs = self.visits = self.outages = 0
        self.operative, self.on_duty = Level(), Level()
        """Servers. Unlimited ones count as one."""
        self.classes = [ClassState(self, job_class, layout, random) for job_class in station.classes]

    def take_sums(self, now: int) -> tuple[float, float, float]:
        """What `NodeTally` lists."""
        outages, self.outages = self.outages, 0
        return self.operative.take_area(now), outages, self.on_duty.take_area(now)

    @abstractmethod
    def admit(self, job: Job, station_class: ClassState, now: int) -> None:
        """Begin a visit."""

    @abstractmethod
    def discharge(self, visit: Visit, now: int) -> None:
        """Stop counting a visit that neither waits nor is served any more."""

    @abstractmethod
    def speeds(self) -> list[float]:
        """For each class, the work done on its jobs per unit time."""

    @abstractmethod
    def present(self, now: int) -> Iterator[tuple[Visit, int]]:
        """Each visit in progress, and for how long it has been served."""
