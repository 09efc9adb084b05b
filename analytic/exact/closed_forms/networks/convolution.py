"""The convolution algorithm (Buzen 1973) for closed chains of jobs, beside open traffic, at nodes of many servers.

A node that holds n(r) jobs of each chain r, j in all, has the weight  w(j) · j! · Π demand(r) ** n(r) / n(r)!.  Only
positive terms are added, and those as logarithms, so neither many servers nor thousands of jobs cost any digits. Each
node's marginal comes from the network without it, which is built anew: taking a node out would subtract.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, gammaln, softmax, xlogy

from queuecheck.model.arrays import Floats, Integers


class Centre(NamedTuple):
    """A node, as the algorithm sees it."""

    demands: Floats
    """By chain, the time in service for each cycle of a job."""
    servers: int
    """0 if no job ever lacks one."""
    open_load: float = 0.0
    """The servers that open classes keep busy."""

    def geometric_weights(self, jobs: Integers) -> Floats:
        """What log w(j) is once every server is busy."""
        servers, load = self.servers, self.open_load / self.servers
        return np.asarray((servers - 1 - jobs) * math.log(servers) - gammaln(servers) - (jobs + 1) * math.log1p(-load))

    def open_at_least(self, count: Integers, jobs: Integers) -> Floats:
        """Under those weights the open jobs beside j closed ones are negative binomial; this is the log of its tail."""
        with np.errstate(divide="ignore"):
            return np.where(count > 0, np.log(betainc(count.clip(min=1), jobs + 1, self.open_load / self.servers)), 0)

    def weights(self, most: int) -> Floats:
        """log w(0) ... log w(most), summed over the open jobs."""
        jobs = np.arange(most + 1)
        if not self.servers:
            return np.asarray(-gammaln(jobs + 1))
        free, some = (self.servers - 1 - jobs).clip(min=0), np.arange(self.servers)
        few = np.logaddexp.accumulate(np.append(-np.inf, xlogy(some, self.open_load) - gammaln(some + 1)))
        many = self.geometric_weights(jobs) + self.open_at_least(free, jobs)
        return np.asarray(np.logaddexp(few[free] - gammaln(jobs + 1), many))


def work(centres: Sequence[Centre], populations: Sequence[int]) -> float:
    """About how many sums the algorithm takes."""
    queues = [min(centre.servers, sum(populations)) + 2 for centre in centres if centre.servers]
    sweeps = len(queues) * 300 * sum(populations) * (len(populations) > 1)
    return (
        (2 + math.log2(len(queues) + 1))
        * len(populations)
        * (math.prod(n + 1.0 for n in populations) * (1 + sum(queues)) + sweeps)
    )


class Convolution:
    def __init__(self, centres: Sequence[Centre], populations: Sequence[int]) -> None:
        self.centres, self.populations = centres, populations
        self._counts = np.indices([count + 1 for count in populations], sparse=True)
        self._jobs = np.asarray(sum(self._counts))
        self._queues = [node for node, centre in enumerate(centres) if centre.servers]
        whole = self._delays(None)
        self._without = dict(self._complements(whole, self._queues))
        if self._queues:
            whole = self._with(self._without[self._queues[0]], self._queues[0])
        self.throughputs = np.exp(
            [whole[self._less(chain)].flat[-1] - whole.flat[-1] for chain in range(len(populations))]
        )
        """Cycles per unit time, by chain."""

    def _less(self, chain: int | None) -> tuple[slice, ...]:
        """The populations that leave room for one more job of a chain."""
        return (*[slice(None)] * (chain or 0), slice(None if chain is None else -1))

    def _powers(self, demands: Floats) -> Floats:
        return np.asarray(
            sum(xlogy(n, demand) - gammaln(n + 1) for n, demand in zip(self._counts, demands, strict=True))
        )

    def _delays(self, but: int | None) -> Floats:
        """Nodes where no job waits act as one."""
        demands = (each.demands for node, each in enumerate(self.centres) if not each.servers and node != but)
        return self._powers(sum(demands, np.zeros(len(self.populations))))

    def _complements(self, others: Floats, nodes: list[int]) -> Iterator[tuple[int, Floats]]:
        if len(nodes) <= 1:
            yield from ((node, others) for node in nodes)
            return
        halves = nodes[: len(nodes) // 2], nodes[len(nodes) // 2 :]
        for kept, added in (halves, halves[::-1]):
            yield from self._complements(reduce(self._with, added, others), kept)

    def _with(self, constants: Floats, node: int) -> Floats:
        """Σ w(j) Xʲ applied to the constants by Horner's rule, where X adds a job of any chain to the node."""
        centre = self.centres[node]
        demands = {chain: math.log(demand) for chain, demand in enumerate(centre.demands) if demand}
        if not demands:
            return constants
        *head, last = centre.weights(min(centre.servers - 1, sum(self.populations)))
        pace = math.log(centre.servers - centre.open_load)
        found = self._geometric(constants + last, {chain: demand - pace for chain, demand in demands.items()})
        for weight in reversed(head):
            before, found = found, constants + weight
            for chain, demand in demands.items():
                more = found[(*[slice(None)] * chain, slice(1, None))]
                np.logaddexp(more, before[self._less(chain)] + demand, out=more)
        return found

    def _geometric(self, constants: Floats, ratios: dict[int, float]) -> Floats:
        """The solution of Y = constants + Σ ratio · (Y with one job fewer)."""
        if len(ratios) == 1:
            ((chain, ratio),) = ratios.items()
            slope = ratio * self._counts[chain]
            return np.asarray(np.logaddexp.accumulate(constants - slope, axis=chain) + slope)
        flat, steps = constants.flatten(), np.array(constants.strides) // constants.itemsize
        for places in self._diagonals:
            for chain, ratio in ratios.items():
                some = places[places // steps[chain] % constants.shape[chain] > 0]
                flat[some] = np.logaddexp(flat[some], flat[some - steps[chain]] + ratio)
        return flat.reshape(constants.shape)

    @cached_property
    def _diagonals(self) -> list[Integers]:
        """The places of the populations of 0, 1, 2, ... jobs in all."""
        return np.split(np.argsort(self._jobs, axis=None), np.cumsum(np.bincount(self._jobs.ravel()))[:-1])

    def marginal(self, node: int, arriving: int | None = None) -> Floats:
        """The probabilities of a node's jobs by chain: over time, or as an `arriving` job of a chain finds them."""
        centre, kept = self.centres[node], self._less(arriving)
        if node not in self._without:
            self._without[node] = reduce(self._with, self._queues, self._delays(node))
        own = (centre.weights(sum(self.populations)) + gammaln(np.arange(sum(self.populations) + 1) + 1))[self._jobs]
        return np.asarray(softmax((own + self._powers(centre.demands))[kept] + np.flip(self._without[node][kept])))

    def closed_jobs(self, node: int, arriving: int | None = None) -> Floats:
        """The probabilities of 0, 1, 2, ... jobs of all chains together."""
        return np.asarray(
            np.bincount(self._jobs[self._less(arriving)].ravel(), self.marginal(node, arriving).ravel()), float
        )

    def mean_jobs(self, node: int) -> tuple[Floats, float]:
        """By chain, and of the open classes together."""
        centre = self.centres[node]
        if not centre.servers:
            return self.throughputs * centre.demands, centre.open_load
        marginal, jobs = self.marginal(node), np.arange(1, sum(self.populations) + 2)
        beside = centre.open_load * jobs * np.exp(np.diff(centre.weights(len(jobs))))
        return np.array([(marginal * count).sum() for count in self._counts]), float(
            (marginal * beside[self._jobs]).sum()
        )
