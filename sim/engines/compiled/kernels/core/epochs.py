"""Moves the clock. A float counts every tick only up to 2^53, so the origin follows the clock in whole epochs."""

import math

from queuecheck.sim.engines.compiled.kernels.core.calendar import shift_calendar
from queuecheck.sim.engines.compiled.kernels.core.heaps import shift_heap
from queuecheck.sim.engines.compiled.kernels.core.statistics import sample
from queuecheck.sim.engines.compiled.numba_extension import apart, floored, inlined, kernel
from queuecheck.sim.engines.compiled.records.codes import Has
from queuecheck.sim.engines.compiled.records.state import Integral, Net, Progress


@kernel
def earliest(net: Net) -> float:
    """When the next event is due, even if that is past the epoch."""
    due = math.inf
    for timer in net.slots:
        due = min(due, timer.due)
    return due


@inlined
def _shift_integral(integral: Integral, shift: float) -> None:
    integral.total += integral.level * shift


@inlined
def _shift_progress(progress: Progress, shift: float) -> None:
    progress.since -= shift
    progress.due -= shift


@apart
def _move_origin(net: Net) -> None:
    shift = floored(net.now / net.epoch) * net.epoch
    net.origin += shift
    net.now -= shift
    net.output.next_instant -= shift
    shift_calendar(net, shift)
    for station_class in net.station_classes:
        _shift_integral(station_class.queue, shift)
        _shift_integral(station_class.served, shift)
        _shift_integral(station_class.busy, shift)
        _shift_integral(station_class.blocked_servers, shift)
        if Has.SHARING:
            _shift_progress(station_class.progress, shift)
    for node in net.nodes:
        _shift_integral(node.operative, shift)
        _shift_integral(node.working, shift)
        if Has.FAST_SHARING:
            _shift_progress(node.progress, shift)
        if Has.GENERAL_NODES:
            shift_heap(node.running, shift)
            shift_heap(node.impatient, shift)
    for entry in net.entry_classes:
        _shift_integral(entry.jobs, shift)


@inlined
def move_clock(net: Net, time: float) -> None:
    if time > net.output.next_instant:
        sample(net, time)
    net.now = time
    if time >= net.epoch:
        _move_origin(net)
