"""How long the backlog of an outage, or of the start, takes to clear."""

import numpy as np
from scipy.sparse import diags_array

from queuecheck.analytic.exact.over_time.course import Course
from queuecheck.analytic.exact.over_time.uniformisation import Uniformised
from queuecheck.analytic.exact.rules.step import Extra
from queuecheck.model.features import Feature

_SURELY = 1e-7


def backlog_note(course: Course) -> str | None:
    """The first passage to a state in which no job waits, from the end of the last outage that does not repeat."""
    layout, census, motion = course.layout, course.census, course.motion
    ends = [outage.end for node in layout.nodes for outage in node.station.outages if not outage.every]
    start = max((end for end in ends if end < course.horizon.duration), default=0.0)
    if course.horizon.cyclic or not (
        start or layout.network.features.has(Feature.INITIAL_JOBS, Feature.INITIALLY_DOWN)
    ):
        return None
    behind = census.waiting() > 0
    if down := [node.index for node in layout.nodes if node.station.initially_down and not start]:
        behind |= census.by_state(Extra.OPERATIVE, down) < census.by_state(Extra.ON_DUTY, down)
    first = int(np.argmin([abs(interval.start - start) for interval in course.intervals]))
    vector, mean = course.before[first], 0.0
    for interval in course.intervals[first:]:
        rates, outflow = motion.rates(interval)
        flow = Uniformised(rates @ diags_array(behind.astype(float)), outflow, motion.budget)
        vector, times = flow.advance(motion.after_switches(interval, vector) * behind[:, None], interval.length)
        mean += float(times.sum())
    since = f"the outage that ends at {start:g}" if start else "the start"
    cleared = "no job waits" + " and the servers are up" * bool(down)
    if (left := float(vector.sum())) < _SURELY:
        return f"The backlog of {since} clears, so that {cleared}, a mean time of {mean:.5g} later." if mean else None
    return (
        f"The backlog of {since} has cleared, so that {cleared}, with probability {max(0, 1 - left):.4g} by the time "
        f"{course.horizon.duration:g}; a longer duration gives the mean time."
    )
