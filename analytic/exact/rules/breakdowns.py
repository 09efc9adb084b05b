"""The servers of one node as they fail and are repaired, whatever jobs they hold."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Hashable, Iterator, Sequence
from typing import NamedTuple

from queuecheck.analytic.exact.rules.chance import Chance
from queuecheck.analytic.exact.rules.timers import FRESH, Timer, timer
from queuecheck.model.components.servers import Server
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.station import Station, alike

OFF_DUTY, OUTAGE, FAILURE = 1, 2, 4
"""Why a server does not work, as bits."""


class Status(NamedTuple):
    broken: bool
    phase: int
    """Of the up time or of the repair. FRESH while waiting for a repairer."""
    place: int = 0
    """In the queue for a repairer, where that is first come first served."""
    absent: int = 0
    """OFF_DUTY and OUTAGE, as the clock has them."""
    put_off: int = 0
    """Those of them, and a FAILURE, that wait until the server stops serving its job."""

    @property
    def working(self) -> bool:
        return not (self.broken or self.absent & ~self.put_off)

    @property
    def on_duty(self) -> bool:
        """Overtime included."""
        return not self.absent & ~self.put_off & OFF_DUTY


class BreakdownState(NamedTuple):
    servers: tuple[Status, ...]
    clocks: tuple[int, ...]
    """The phases of the global failure and of the global repair; FRESH if not running."""


class Change(NamedTuple):
    """An event that gives some servers a new status, or a global clock a new phase."""

    rate: float
    servers: Sequence[int] = ()
    broken: bool = False
    phase: int = FRESH
    clock: tuple[int, int] | None = None

    @property
    def is_failure(self) -> bool:
        return self.broken and self.phase == FRESH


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
        self.holds_jobs = holds_jobs = holds_finished or not station.migrate or station.interrupted == "finish"
        parted = self._parted_by_clock(holds_jobs)
        for index, server in enumerate(servers):
            same = index > 0 and (server is servers[index - 1] or alike(server, servers[index - 1]))
            if not same:
                times = timer_for(server.failure, "failure"), timer_for(server.repair, "repair")
                exchangeable = self._exchangeable(*times, holds_jobs, unseen)
            self.kinds.append(self.kinds[-1] if same and exchangeable and index not in parted else index)
            self.timers.append(times)
        on_duty = station.shifts.counts[0] if station.shifts else len(servers)
        statuses = (
            Status(n < station.initially_down, FRESH, 0, OFF_DUTY * (n >= on_duty)) for n in range(len(servers))
        )
        self.unstarted = BreakdownState(tuple(statuses), (FRESH, FRESH))

    def _parted_by_clock(self, holds_jobs: bool) -> set[int]:
        """The servers whose shifts or outages are not those of the one before."""
        station = self.station
        # Jobs change servers at the end of a shift, so that only failures and held jobs could tell who goes.
        parted = set(station.shifts.counts) if station.shifts and (station.can_fail or holds_jobs) else set()
        for outage in station.outages:
            parted |= {number - 1 for number in outage.servers} ^ set(outage.servers)
        return parted

    def _exchangeable(self, up: Timer | None, repair: Timer | None, holds_jobs: bool, unseen: bool) -> bool:
        # Jobs prefer the first-listed server, and so would come to know its age.
        if up and up.phases > 1 and not unseen:
            return False
        if self.order == "preemptive" and repair and repair.phases > 1:
            return False
        repaired_as_listed = self.order in ("priority", "preemptive") or (self.order == "fcfs" and self.clocks[0])
        return not (holds_jobs and repaired_as_listed and self.station.can_fail)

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
        breakdowns = Breakdowns(self, self.unstarted)
        breakdowns.begin_times(Chance())
        return breakdowns.freeze(breakdowns.standard_order())


class Breakdowns:
    """A state of the servers that can be changed."""

    def __init__(self, rules: BreakdownRules, state: BreakdownState) -> None:
        self.rules = rules
        self.servers, self.clocks = list(state.servers), list(state.clocks)
        self.crew: Callable[[], list[Breakdowns]] | None = None
        """Gives the servers of all nodes that share these repairers, as listed."""

    @property
    def operative(self) -> list[int]:
        """Those on duty, without overtime: fastest first, and as listed among equals."""
        resting = [broken or absent & (OFF_DUTY | ~put_off) for broken, _, _, absent, put_off in self.servers]
        return [index for index in self.rules.fastest_first if not resting[index]]

    def standard_order(self, occupants: Sequence[int] | None = None) -> list[int]:
        """The servers sorted within each kind, so that states which differ only by an exchange come out equal."""
        indices = range(len(self.servers))
        return [
            key[-1]
            for key in sorted(zip(self.rules.kinds, occupants or self.rules.kinds, self.servers, indices, strict=True))
        ]

    def freeze(self, order: Sequence[int]) -> BreakdownState:
        return BreakdownState(tuple([self.servers[index] for index in order]), tuple(self.clocks))

    def changes(self, serving: Container[int] = (), occupants: Sequence[Hashable] | None = None) -> Iterator[Change]:
        """What can happen next. Servers of one kind, status and occupant give one change, at their joint rate."""
        rules = self.rules
        if not rules.station.can_fail:
            return
        paces = self._paces(serving)
        twins: dict[Hashable, list[int]] = defaultdict(list)
        for index, key in enumerate(zip(rules.kinds, self.servers, paces, occupants or rules.kinds, strict=True)):
            twins[key].append(index)
        for index, *others in twins.values():
            broken, phase = self.servers[index][:2]
            if (time := rules.timers[index][broken]) and (pace := paces[index] * (1 + len(others))):
                yield from (Change(pace * rate, (index,), broken, to) for to, rate in time.steps[phase])
                if time.ends[phase]:
                    yield Change(pace * time.ends[phase], (index,), not broken)
        yield from self._global_changes()

    def _global_changes(self) -> Iterator[Change]:
        for which, (time, phase) in enumerate(zip(self.rules.clocks, self.clocks, strict=True)):
            if time and phase != FRESH:
                yield from (Change(rate, clock=(which, to)) for to, rate in time.steps[phase])
                if time.ends[phase]:
                    struck = [index for index, status in enumerate(self.servers) if status.broken == which]
                    yield Change(time.ends[phase], struck, not which, clock=(which, FRESH))

    def _paces(self, serving: Container[int]) -> list[float]:
        """How fast each server's up time or repair runs."""
        always, order = self.rules.station.fails == "always", self.rules.order
        paces = [
            float(not (broken or put_off & FAILURE or absent & ~put_off & OUTAGE) and (always or index in serving))
            for index, (broken, _, _, absent, put_off) in enumerate(self.servers)
        ]
        repairable = self._repairable()
        repairers = self.rules.station.repairers or len(repairable)
        for owner, index in repairable[:repairers] if order == "preemptive" else repairable:
            if owner is self and self.servers[index].phase != FRESH:
                paces[index] = min(1.0, repairers / len(repairable)) if order == "shared" else 1.0
        return paces

    def _repairable(self) -> list[tuple["Breakdowns", int]]:
        return [
            (owner, index)
            for owner in (self.crew() if self.crew else [self])
            for index, status in enumerate(owner.servers)
            if status.broken and owner.rules.timers[index][1]
        ]

    def apply(self, change: Change, chance: Chance, finishing: Container[int] = ()) -> None:
        """A failure of one of the servers `finishing` is put off."""
        for index in change.servers:
            absent, put_off = self.servers[index][3:]
            if index in finishing:
                self.servers[index] = Status(False, FRESH, 0, absent, put_off | FAILURE)
            else:
                self.servers[index] = Status(change.broken, change.phase, 0, absent, put_off)
        if change.clock:
            which, self.clocks[which] = change.clock
        self.begin_times(chance)

    def release(self, server: int, chance: Chance) -> None:
        """A server has stopped serving its job, and what was put off takes effect."""
        if server >= 0 and (put_off := self.servers[server].put_off):
            self.servers[server] = self.servers[server]._replace(put_off=0)
            if put_off & FAILURE:
                self.apply(Change(0, (server,), broken=True), chance)

    def begin_times(self, chance: Chance) -> None:
        """Draw the first phase of every up time, repair and global clock that can begin."""
        waiting = self._queue_for_repair() if self.rules.order in ("fcfs", "priority") else []
        for owner in self.crew() if self.crew else [self]:
            owner._begin_own_times({index for each, index in waiting if each is owner}, chance)

    def _begin_own_times(self, waiting: Container[int], chance: Chance) -> None:
        beginning: dict[Hashable, list[int]] = defaultdict(list)
        for index, status in enumerate(self.servers):
            if status.phase == FRESH and index not in waiting and not status.put_off & FAILURE:
                beginning[self.rules.kinds[index], status.broken].append(index)
        for members in beginning.values():
            time = self.rules.timers[members[0]][self.servers[members[0]].broken]
            starts = time.starts if time else [(0, 1.0)]
            # Servers that hold different jobs cannot be exchanged, so it matters which of them draws what.
            phases = (
                [chance.pick(starts) for _ in members] if self.rules.holds_jobs else chance.deal(len(members), starts)
            )
            for index, phase in zip(members, phases, strict=True):
                self.servers[index] = self.servers[index]._replace(phase=phase, place=0)
        for which, time in enumerate(self.rules.clocks):
            if not time or all(status.broken != which for status in self.servers):
                self.clocks[which] = FRESH
            elif self.clocks[which] == FRESH:
                self.clocks[which] = chance.pick(time.starts)

    def _queue_for_repair(self) -> list[tuple["Breakdowns", int]]:
        """The broken servers for which there is no repairer. Those that have just failed go to the back."""
        repairable = self._repairable()
        queue = [(owner, index) for owner, index in repairable if owner.servers[index].phase == FRESH]
        free = (self.rules.station.repairers or 0) - (len(repairable) - len(queue))
        if self.rules.order == "fcfs":
            queue.sort(key=lambda pair: pair[0].servers[pair[1]].place or math.inf)
            for place, (owner, index) in enumerate(queue[free:], start=1):
                owner.servers[index] = owner.servers[index]._replace(place=place)
        return queue[free:]
