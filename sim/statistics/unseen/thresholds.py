"""Numbers of jobs at which a node changes its ways, and that the run seldom or never reached.

Beyond the last level that most batches reached, the distribution of the jobs is continued as that of a birth-death
process with the model's rates, and no steeper than the run found it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import RateByJobs
from queuecheck.model.batches import mean_size
from queuecheck.model.network import Network
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.statistics.columns import Scope
from queuecheck.sim.statistics.unseen.fluid import Effect
from queuecheck.sim.statistics.unseen.survey import Survey

_CAUTION = 1.3  # on the mean excess over a level, which rests on some tens of visits
_MOST_LEVELS = 1_000


@dataclass(frozen=True)
class Thresholds:
    """Those of the jobs in one scope."""

    survey: Survey
    scope: Scope
    steps: Floats
    """Each n at which the node acts differently with n - 1 jobs and with n."""
    rates: Floats
    """By the jobs present, the part of the arrival rate that depends on them."""
    room: float

    @classmethod
    def at(cls, survey: Survey, network: Network, scope: Scope) -> "Thresholds":
        (name, job_class), node = scope, survey.nodes[scope[0]]
        station, rates, room = network.stations[name], np.zeros(1), node.room
        steps: list[float] = [node.servers, node.servers + 1, station.capacity or math.inf] if job_class == ALL else []
        if own := station.classes.get(job_class):
            room = min(room, own.capacity or math.inf)
            steps += [own.capacity or math.inf, own.early_drop.above + 1 if own.early_drop else math.inf]
        for source in network.sources.values():
            if isinstance(source.arrivals, RateByJobs) and name in source.to and network.class_of(source) == job_class:
                tables = [rates, np.array(source.arrivals.rate_by_jobs) * max(map(mean_size, source.batch_tables))]
                rates = np.sum(
                    [np.pad(each, (0, max(map(len, tables)) - len(each)), "edge") for each in tables], axis=0
                )
        every = np.union1d(steps, np.flatnonzero(np.diff(rates)) + 1)
        return cls(survey, scope, every[every <= min(room, 1e11)], rates, room)

    @cached_property
    def _histogram(self) -> tuple[Floats, Floats]:
        values, _, weights = self.survey.batches.histogram("jobs", self.scope, None)
        return values, weights / (weights.sum() or 1.0)

    def bias(self) -> float:
        """In jobs, how far off control variates may be, which take what lies beyond the run for more of the same."""
        if not len(self.steps) or not self._histogram[1].any():
            return 0.0
        total = 0.0
        for sign in (1, -1):
            start, _, excess = self._last_usual_level(sign)
            distances = sign * (self.steps - (sign < 0) - start)
            if (distances > 0).any():
                levels, shares = self._continued(sign, self.rates)
                shares[-1] *= 1 + excess  # the levels that the end of the range cuts off
                past = np.abs(levels - start) >= distances[distances > 0].min()
                total += shares[past] @ (np.maximum(levels[past], start) + 1)
        return float(total)

    def past(self, level: float) -> tuple[float, float]:
        """The share of the time with at least `level` jobs, and the mean excess over one less; 0 if that is usual."""
        if level > self.room or not self._histogram[1].any() or level <= self._last_usual_level(1)[0]:
            return 0.0, 0.0
        levels, shares = self._continued(1, self.rates)
        return float(shares[levels >= level].sum()), float(shares @ (levels - level + 1).clip(min=0))

    def other_regimes(self) -> Iterator[tuple[int, Effect]]:
        """Levels beyond the run at which the arrival rate starts to pull away from it, with the effect of that."""
        if len(self.rates) == 1 or not self._histogram[1].any():
            return
        for sign, without in ((1, np.minimum), (-1, np.maximum)):
            levels, shares = self._continued(sign, self.rates)
            rates = self.rates.take(levels.astype(np.intp), mode="clip")
            if len(pulling := np.flatnonzero((sign * (rates - rates[0]) > 0) & (levels < self.room))):
                added = np.maximum(shares - self._continued(sign, without(self.rates, rates[0]))[1], 0.0)
                lost = added[-1] * (self._steady_rate + rates[-1]) * (levels[-1] == self.room)
                yield int(levels[pulling[0]]), Effect(*np.array([added @ levels, 0.0, lost, 0.0, added.sum()]))

    @cached_property
    def _steady_rate(self) -> float:
        """The part of the arrival rate that does not depend on the jobs."""
        values, weights = self._histogram
        varying = weights.sum(axis=0) @ self.rates.take(values.astype(np.intp), mode="clip")
        return max(self.survey.batches.offered(self.scope) / self.survey.time - float(varying), 0.0)

    def _last_usual_level(self, sign: int) -> tuple[float, float, float]:
        """Up or down: the last level that most batches reached, the share of time at or past it, the mean excess."""
        values, weights = self._histogram[0][::sign], self._histogram[1][:, ::sign]
        reached = np.count_nonzero(np.cumsum(weights[:, ::-1], axis=1), axis=0)[::-1]
        last = int(np.flatnonzero(2 * reached > len(weights)).max(initial=0))
        tail = weights.sum(axis=0)[last:]
        return values[last], tail.sum(), _CAUTION * (tail @ np.abs(values[last:] - values[last])) / tail.sum()

    def _continued(self, sign: int, rates: Floats) -> tuple[Floats, Floats]:
        """Levels from the last usual one on, and the share of the time from each to the next."""
        node, (start, share, excess) = self.survey.nodes[self.scope[0]], self._last_usual_level(sign)
        ahead = (sign * (self.steps - (sign < 0) - start)).clip(min=0)
        span = start if sign < 0 else min(self.room - start, 2 * ahead.max(initial=0) + 100 * (excess + 1))
        distances = np.union1d(np.rint(np.geomspace(1, span + 1, _MOST_LEVELS)) - 1, ahead[ahead <= span])
        levels, widths = start + sign * distances, np.diff(distances)
        lower = levels[:-1] - (sign < 0)
        # The capacity that the other classes leave.
        own = self.survey.batches.offered(self.scope) / self.survey.time
        capacity = max(node.capacity - node.arrivals + own, node.capacity * own / node.arrivals)
        arrivals = np.maximum(self._steady_rate + rates.take(lower.astype(np.intp), mode="clip"), 1e-300)
        slopes = sign * np.log(arrivals / (capacity * np.minimum((lower + 1) / node.servers, 1.0)))
        found, first = math.log(max(excess, 1e-300) / (1 + excess)), slopes[0] if len(slopes) else -1.0
        slopes = np.maximum(slopes, slopes * min(found / first, 1.0)) if first < 0 else slopes - first + found
        logs = math.log(share / (1 + excess)) + np.append(0.0, np.cumsum(slopes * widths)) + np.log([*widths, 1.0])
        return levels, special.softmax(np.append(math.log(max(1 - share, 1e-9)), logs))[1:]
