"""The value of each quantity over some windows of a course."""

from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.markov_chain.jobs_present import JobsPresent
from queuecheck.analytic.exact.over_time.course import Course
from queuecheck.analytic.exact.over_time.visits import Outcomes, Visits
from queuecheck.analytic.exact.reader import remembered
from queuecheck.analytic.exact.response_time.tagged import tagging_of
from queuecheck.analytic.exact.state_space.census import totals_of
from queuecheck.analytic.exact.state_space.occupancy import Occupancy
from queuecheck.analytic.exact.steady_state import NeverSeenError
from queuecheck.analytic.totals import Tally, Totals, numbering
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import Quantity, percentile_of, threshold_of

T = TypeVar("T")
_PER_OFFER = ("loss_probability", "batch_loss_probability", "abandon_probability")


def _once(find: Callable[..., T]) -> Callable[..., T]:
    """It keeps results and refusals alike."""
    known: dict[tuple[object, ...], T | UnsupportedError] = {}
    return lambda *arguments: remembered(known, arguments, lambda: find(*arguments))


class Rows:
    """Times, losses and giving up count in the window of the job's arrival; all else counts when it happens."""

    def __init__(self, course: Course, budget: Callable[[], Budget]) -> None:
        self._course, self._budget, self._layout = course, budget, course.layout
        self._nodes, self._classes = numbering(course.layout.network)
        self._totals, self._jobs, self._visits = cache(self._totals_in), cache(self._jobs_in), _once(self._visits_of)
        self._to_the_end = _once(lambda *place: self._visits(*place, False).to_the_end())
        self._within = cache(lambda visits, limit, window: visits.within(limit, range(window, window + 1))[window])

    def value(self, quantity: Quantity, windows: range) -> float | None:
        """None where it is a ratio to something that does not happen then, or that is not counted."""
        node, job_class, metric = self._nodes.get(quantity.node), self._classes.get(quantity.job_class), quantity.metric
        totals, percentile = self._totals(windows), percentile_of(metric)
        if percentile and percentile.of == "jobs":
            try:
                jobs = self._jobs(windows).distribution(node, job_class, percentile.operative, self._course.error)
            except NeverSeenError:
                return None
            return jobs.percentile(percentile.level)
        if percentile:
            if not (admitted := self._outcomes(node, job_class, windows, percentile.of, 0).admitted) > 0:
                return None
            tail = TailDistribution(
                lambda time: self._outcomes(node, job_class, windows, percentile.of, time).remaining / admitted,
                totals.mean(f"mean_{percentile.of}", node, job_class) or self._length(windows) / 100,
                self._course.error,
            )
            return tail.percentile(percentile.level)
        if threshold := threshold_of(metric):
            found = self._outcomes(node, job_class, windows, *threshold)
            return found.served / found.admitted if found.admitted > 0 else None
        if metric in ("mean_response", "mean_wait"):
            found = self._outcomes(node, job_class, windows)
            return (
                (found.time if metric == "mean_response" else found.wait) / found.admitted
                if found.admitted > 0
                else None
            )
        if metric in _PER_OFFER and node is None and job_class is None and self._layout.network.populations:
            return None  # the chain does not count the start of a closed job's first cycle among the arrivals
        if metric in ("loss_probability", "abandon_probability") and self._loses_admitted(node):
            found, length = self._outcomes(node, job_class, windows), self._length(windows)
            offered, admitted = (
                totals.total(each, node, job_class) * length for each in (Tally.OFFERED, Tally.ADMITTED)
            )
            lost = found.lost + max(0.0, offered - admitted) if metric == "loss_probability" else found.abandoned
            return lost / offered if offered > 0 else None
        return totals.mean(metric, node, job_class)

    def _length(self, windows: range) -> float:
        return self._course.horizon.windows[windows[-1]].end - self._course.horizon.windows[windows[0]].start

    def _totals_in(self, windows: range) -> Totals:
        return totals_of(
            self._layout, self._course.amounts[windows].sum(axis=0) / self._length(windows), long_run=False
        )

    def _jobs_in(self, windows: range) -> JobsPresent:
        first, stop = np.searchsorted(self._course.windows, [windows.start, windows.stop])
        times = np.sum(self._course.times[first:stop], axis=0)[:, 0]
        return JobsPresent(self._course.census, Occupancy(times / times.sum()))

    def _loses_admitted(self, node: int | None) -> bool:
        network = self._layout.network
        stations = [each.station for each in self._layout.nodes if node in (None, each.index)]
        onward = (target for target, ways in network.ways_in.items() if node is None and ways - {"outside"})
        return any(map(network.can_be_refused, onward)) or any(
            s.can_lose_admitted(c) for s in stations for c in s.classes
        )

    def _visits_of(self, node: int | None, job_class: int, until_served: bool) -> Visits:
        return Visits(self._course, tagging_of(self._layout, node, job_class, until_served), self._budget())

    def _outcomes(
        self, node: int | None, job_class: int | None, windows: range, of: str = "response", limit: float | None = None
    ) -> Outcomes:
        """Of the jobs admitted in some windows, followed for the time `limit` or else to the end."""
        layout, network, found = self._layout, self._layout.network, np.zeros(len(Outcomes._fields))
        if node is None and len(layout.nodes) == 1 and not any(layout.senders(0, c) for c in layout.nodes[0].classes):
            node = 0
        if node is not None and layout.nodes[node].station.role == "router":
            return Outcomes._make([self._totals(windows).total(Tally.ADMITTED, node, job_class), *found[1:]])
        classes = map(network.class_names.index, network.entry_classes) if node is None else layout.nodes[node].classes
        for each in classes if job_class is None else [job_class]:
            rows: Floats | list[Floats]
            if limit is None:
                rows = self._to_the_end(node, each)[windows]
            else:
                rows = [self._within(self._visits(node, each, of == "wait"), limit, window) for window in windows]
            found += np.sum(rows, axis=0)
        return Outcomes._make(found.tolist())
