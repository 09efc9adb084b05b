"""Queues that grow without bound, as a run sees them. The check of the model alone lets some overloads through."""

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import Modulated, RateByJobs
from queuecheck.model.errors import UnstableError
from queuecheck.model.flows.overload import require_stable
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.validation_errors import path
from queuecheck.sim.engines.replication import runaway_queue
from queuecheck.sim.engines.tallies import ClassTally, NetworkTally
from queuecheck.sim.runs.pace import starting_jobs
from queuecheck.sim.statistics.columns import TIME, Columns

_ROOM, _LEAST_ROOM_PER_REPLICATION = 2_000_000, 250_000  # jobs
_COMING = (ClassTally.OUTSIDE_JOBS, ClassTally.ROUTED)
_REFUSED = (ClassTally.OUTSIDE_REFUSED, ClassTally.ROUTED_REFUSED)
_GOING = (ClassTally.ABORTED, ClassTally.ABANDONED, ClassTally.COMPLETED)
_PARTS = 16
_CLEAR = 8.0
"""Standard errors. A stable queue grows at most like a random walk, for which this is a chance of 1 in 2 million."""
_SLOW_SPELLS = 50


def stated_overload(model: Model) -> str | None:
    """What the model itself says against a steady state."""
    try:
        require_stable(model)
    except UnstableError as error:
        return str(error)
    return None


def observed_overload(model: Model, columns: Columns, sums: Floats) -> str | None:
    """In words, the node whose queue has clearly grown through all of `sums`, by replication and span of time.

    A long outage or a burst also builds a queue, so each replication must have lasted for many of the slowest of them.
    """
    spans = -(-_PARTS // len(sums))
    if not isinstance(model, Network) or sums.shape[1] < spans:
        return None
    parts = np.add.reduceat(sums, np.arange(spans) * sums.shape[1] // spans, axis=1).reshape(-1, sums.shape[2])
    times, (admitted, left) = parts[:, [TIME]], _flows(columns, parts)
    gain = admitted - left
    rate = gain.sum(axis=0) / (times.sum() or 1.0)
    error = np.std(gain - rate * times, axis=0, ddof=1) * np.sqrt(len(parts))
    clear = (gain.sum(axis=0) > _CLEAR * error) & (gain.sum(axis=0) > 100 * len(sums))
    elapsed = times.sum() / len(sums)
    if not clear.any() or not elapsed > _SLOW_SPELLS * longest_time(model):
        return None
    for index in np.flatnonzero(clear & (rate * elapsed > 4 * _longest_threshold(model))):
        node, job_class = columns.layout.station_classes[index]
        if model.stations[node].room_for(job_class) is None:
            here = columns.station_classes_at[node, ALL]
            come, go = admitted[:, here].sum() / times.sum(), left[:, here].sum() / times.sum()
            return (
                f"{path('nodes', node)} is overloaded: in the run, {come:.3g} jobs came per unit time and it passed "
                f"only {go:.3g}, so its queue grew steadily, by {(come - go) * elapsed:,.0f} jobs in a time of "
                f"{elapsed:.4g}. Lower the arrival rate, speed up this node or what holds it up, or give it a capacity"
            )
    return None


def require_room(columns: Columns, totals: Floats) -> None:
    """A queue that runs away does so in every replication, and together their `totals` could fill the memory."""
    present = np.subtract(*_flows(columns, totals))
    most = max(_ROOM // len(totals), _LEAST_ROOM_PER_REPLICATION)
    if present.sum() > most * len(totals):
        worst, at = int(present.sum(axis=1).argmax()), columns.station_classes_at
        jobs = {node: present[worst, at[node, ALL]].sum() for node, _ in columns.layout.station_classes}
        fullest = max(jobs, key=jobs.__getitem__)
        raise runaway_queue(fullest, round(jobs[fullest]), totals[worst, TIME], most)


def jobs_gained(columns: Columns, sums: Floats) -> int:
    """How many more jobs the network holds after these rows than before them."""
    if not columns.layout.follows_jobs:
        return round(float(np.subtract(*_flows(columns, sums)).sum()))
    gone = (NetworkTally.REFUSED, NetworkTally.LOST, NetworkTally.EXITED)
    left = [columns.network(tally, index) for tally in gone for index in columns.classes_in(ALL)]
    return round(float(columns.arrivals(sums).sum() - sums[:, left].sum()))


def _flows(columns: Columns, sums: Floats) -> tuple[Floats, Floats]:
    """The jobs admitted and those that left, by row and station class."""
    come, refused, go = (
        np.sum([sums[:, columns.of_tally(tally)] for tally in tallies], axis=0)
        for tallies in (_COMING, _REFUSED, _GOING)
    )
    return come - refused, go


def longest_time(model: Network) -> float:
    """The mean of the model's slowest spell. A time counts by the mean that a moment chosen at random falls into."""
    times = [time.mean for time in model.distributions()]
    times += [time.moment(2) / time.mean for time in model.distributions() if 0 < time.mean < np.inf]
    for source in model.sources.values():
        if isinstance(source.arrivals, Modulated):
            moves = source.arrivals.switching_rates() + source.arrivals.arriving_rates()
            times += [1 / rate for rate in moves.sum(axis=1) - moves.diagonal() if rate > 0]
    return max((time for time in times if time < np.inf), default=0.0)


def _longest_threshold(model: Network) -> int:
    """The most jobs at which anything changes, so that a queue may stop growing there."""
    arrivals = [source.arrivals for source in model.sources.values()]
    drops = [each.early_drop for station in model.stations.values() for each in station.classes.values()]
    lists = [len(each.rate_by_jobs) for each in arrivals if isinstance(each, RateByJobs)]
    return starting_jobs(model) + max([0, *lists, *(drop.above for drop in drops if drop)])
