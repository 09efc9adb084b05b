"""Episodes: a forced outage, any others that overlap it, and the recovery, each weighted by its likelihood ratio.

Episodes come in sets. A set is one replication, whose outages are spread evenly over the strata, and its weighted sums
estimate what outages add for each unit of calm time. Sets are independent.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.sim.engines.replication import random_key
from queuecheck.sim.engines.tallies import ClassTally, NodeTally
from queuecheck.sim.rare_events.outages import HAZARD_STEP, RareOutages
from queuecheck.sim.rare_events.overlaps import Overlaps, failure_of
from queuecheck.sim.rare_events.weighted_replication import WeightedReplication
from queuecheck.sim.runs.engines import Opener
from queuecheck.sim.statistics.histograms import Histogram
from queuecheck.sim.statistics.meter import Meter

_FIRST_NUMBER = 2**20  # of the replications: beyond those of the calm run
_LONGEST = 1_000  # times its expected length


class EpisodeSet(NamedTuple):
    sums: Floats
    jobs: Histogram
    times: Histogram
    arrivals: int
    """The jobs that it took, without weights."""
    recovered: bool
    """Whether the network came back to calm after each outage."""


@dataclass(frozen=True)
class Episodes:
    outages: RareOutages
    opener: Opener
    """Of the forcible model."""
    meter: Meter
    event_rate: float
    size: int
    """The outages in a set that come alone. Half as many again come with others."""
    memory: float
    """The time in which the calm network forgets its state."""
    usual_jobs: Floats
    """By station class, a number that calm time seldom exceeds."""
    most_jobs: float
    """That a set may take before it gives up waiting for calm."""

    def run_set(self, number: int) -> EpisodeSet:
        random, strata = np.random.default_rng(random_key(self.opener.seed, number, "episodes")), self.outages.strata
        course = WeightedReplication(self.opener, self.meter, _FIRST_NUMBER + number, self.event_rate)
        course.advance(self.memory)
        recovered = True
        for count, overlapped in ((self.size, False), (self.size // 2, True)):
            points = (np.arange(count) + random.random(count)) / count
            for stratum in np.cumsum(strata.chances).searchsorted(points * strata.chances.sum()):
                # The last episode ended in a state of its own choosing, and a failure must find a typical one.
                course.weight = 0.0
                course.advance(course.clock + self.memory)
                course.weight = strata.rates[stratum] / strata.chances[stratum] / count
                recovered &= self._episode(course, random, stratum, overlapped)
        return EpisodeSet(course.sums, *course.histograms(), course.arrivals, recovered)

    def _episode(
        self, course: WeightedReplication, random: np.random.Generator, stratum: int, overlapped: bool
    ) -> bool:
        """Run it with further failures in its window or without any, and say whether calm came back."""
        kinds, strata = self.outages.kinds, self.outages.strata
        first = failure_of(random, kinds, int(strata.kinds[stratum]))
        table, repair = self.outages.repair_tables[first.kind], None
        if table is not None:
            hazard = strata.hazards[stratum] - math.log1p(random.random() * math.expm1(-HAZARD_STEP))
            repair = float(np.interp(hazard, table[1], table[0]))
        down_time = repair or kinds[first.kind].down.mean
        window = max(1.2 * strata.lengths[stratum], down_time) + 2 * self.memory
        overlaps = Overlaps(random, kinds, first, down_time, window)
        due, ratio = overlaps.forced() if overlapped else ([], overlaps.chance_of_none)
        if not ratio or not course.replication.fail(kinds[first.kind].node, first.server, repair):
            return True  # its up time was not running, so nothing happens
        course.weight *= ratio
        start, down = course.clock, {kinds[first.kind].node}
        elapsed, end, was_calm = 0.0, window - self.memory, False
        while elapsed < _LONGEST * window and course.arrivals < self.most_jobs:
            due += overlaps.natural(max(elapsed, window), end) if end > window else []
            while due and due[0].time < end:
                course.advance(start + (failure := due.pop(0)).time)
                if course.replication.fail(kinds[failure.kind].node, failure.server):
                    down, was_calm = down | {kinds[failure.kind].node}, False
            course.advance(start + end)
            # A state that looks calm may still hold some backlog, so the network gets time to forget it.
            if (calm := self._is_calm(course.state, down)) and was_calm:
                return True
            elapsed, was_calm = end, calm
            end = window if elapsed < window else end + (self.memory if calm else max(self.memory, (end - window) / 2))
        return False

    def _is_calm(self, state: Floats, down: set[str]) -> bool:
        columns, stations = self.meter.columns, self.outages.network.stations
        operative = (state[columns.node(NodeTally.OPERATIVE, columns.layout.node_index[name])] for name in down)
        all_up = all(up > (len(stations[name].servers) or 1) - 0.5 for name, up in zip(down, operative, strict=True))
        return all_up and bool((state[columns.of_tally(ClassTally.JOBS)] < self.usual_jobs + 0.5).all())
