"""Read the jobs out of a network that is at rest between two calls of the kernels."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from queuecheck.sim.engines.compiled.state import Job, Line, Net
from queuecheck.sim.engines.tallies import VISIT, Outcome


def jobs_in(line: Line) -> Iterator[Job]:
    job = line.first
    while job:
        yield job
        job = job.next


def _served_so_far(net: Net) -> Iterator[tuple[Job, float]]:
    now = net.now
    for pair in net.pairs:
        if pair.shared:
            reading = pair.shared_time + (now - pair.paced if pair.pace > 0 else 0.0)
        else:
            reading = 0.0 if pair.halted else now
        yield from ((job, job.served + reading) for job in jobs_in(pair.holding))
        yield from ((job, job.served) for job in jobs_in(pair.blocked))
        reading = now if pair.server_speed > 0 else 0.0
        for job in jobs_in(pair.waiting):
            yield job, job.served + reading
            reading = 0.0


def visits_in_progress(net: Net) -> NDArray[np.void]:
    rows = [
        (job.number, job.pair.index, job.entered, job.arrived, job.started, math.nan, served, Outcome.PRESENT)
        for job, served in _served_so_far(net)
    ]
    return np.array(sorted(rows), dtype=VISIT)
