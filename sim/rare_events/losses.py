"""The rate of a rare loss at one node, by splitting: the levels from the model's loads, and the regions from pilots."""

import math

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.flows.capacity import least_work, most_work
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.sim.engines.replication import random_key
from queuecheck.sim.rare_events import restart
from queuecheck.sim.rare_events.clocks import clocks_of
from queuecheck.sim.statistics.intervals import Estimate, leave_one_out

SLICES = 144
"""At the least. That is two for each batch of the ordinary run."""
_FIRST_REGION = 1 / 8  # the share of the time that the first path spends in regions
_PILOT = 20_000  # events on the first path
_KNOWN = 400  # events at a level before its probability is believed
_MOST_SKEWNESS = 0.7


def _loads(network: Network) -> dict[str, float]:
    rates, (job_class,) = offered_rates(network), network.class_names
    visited = (station for station in network.stations.values() if station.classes)
    return {each.name: rates[each.name, job_class] * least_work(each, job_class) / most_work(each) for each in visited}


def importance(network: Network, target: str, counters: int) -> Floats:
    """What a job that queues at each node is worth, in jobs at the `target`, and how many jobs there do not queue.

    If queues decay like powers of their loads, a job that reaches the target with probability p raises the chance of
    an overflow by the factor 1 - p + p / load. It is worth no more than it is unlikely where it stands.
    """
    load, names, (job_class,) = _loads(network), list(network.nodes), network.class_names
    onward = [
        network.stations[name].classes[job_class].routing if name in load and name != target else {} for name in names
    ]
    moves = np.array([[routing.get(to, 0.0) for to in names] for routing in onward])
    reaching = np.linalg.solve(np.eye(len(names)) - moves, np.array(names) == target)
    found, own = np.zeros((2, counters)), min(max(load[target], 1e-9), 0.999)
    for counter, (name, chance) in enumerate(zip(names, reaching, strict=True), start=1):
        if name == target:
            found[0, counter] = 1
        elif 0 < load.get(name, 0) < 1:
            worth = min(math.log1p(chance * (1 / own - 1)), -math.log(load[name])) / -math.log(own)
            found[:, counter] = worth, len(network.stations[name].servers) - 1
    return found


class Splitting:
    def __init__(self, network: Network, node: str, seed: int, budget: float) -> None:
        """The `budget` is in events."""
        net, self._capacity, self._left = clocks_of(network), network.stations[node].capacity or 0, budget
        random, target = (
            np.random.default_rng(random_key(seed, 0, "splitting", node)),
            1 + list(network.nodes).index(node),
        )
        self._path = restart.SplitPath(net, random, target, importance(network, node, len(net.start)))
        self._regions: Integers = np.zeros(self._capacity + 1, np.int64)
        self._length = _PILOT
        self.slices: tuple[Floats, ...] = ()
        """The sums of equally long stretches of the first path, with all their twins."""
        self.events = 0.0
        self.is_spent = not self._find_regions()

    def _run(self, events: int, by_level: Floats) -> Floats | None:
        sums = self._path.run(self._regions, events, int(self._left), by_level)
        self._left -= sums[restart.EVENTS]
        self.events += sums[restart.EVENTS]
        return sums if self._left >= 1 and sums[restart.TIME] > 0 else None

    def _find_regions(self) -> bool:
        """Each pilot measures the levels a little beyond the last one's. None of them enters the estimate."""
        known, budget, settled = 0, self._left, False
        while self._left > budget / 2:
            by_level = np.zeros((2, self._capacity + 1))
            if self._run(self._length, by_level) is None:
                return False
            tails, visits = np.cumsum(by_level[:, ::-1], axis=1)[:, ::-1]
            reached = int(np.count_nonzero(visits >= _KNOWN * math.sqrt(self._length / _PILOT))) - 1
            regions = (
                np.floor(np.log2(2 * _FIRST_REGION * tails[0] / tails[: reached + 1])).clip(min=0).astype(np.int64)
            )
            if regions[-1] >= restart.MOST_REGIONS:
                return False
            change = np.abs(self._regions[: reached + 1] - regions).max()
            self._regions = np.pad(regions, (0, self._capacity - reached), "edge")
            if reached == self._capacity and settled and change <= 1:
                return True
            settled = reached == self._capacity
            if reached <= known or (change > 2 and settled):
                self._length *= 2
            known = reached
        return settled

    def extend(self, precision: float, time: float) -> None:
        """Go on until the loss has this relative half-width and the first path this `time`, or the budget ends."""
        unused = np.zeros((2, self._capacity + 1))
        while not self.is_spent and (self.half_width > precision or self.time < time):
            needed = max(1.2 * (self.half_width / precision) ** 2, time / self.time) if self.slices else 1.0
            for _ in range(SLICES * max(math.ceil(len(self.slices) / SLICES * (min(needed, 3) - 1)), 1)):
                if (sums := self._run(self._length // 16, unused)) is None:
                    self.is_spent = True
                    return
                self.slices += (sums,)

    @property
    def time(self) -> float:
        return math.fsum(sums[restart.TIME] for sums in self.slices)

    @property
    def half_width(self) -> float:
        """Relative, at 95%. It is infinite while a few twins' families dominate the sum."""
        if len(self.slices) < SLICES:
            return math.inf
        sums = leave_one_out(grouped(self.slices, SLICES // 2))
        lost = sums[:, [restart.OUTSIDE_REFUSED]] + sums[:, [restart.ROUTED_REFUSED]]
        found = Estimate.by_jackknife(lost / sums[:, [restart.TIME]])
        (low,), (high,) = found.band(0.95)
        return (
            float((high - low) / 2 / found.value[0])
            if found.value[0] > 0 and found.skewness[0] < _MOST_SKEWNESS
            else math.inf
        )


def grouped(slices: tuple[Floats, ...], count: int) -> Floats:
    """The sums of so many batches of neighbouring slices."""
    return np.asarray(np.add.reduceat(np.array(slices), np.arange(count) * len(slices) // count))
