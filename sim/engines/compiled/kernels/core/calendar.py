"""The calendar of events: a tournament tree with one leaf for each timer.

Entry 1 is the root, and entry i holds the lesser key of the entries 2i and 2i + 1. A timer's key is its time with its
slot in the low bits, so ties go to the lower slot. Times past the present epoch all count as its end.
"""

import math

from queuecheck.sim.engines.compiled.numba_extension import apart, inlined, kernel, rounded
from queuecheck.sim.engines.compiled.records.codes import NEVER
from queuecheck.sim.engines.compiled.records.memory import Row
from queuecheck.sim.engines.compiled.records.state import Moment, Net, Timer


@inlined
def _replay(tree: Row[int], at: int, key: int) -> None:
    tree[at] = key
    while at > 1:
        key = min(key, tree[at ^ 1])
        at >>= 1
        tree[at] = key


@inlined
def set_key(tree: Row[int], leaf: int, key: int) -> None:
    """In a tree whose second half are the leaves."""
    _replay(tree, (len(tree) >> 1) + leaf, key)


@inlined
def _key(net: Net, timer: Timer) -> int:
    return int(min(timer.due, net.epoch)) << net.slot_bits | timer.slot


@inlined
def schedule_inline(net: Net, timer: Timer, time: float) -> None:
    timer.due = time
    _replay(net.calendar, timer.leaf, _key(net, timer))


@apart
def shift_calendar(net: Net, shift: float) -> None:
    """Bring every timer forward, and build the tree afresh from its leaves, which need not be equally deep."""
    tree = net.calendar
    for at in range(len(tree)):
        tree[at] = NEVER
    for timer in net.slots:
        timer.due -= shift
        tree[timer.leaf] = _key(net, timer)
    for at in range(len(tree) - 1, 1, -1):
        tree[at >> 1] = min(tree[at >> 1], tree[at])


@kernel
def schedule(net: Net, timer: Timer, time: float) -> None:
    schedule_inline(net, timer, time)


@inlined
def next_timer(net: Net) -> Timer:
    return net.slots[net.calendar[1] & ((1 << net.slot_bits) - 1)]


@kernel
def start_timer(net: Net, timer: Timer, length: float, rate: float) -> None:
    timer.left, timer.rate = length, rate
    schedule_inline(net, timer, net.now + rounded(length / rate) if rate > 0 else math.inf)


@inlined
def set_rate(net: Net, timer: Timer, rate: float) -> None:
    """Go on counting down at another rate; 0 is a pause."""
    if rate != timer.rate:
        start_timer(net, timer, (timer.due - net.now) * timer.rate if timer.rate > 0 else timer.left, rate)


@inlined
def stop_timer(net: Net, timer: Timer) -> None:
    if timer.rate > 0:
        start_timer(net, timer, 0.0, 0.0)


@inlined
def mark(net: Net, moment: Moment) -> None:
    moment.ticks, moment.origin = net.now, net.origin


@inlined
def since(net: Net, moment: Moment) -> float:
    return (net.origin - moment.origin) + (net.now - moment.ticks)
