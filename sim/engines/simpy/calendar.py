"""SimPy's environment, with events that can be called off, set again and pickled.

Processes are generators, which cannot be pickled, so everything here runs on event callbacks.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from heapq import heapify, heappush
from typing import Any

import simpy

Action = Callable[[Any], None]
"""Called with the timer that rang."""

RANK_SHIFT = 52
"""A job's place in the order of service is its rank, shifted by this, plus the number of its visit."""
_PART_SHIFT, _KIND_SHIFT = 64, 96
_TOLERATED_STALE = 64


class Kind(IntEnum):
    """Simultaneous events are taken in this order."""

    COMPLETION = 0
    REPAIR = 1
    FAILURE = 2
    ARRIVAL = 3


def order_of(kind: Kind, part: int) -> int:
    """The SimPy priority of the first event of a kind at a node or source; its other events add to it."""
    return (kind << _KIND_SHIFT) + ((-part if kind is Kind.COMPLETION else part) << _PART_SHIFT)


class Calendar(simpy.Environment):
    def __init__(self) -> None:
        super().__init__(0.0)
        self.entries: list[Any] = self._queue
        """SimPy's heap of (time, priority, number, timer). An entry is stale unless its timer has that number."""
        self.issued = 0
        self.stale = 0

    def sweep(self) -> None:
        """Far-off timers that are called off again and again would otherwise fill the heap."""
        self.entries[:] = [entry for entry in self.entries if entry[2] == entry[3].number]
        heapify(self.entries)
        self.stale = 0

    def move_to(self, time: float) -> None:
        self._now = time

    def __getstate__(self) -> tuple[float, list[Any], int, int]:
        # The environment's own attributes include bound classes, which cannot be pickled.
        return self._now, self.entries, self.issued, self.stale

    def __setstate__(self, state: tuple[float, list[Any], int, int]) -> None:
        super().__init__(state[0])
        _, self.entries, self.issued, self.stale = state
        self._queue = self.entries


class Timer(simpy.Event):
    """An event that is pending at most once at a time."""

    _ok = True

    def __init__(self, calendar: Calendar, action: Action, order: int, node: str, subject: Any = None) -> None:
        super().__init__(calendar)
        self.calendar, self.order, self.node, self.subject = calendar, order, node, subject
        self.actions = [action]
        self.number = 0

    @property
    def pending(self) -> bool:
        return bool(self.number and self.callbacks)

    def ring_at(self, time: float) -> None:
        """For a timer that is not pending. SimPy's `schedule` takes a delay, which would round a scripted instant."""
        calendar = self.calendar
        self.number = calendar.issued = calendar.issued + 1
        self.callbacks = self.actions
        heappush(calendar.entries, (time, self.order, self.number, self))

    def call_off(self) -> None:
        if self.number and self.callbacks:
            self.number = 0
            calendar = self.calendar
            calendar.stale += 1
            if 2 * calendar.stale > len(calendar.entries) + _TOLERATED_STALE:
                calendar.sweep()


class Countdown(Timer):
    """A timer that rings when an amount has been used up, at a rate that may change or be 0."""

    def __init__(self, calendar: Calendar, action: Action, order: int, node: str, subject: Any = None) -> None:
        super().__init__(calendar, action, order, node, subject)
        self.rate = 0.0
        self._left = self._due = math.inf

    def load(self, amount: float) -> None:
        """Start afresh, paused."""
        self.call_off()
        self.rate, self._left = 0.0, amount

    def pause(self, now: float) -> float:
        """Returns the amount left."""
        if self.rate:
            self.load((self._due - now) * self.rate)
        return self._left

    def run_at(self, rate: float, now: float) -> None:
        if rate != self.rate:
            left = self.pause(now)
            if rate:
                self.rate, self._due = rate, now + left / rate
                self.ring_at(self._due)
