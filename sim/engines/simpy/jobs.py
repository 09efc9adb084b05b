"""Jobs, their visits, and what every running node has: the state of each of its classes."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from queuecheck.model.distributions.general import Replayed
from queuecheck.model.node import CutShort
from queuecheck.model.station import Station
from queuecheck.sim.engines.simpy.sampling import Randomness
from queuecheck.sim.engines.simpy.timing import Kind, Level
from queuecheck.sim.engines.tallies import ClassTally, Layout

_RANK_SHIFT = 52
by_place = attrgetter("place")


class Job:
    __slots__ = ("admitted", "data", "entered", "entry_class", "family", "number")

    def __init__(self, number: int, entered: int, entry_class: int, data: dict[str, Any] | None = None) -> None:
        self.number, self.entered, self.entry_class, self.data = number, entered, entry_class, data
        self.admitted = False
        """Whether any node has taken it in."""
        self.family: Family | None = None
        """If it is a task."""

    def task(self, family: "Family") -> "Job":
        task = Job(self.number, self.entered, self.entry_class, self.data)
        task.family = family
        return task


class Visit:
    """One stay of a job at a node. Instants and amounts of work are in ticks."""

    __slots__ = ("arrived", "bulk", "job", "left", "place", "served", "since", "started", "station_class", "work")

    def __init__(self, job: Job, station_class: "ClassState", now: int, place: int = 0, work: int = 0) -> None:
        self.job, self.station_class, self.arrived = job, station_class, now
        self.place = place
        """In the order of priority and arrival; smaller is better."""
        self.work = self.left = work
        """All that it needs at speed 1, and what was left of that when it last had no server."""
        self.started: int | None = None
        self.served = 0
        self.since: int | None = None
        """While it is served, the instant up to which `served` counts."""
        self.bulk: Bulk | None = None

    @property
    def turn(self) -> int:
        """In the order of arrival at the node."""
        return self.place - self.station_class.first_place

    @property
    def members(self) -> Sequence["Visit"]:
        return (self,)

    @property
    def stalled(self) -> bool:
        return self.station_class.stalled

    def start(self, now: int) -> None:
        if self.started is None:
            self.started = now
        if self.since is None:
            self.since = now

    def stop(self, now: int) -> None:
        self.served, self.since = self.served_by(now), None

    def served_by(self, now: int) -> int:
        return self.served if self.since is None else self.served + now - self.since

    def meet(self, policy: CutShort) -> None:
        """Its service was cut short, and it stays."""
        if policy == "resample" and not self.station_class.replays:
            self.work = next(self.station_class.service_times)
        if policy in ("restart", "resample"):
            self.left = self.work


class Bulk(Visit):
    """Jobs that are served together. It acts as the first of them."""

    def __init__(self, members: Sequence[Visit]) -> None:
        first = members[0]
        super().__init__(first.job, first.station_class, first.arrived, first.place, first.work)
        self._members = members
        for member in members:
            member.bulk = self

    @property
    def members(self) -> Sequence[Visit]:
        return self._members

    @property
    def stalled(self) -> bool:
        return any(member.stalled for member in self._members)

    def start(self, now: int) -> None:
        super().start(now)
        for visit in self._members:
            visit.start(now)

    def stop(self, now: int) -> None:
        super().stop(now)
        for visit in self._members:
            visit.stop(now)

    def let_go(self, member: Visit, now: int) -> None:
        member.stop(now)
        self._members = [other for other in self._members if other is not member]


class Family:
    """The tasks of one job, from its fork to its join."""

    def __init__(self, at_fork: Visit, tasks: int) -> None:
        self.at_fork, self.unsent, self.unjoined = at_fork, tasks, tasks
        self.at_join: Visit | None = None


Chooser = Callable[[Job, Visit | None], "ClassState | None"]
"""Where a job goes, given the visit that it is still on; None is out of the network."""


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

    route: Chooser
    lost_route: Chooser

    def __init__(self, node: "RunningNode", job_class: str, layout: Layout, random: Randomness) -> None:
        self.node, self.job_class, self.index = node, job_class, layout.station_class_index[node.name, job_class]
        self.spec = spec = node.station.classes[job_class]
        self.role, self.replays = node.station.role, isinstance(spec.service, Replayed)
        self.ends_cycles_of: set[int] = set()
        """The closed classes whose reference node this is."""
        self.rank, self.first_place = spec.rank, spec.rank << _RANK_SHIFT
        self.service_times = random.times(spec.service, "service", node.name, job_class)
        self.patience_times = random.times(spec.patience, "patience", node.name, job_class)
        self._drop_chances = random.uniforms("early drop", node.name, job_class)
        self._capacity = spec.capacity or math.inf
        self.can_refuse = bool(spec.early_drop or node.station.room_for(job_class))
        self.jobs = self.in_service = 0
        self.busy: float = 0
        self.blocked = 0
        self.stalled_share: float = 0
        """The servers that work for it, that its jobs hold up, and that are its share while it is stalled."""
        self.awaited_by: deque[Visit] = deque()
        """The served jobs that wait at other nodes for room here, longest blocked first."""
        self.needs_room_at: list[ClassState] = []
        self.stalled = False
        """Whether it is blocked before service, because one of those had no room when the network last settled."""
        self.sums = Sums()

    def choose_this(self, _job: Job, _visit: Visit | None) -> "ClassState":
        return self

    def begin_visit(self, job: Job, now: int) -> Visit:
        node, job.admitted = self.node, True
        self.jobs += 1
        node.jobs += 1
        node.visits += 1
        return Visit(job, self, now, self.first_place + node.visits, next(self.service_times))

    def room(self, pushing: bool = True) -> float:
        """For how many more jobs, if need be by `pushing` others out."""
        node = self.node
        shared = node.capacity - node.jobs
        if node.station.push_out and pushing:
            shared += sum(each.jobs for each in node.classes if each.spec.priority > self.spec.priority)
        return min(self._capacity - self.jobs, shared)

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
            if self.busy:
                sums.busy += self.busy * elapsed
            if self.blocked or self.stalled_share:
                sums.blocked += (self.blocked + self.stalled_share) * elapsed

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

    @property
    def takers(self) -> int:
        """The operative servers that sources and dispatch rules count on: not those in overtime."""
        return int(self.operative.value)

    def take_sums(self, now: int) -> tuple[float, float, float]:
        """What `NodeTally` lists."""
        outages, self.outages = self.outages, 0
        return self.operative.take_area(now), outages, self.on_duty.take_area(now)

    @abstractmethod
    def admit(self, job: Job, station_class: ClassState, now: int) -> None:
        """Begin a visit."""

    @abstractmethod
    def discharge(self, visit: Visit, now: int) -> Visit | None:
        """Stop counting a visit that neither waits nor is served any more. Returns the visit that has ended, if any."""

    @abstractmethod
    def speeds(self) -> list[float]:
        """For each class, the work done on its jobs per unit time."""

    @abstractmethod
    def present(self, now: int) -> Iterator[tuple[Visit, int]]:
        """Each visit in progress, and for how long it has been served."""
