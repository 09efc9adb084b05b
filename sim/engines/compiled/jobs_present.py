"""Read the jobs out of a network that is at rest between two calls of the kernels."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from queuecheck.sim.engines.compiled.records.state import Job, Line, Net
from queuecheck.sim.engines.earlier import widened
from queuecheck.sim.engines.tallies import Outcome


def jobs_in(line: Line) -> Iterator[Job]:
    job = line.first
    while job:
        yield job
        job = job.next


def _served_so_far(net: Net) -> Iterator[tuple[Job, float]]:
    now = net.now
    for station_class in net.station_classes:
        if station_class.shared:
            reading = station_class.shared_time + (now - station_class.paced if station_class.pace > 0 else 0.0)
        else:
            reading = 0.0 if station_class.blocked_before else now
        yield from ((job, job.served + reading) for job in jobs_in(station_class.in_service))
        yield from ((job, job.served) for job in jobs_in(station_class.blocked))
        reading = now if station_class.server_speed > 0 else 0.0
        for job in jobs_in(station_class.waiting):
            yield job, job.served + reading
            reading = 0.0


def visits_in_progress(net: Net) -> NDArray[np.void]:
    rows = [
        (job.number, job.station_class.index, job.entered, job.arrived, job.started, math.nan, served, Outcome.PRESENT)
        for job, served in _served_so_far(net)
    ]
    return widened(sorted(rows))
