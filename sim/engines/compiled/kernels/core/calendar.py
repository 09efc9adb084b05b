"""The calendar of events: a tournament tree with one leaf for each thing that can be due.

Entry 1 is the root, the children of entry i are 2i and 2i + 1, and the second half are the leaves. A tie goes to the
lower leaf, so the order of simultaneous events is just the order of the slots.
"""

import math

from queuecheck.sim.engines.compiled.numba_extension import bits_of, either, inlined, kernel, time_of
from queuecheck.sim.engines.compiled.records.memory import Row
from queuecheck.sim.engines.compiled.records.state import Entry, Net, Timer

NEVER = bits_of(math.inf)
"""The key of an empty leaf."""


@kernel
def set_key(tree: Row[Entry], leaf: int, key: int) -> None:
    at = (len(tree) >> 1) + leaf
    tree[at].key = key
    while at > 1:
        rival = tree[at ^ 1]
        beaten = rival.key - (at & 1) < key
        key, leaf = either(beaten, rival.key, key), either(beaten, rival.leaf, leaf)
        at >>= 1
        tree[at].key, tree[at].leaf = key, leaf


@inlined
def schedule(net: Net, slot: int, time: float) -> None:
    set_key(net.calendar, slot, bits_of(time))


@inlined
def due_time(net: Net, slot: int) -> float:
    return time_of(net.calendar[(len(net.calendar) >> 1) + slot].key)


@inlined
def start_timer(net: Net, timer: Timer, length: float, rate: float) -> None:
    timer.left, timer.rate = length, rate
    schedule(net, timer.slot, net.now + length / rate if rate > 0 else math.inf)


@kernel
def set_rate(net: Net, timer: Timer, rate: float) -> None:
    """Go on counting down at another rate; 0 is a pause."""
    if rate != timer.rate:
        left = (due_time(net, timer.slot) - net.now) * timer.rate if timer.rate > 0 else timer.left
        start_timer(net, timer, left, rate)


@kernel
def stop_timer(net: Net, timer: Timer) -> None:
    if timer.rate > 0:
        start_timer(net, timer, 0.0, 0.0)
