"""Read the jobs out of a network that is at rest between two calls of the kernels."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from queuecheck.sim.engines.compiled.records.state import Job, Moment, Net
from queuecheck.sim.engines.compiled.stepper import Stepper
from queuecheck.sim.engines.tallies import VISIT, Outcome


def chain_from(job: Job) -> Iterator[Job]:
    """The jobs of a line, or the members of a bulk."""
    while job:
        yield job
        job = job.next


def _since(net: Net, moment: Moment) -> float:
    return (net.origin - moment.origin) + (net.now - moment.ticks)


def _served(net: Net, job: Job) -> float:
    station_class = job.station_class
    if station_class.shared and job.line.at == station_class.in_service.at:
        progress = station_class.progress
        return job.served + progress.active_time + (net.now - progress.since) * (progress.pace > 0)
    return job.served + _since(net, job.resumed) * job.timed


def _row(net: Net, job: Job) -> tuple[float, ...]:
    entered, arrived = (moment.origin + moment.ticks for moment in (job.entered, job.arrived))
    stayed, unit = _since(net, job.arrived), net.per_unit
    started, waited = (arrived + job.waited, job.waited) if job.started else (math.nan, stayed)
    times = (ticks / unit for ticks in (entered, arrived, started, math.nan, _served(net, job)))
    more = (Outcome.PRESENT, stayed / unit, waited / unit, math.nan, job.entry.index)
    return job.number, job.station_class.index, *times, *more


def visits_in_progress(stepper: Stepper) -> NDArray[np.void]:
    jobs = (Job(lot.memory, int(at)) for lot in stepper.lots for at in lot.at[lot.present])
    return np.array(sorted(_row(stepper.net, job) for job in jobs), dtype=VISIT)
