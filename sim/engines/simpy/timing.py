"""SimPy's environment on a clock of whole ticks, and timeouts that keep the order of simultaneous events."""

import math
from collections.abc import Generator
from enum import IntEnum
from typing import Any, cast

import simpy
from simpy.events import NORMAL, EventPriority

from queuecheck.sim.engines.clock import Clock

Steps = Generator[simpy.Event, Any, None]
"""The body of a SimPy process."""
NEVER = cast("int", math.inf)
"""In place of a tick, or of a number of ticks."""
_SOONER = object()


class Kind(IntEnum):
    """Simultaneous events are taken in this order, after what SimPy schedules for at once, such as interrupts."""

    NOTICE = 1
    COMPLETION = 2
    REPAIR = 3
    FAILURE = 4
    PATIENCE = 5
    USER_TIMEOUT = 6
    ARRIVAL = 7
    END_OF_SEGMENT = 8

    def priority(self, part: int = 0) -> int:
        """The SimPy priority of the first such event at a node or source. Its jobs or servers add to it."""
        return (self << 96) + ((-part if self is Kind.COMPLETION else part) << 64)


class Environment(simpy.Environment):
    """SimPy's clock counts ticks, which add up exactly. Users' processes see it in the model's unit of time."""

    tick = cast("int", simpy.Environment.now)
    next_tick: Any = simpy.Environment.peek
    schedule_in_ticks: Any = simpy.Environment.schedule

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self.clock = clock

    @property
    def now(self) -> float:
        return self.clock.time(self.tick)

    def peek(self) -> float:
        return self.clock.time(self.next_tick())

    def schedule(self, event: simpy.Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        if isinstance(event, simpy.Process) and not event.ok and not event.callbacks:
            # SimPy would raise a copy, and only after other events had seen a half-made change.
            raise cast("BaseException", event.value)
        if not delay:
            self.schedule_in_ticks(event, priority)
        elif delay != math.inf:
            self.schedule_in_ticks(event, Kind.USER_TIMEOUT.priority() + priority, self.clock.ticks(float(delay)))


class Timeout(simpy.Event):
    """A timeout with a priority. A process may wait for it before another says when it is due."""

    _ok = True
    env: Environment
    due = (NEVER, 0)
    """The tick and the priority."""

    def at(self, tick: int, priority: int, value: object = None) -> "Timeout":
        if tick != NEVER:
            self._value, self.due = value, (tick, priority)
            self.env.schedule_in_ticks(self, priority, tick - self.env.tick)
        return self


class Countdown:
    """An amount that one process waits out, at a rate that others set. It stands still at first, and when it is over.

    SimPy cannot withdraw a timeout, and far-off ones would pile up. So the process is interrupted only if the end
    comes sooner. Otherwise it wakes too early, and waits on.
    """

    def __init__(self, env: Environment, priority: int = 0) -> None:
        self._env, self._priority = env, priority
        self.rate: float = 0
        self._left = 0
        self._due = Timeout.due
        self._timeouts: list[Timeout] = []
        """Those still pending, the soonest last."""
        self._process: simpy.Process | None = None

    @property
    def left(self) -> int:
        if not self.rate:
            return self._left
        ticks = self._due[0] - self._env.tick
        return ticks if self.rate == 1 or ticks == NEVER else round(ticks * self.rate)

    def load(self, amount: int, priority: int | None = None) -> None:
        self._left, self._priority = amount, priority or self._priority
        self._reschedule()

    def run_at(self, rate: float) -> None:
        if rate != self.rate:
            self._left, self.rate = self.left, rate
            self._reschedule()

    def cancel(self) -> int:
        """Stand still, and raise `simpy.Interrupt` in the process if it waits. Returns the amount left."""
        if self._process:
            self._process.interrupt()
        self.run_at(0)
        return self._left

    def wait(self, amount: int | None = None) -> Steps:
        if amount is not None:
            self.load(amount)
        timeouts = self._timeouts
        while True:
            while timeouts and timeouts[-1].processed:
                timeouts.pop()
            if not timeouts or self._due < timeouts[-1].due:
                timeouts.append(Timeout(self._env).at(*self._due))
            self._process = self._env.active_process
            try:
                yield timeouts[-1]
                if timeouts[-1].due == self._due:
                    self._left, self.rate, self._due = 0, 0, Timeout.due
                    return
            except simpy.Interrupt as interrupt:
                if interrupt.cause is not _SOONER:
                    raise
            finally:
                self._process = None

    def _reschedule(self) -> None:
        if not self.rate or self._left == NEVER:
            self._due = Timeout.due
            return
        self._due = self._env.tick + (self._left if self.rate == 1 else round(self._left / self.rate)), self._priority
        if self._process and self._timeouts[-1].due is Timeout.due:
            self._timeouts[-1].at(*self._due)
        elif self._process and self._due < self._timeouts[-1].due:
            self._process.interrupt(_SOONER)


class Level:
    """A value that changes in steps, with its integral over the ticks."""

    def __init__(self, value: float = 0) -> None:
        self.value, self._area, self._since = value, cast("float", 0), 0

    def area(self, now: int) -> float:
        return self._area + self.value * (now - self._since)

    def set(self, value: float, now: int) -> None:
        self.value, self._area, self._since = value, self.area(now), now

    def add(self, change: float, now: int) -> None:
        self.set(self.value + change, now)

    def take_area(self, now: int) -> float:
        """The integral, which then starts again."""
        area, self._area, self._since = self.area(now), 0, now
        return area
