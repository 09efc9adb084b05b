"""What is tied to the clock: outages, and the steps of timetables."""

import math

from queuecheck.sim.engines.compiled.kernels.core.calendar import schedule
from queuecheck.sim.engines.compiled.numba_extension import kernel
from queuecheck.sim.engines.compiled.records.state import Net, Outage, Script, Timetable


@kernel
def await_outage(net: Net, script: Script) -> None:
    time = script.once[script.done].time if script.done < len(script.once) else math.inf
    for outage in script.repeating:
        time = min(time, outage.time)
    if script.timer.node:
        schedule(net, script.timer, time - net.origin)


@kernel
def due_outage(net: Net, script: Script) -> Outage:
    """One whose time has come, which then counts as done."""
    if script.done < len(script.once) and script.once[script.done].time - net.origin <= net.now:
        script.done += 1
        return script.once[script.done - 1]
    for outage in script.repeating:
        if outage.time - net.origin <= net.now:
            outage.time += outage.every
            return outage
    return net.no_outage


@kernel
def await_step(net: Net, timetable: Timetable) -> None:
    if len(timetable.ends):
        schedule(net, timetable.timer, max(timetable.began - net.origin + timetable.ends[timetable.step], net.now))


@kernel
def next_step(net: Net, timetable: Timetable) -> float:
    """Its value."""
    timetable.step += 1
    if timetable.step == len(timetable.ends):
        timetable.began += timetable.ends[timetable.step - 1]
        timetable.step = 0
    await_step(net, timetable)
    return timetable.values[timetable.step]
