"""The servers of one node as they fail and are repaired, whatever jobs they hold."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Iterator, Sequence
from typing import NamedTuple

from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.timers import FRESH, Timer, timer
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.node import Server
from queuecheck.model.station import Station, alike


class Status(NamedTuple):
    broken: bool
    phase: int
    """Of the up time or of the repair. FRESH while waiting for a repairer."""
    place: int = 0
    """In the queue for a repairer, where that is first come first served."""


_REPAIRED, _FAILED = Status(False, FRESH), Status(True, FRESH)


class BreakdownState(NamedTuple):
    servers: tuple[Status, ...]
    clocks: tuple[int, ...]
    """The phases of the global failure and of the global repair; FRESH if not running."""


class Change(NamedTuple):
    """An event that gives some servers a new status, or a global clock a new phase."""

    rate: float
    servers: Sequence[int] = ()
    status: Status = _REPAIRED
    clock: tuple[int, int] | None = None

    @property
    def is_failure(self) -> bool:
        return self.status is _FAILED


class BreakdownRules:
    """The fixed facts about a node's servers. Unlimited servers go up and down together, so they are one here.

    Neighbours in the list that nothing can tell apart form a *kind*. States that differ only by an exchange within a
    kind are one state, which is how identical servers come to be counted.

    Args:
        holds_finished: Whether a finished job can stay attached to its server.
        unseen: Whether the jobs are affected only by the speeds of the operative servers, and never affect them.
    """

    def __init__(self, station: Station, holds_finished: bool = False, unseen: bool = False) -> None:
        def timer_for(time: Distribution | None, key: str) -> Timer | None:
            return timer(time, "nodes", station.name, key) if time and station.can_fail else None

        self.station = station
        self.clocks = (
            timer_for(station.global_failure, "global_failure"),
            timer_for(station.global_repair, "global_repair"),
        )
        self.order = station.repair_order if station.repairers else None
        servers = station.servers or (Server(),)
        self.speeds = [server.speed for server in servers]
        self.fastest_first = sorted(range(len(servers)), key=lambda index: -self.speeds[index])
        self.kinds: list[int] = []
        self.timers: list[tuple[Timer | None, Timer | None]] = []
        """For each server, its up time and its repair time."""
        for index, server in enumerate(servers):
            same = index > 0 and (server is servers[index - 1] or alike(server, servers[index - 1]))
            if not same:
                times = timer_for(server.failure, "failure"), timer_for(server.repair, "repair")
                exchangeable = self._exchangeable(*times, holds_finished, unseen)
            self.kinds.append(self.kinds[-1] if same and exchangeable else index)
            self.timers.append(times)

    def _exchangeable(self, up: Timer | None, repair: Timer | None, holds_finished: bool, unseen: bool) -> bool:
        # Jobs prefer the first-listed server, and so would come to know its age.
        if up and up.phases > 1 and not unseen:
            return False
        if self.order == "preemptive" and repair and repair.phases > 1:
            return False
        repaired_as_listed = self.order in ("priority", "preemptive") or (self.order == "fcfs" and self.clocks[0])
        return not (holds_finished and repaired_as_listed and self.station.can_fail)

    @property
    def least_states(self) -> float:
        """A lower bound on the number of states."""
        logarithm, queued = 0.0, 0
        for kind, size in Counter(self.kinds).items():
            up, repair = self.timers[kind]
            if up or (repair and self.clocks[0]):
                statuses = (up.phases if up else 1) + (repair.phases if repair and not self.order else 1)
                logarithm += math.log(math.comb(size + statuses - 1, size))
                queued += bool(up and repair)
        if self.order == "fcfs":
            logarithm = max(logarithm, math.lgamma(queued + 1) - math.lgamma((self.station.repairers or 0) + 1))
        return max(math.exp(min(logarithm, 700)), sum(clock.phases for clock in self.clocks if clock))

    def start(self) -> BreakdownState:
        breakdowns = Breakdowns(self, BreakdownState((_REPAIRED,) * len(self.speeds), (FRESH, FRESH)))
        breakdowns.begin_times(Chance())
        return breakdowns.freeze(breakdowns.standard_order())


class Breakdowns:
    """A state of the servers that can be changed."""

    def __init__(self, layout: BreakdownRules, state: BreakdownState) -> None:
        self.layout = layout
        self.servers, self.clocks = list(state.servers), list(state.clocks)

    @property
    def operative(self) -> list[int]:
        """Fastest first, and as listed among equals."""
        return [index for index in self.layout.fastest_first if not self.servers[index].broken]

    def standard_order(self, occupants: Sequence[int] | None = None) -> list[int]:
        """The servers sorted within each kind, so that states which differ only by an exchange come out equal."""
        indices = range(len(self.servers))
        return [
            key[-1]
            for key in sorted(
                zip(self.layout.kinds, occupants or self.layout.kinds, self.servers, indices, strict=True)
            )
        ]

    def freeze(self, order: Sequence[int]) -> BreakdownState:
        return BreakdownState(tuple([self.servers[index] for index in order]), tuple(self.clocks))

    def changes(self, serving: Container[int] = (), occupants: Sequence[Hashable] | None = None) -> Iterator[Change]:
        """What can happen next. Servers of one kind, status and occupant give one change, at their joint rate."""
        layout = self.layout
        if not layout.station.can_fail:
            return
        paces = self._paces(serving)
        twins: dict[Hashable, list[int]] = defaultdict(list)
        for index, key in enumerate(zip(layout.kinds, self.servers, paces, occupants or layout.kinds, strict=True)):
            twins[key].append(index)
        for index, *others in twins.values():
            broken, phase, _ = self.servers[index]
            if (time := layout.timers[index][broken]) and (pace := paces[index] * (1 + len(others))):
                yield from (Change(pace * rate, (index,), Status(broken, to)) for to, rate in time.steps[phase])
                if time.ends[phase]:
                    yield Change(pace * time.ends[phase], (index,), _REPAIRED if broken else _FAILED)
        yield from self._global_changes()

    def _global_changes(self) -> Iterator[Change]:
        for which, (time, phase) in enumerate(zip(self.layout.clocks, self.clocks, strict=True)):
            if time and phase != FRESH:
                yield from (Change(rate, clock=(which, to)) for to, rate in time.steps[phase])
                if time.ends[phase]:
                    struck = [index for index, status in enumerate(self.servers) if status.broken == which]
                    yield Change(time.ends[phase], struck, _REPAIRED if which else _FAILED)

    def _paces(self, serving: Container[int]) -> list[float]:
        """How fast each server's up time or repair runs."""
        always = self.layout.station.fails == "always"
        paces = [float(not status.broken and (always or index in serving)) for index, status in enumerate(self.servers)]
        repairable = self._repairable()
        repairers = self.layout.station.repairers or len(repairable)
        for index in repairable[:repairers] if self.layout.order == "preemptive" else repairable:
            if self.servers[index].phase != FRESH:
                paces[index] = min(1.0, repairers / len(repairable)) if self.layout.order == "shared" else 1.0
        return paces

    def _repairable(self) -> list[int]:
        return [index for index, status in enumerate(self.servers) if status.broken and self.layout.timers[index][1]]

    def apply(self, change: Change, chance: Chance) -> None:
        for index in change.servers:
            self.servers[index] = change.status
        if change.clock:
            which, self.clocks[which] = change.clock
        self.begin_times(chance)

    def begin_times(self, chance: Chance) -> None:
        """Draw the first phase of every up time, repair and global clock that can begin."""
        waiting = self._queue_for_repair() if self.layout.order in ("fcfs", "priority") else ()
        beginning: dict[tuple[int, bool], list[int]] = defaultdict(list)
        for index, (broken, phase, _) in enumerate(self.servers):
            if phase == FRESH and index not in waiting:
                beginning[self.layout.kinds[index], broken].append(index)
        for (kind, broken), members in beginning.items():
            time = self.layout.timers[kind][broken]
            phases = chance.deal(len(members), time.starts if time else [(0, 1.0)])
            for index, phase in zip(members, phases, strict=True):
                self.servers[index] = Status(broken, phase)
        for which, time in enumerate(self.layout.clocks):
            if not time or all(status.broken != which for status in self.servers):
                self.clocks[which] = FRESH
            elif self.clocks[which] == FRESH:
                self.clocks[which] = chance.pick(time.starts)

    def _queue_for_repair(self) -> set[int]:
        """The broken servers for which there is no repairer. Those that have just failed go to the back."""
        repairable = self._repairable()
        queue = [index for index in repairable if self.servers[index].phase == FRESH]
        free = (self.layout.station.repairers or 0) - (len(repairable) - len(queue))
        if self.layout.order == "fcfs":
            queue.sort(key=lambda index: self.servers[index].place or math.inf)
            for place, index in enumerate(queue[free:], start=1):
                self.servers[index] = Status(True, FRESH, place)
        return set(queue[free:])
