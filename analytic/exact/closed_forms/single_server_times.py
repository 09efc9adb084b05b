"""The transforms of the wait, the response time and the jobs of M/G/1, in the form of Pollaczek and Khinchine.

Let φ(s) = Σ rate · (1 − transform) over the batches of a job's own and higher priorities. The work that it finds has
the transform  (s P(free) + Σ rate · (1 − transform) over all else that can hold the server) / (s − φ(s)).  Higher jobs
stretch any time into a busy period, which puts the root of x = s + φ_higher(x) in the place of s.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from queuecheck.analytic.exact.closed_forms.completion import FailureProcess
from queuecheck.analytic.exact.closed_forms.single_node import SingleNode, in_order
from queuecheck.analytic.exact.closed_forms.transforms.inversion import (
    count_distribution,
    count_tails,
    time_distribution,
)
from queuecheck.analytic.exact.closed_forms.transforms.laplace import Complexes, complement, of_batches, work_per_point
from queuecheck.analytic.exact.distributions import TailDistribution
from queuecheck.analytic.exact.steady_state import NoFormulaError
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError

_MOST_STEPS = 100


@dataclass(frozen=True)
class ClassView:
    """The node as the jobs of the class `own` meet it."""

    node: SingleNode
    failures: FailureProcess
    own: int
    free: float
    """The probability that the first job of a batch starts at once."""
    other_repairs: float
    """The rate of the repairs that are in no completion time of this or a higher priority."""

    @cached_property
    def _policy(self) -> str:
        return self.node.station.interrupted if self.failures.rate else "resume"

    @cached_property
    def _higher(self) -> list[int]:
        return [index for index, each in enumerate(self.node.classes) if each.rank < self.node.classes[self.own].rank]

    def _work(self, points: int) -> float:
        times = [each.service for each in self.node.classes] + [self.failures.repair] * bool(self.failures.repair)
        sizes = sum(map(len, self.node.batch_rates))
        return (work_per_point(filter(None, times), points) + sizes) * (4 if self._higher else 1)

    def _repair(self, s: Complexes) -> Complexes:
        return complement(self.failures.repair, s) if self.failures.repair else 0 * s

    def _completion(self, index: int, s: Complexes, repair: Complexes, own_stay: bool = False) -> Complexes:
        """The complement for the time that a job keeps the server, or for its `own_stay`, which a loss ends sooner."""
        service, rate, speed = self.node.classes[index].service, self.failures.rate, self.node.speed
        if self._policy == "resume":
            return complement(service, (s + rate * repair) / speed)
        serving = complement(service, (s + rate) / speed) / (s + rate)
        if self._policy == "lost":
            return serving * (s if own_stay else s + rate * repair)
        return serving * (s + rate * repair) / (1 - rate * serving * (1 - repair))

    def _stretched(self, s: Complexes) -> Complexes:
        """The root, by the secant rule. A step that leaves the half-plane is replaced by a substitution."""

        def excess(x: Complexes, start: Complexes) -> Complexes:
            repair, rates = self._repair(x), self.node.batch_rates
            return x - start - sum(of_batches(rates[each], self._completion(each, x, repair)) for each in self._higher)

        if not self._higher:
            return s
        before, error_before = s.copy(), excess(s, s)
        root, open_ = s - error_before, np.arange(len(s))
        for _ in range(_MOST_STEPS):
            error = excess(now := root[open_], s[open_])
            keep = abs(error) > 1e-13 * abs(now)
            with np.errstate(all="ignore"):
                secant = now - error * (now - before) / (error - error_before)
            root[open_] = np.where(np.isfinite(secant) & (secant.real >= s[open_].real), secant, now - error)
            open_, before, error_before = open_[keep], now[keep], error[keep]
            if not len(open_):
                return root
        raise UnsupportedError("the busy period of the higher priorities did not converge")

    def time(self, scale: float, with_service: bool) -> TailDistribution:
        """Until service begins, or until the job leaves."""
        node, preempts = self.node, self.node.station.discipline == "preemptive"
        if not in_order(node.station) or self._policy == "restart":
            raise NoFormulaError("the closed form gives times only for jobs that are served in order and never restart")

        def transform(s: Complexes, completed: float = 0.0) -> Complexes:
            """Of all the jobs, or of just the share that is `completed`."""
            repair = self._repair(x := self._stretched(s))
            found, spare = self.free * x + self.other_repairs * repair, x.copy()
            times = [self._completion(index, x, repair) for index in range(len(node.classes))]
            for index, station_class in enumerate(node.classes):
                if station_class.rank <= node.classes[self.own].rank:
                    spare -= of_batches(node.batch_rates[index], times[index])
                elif not preempts:
                    found += node.rates[index] * times[index]
            in_batch = of_batches(node.batch_rates[self.own], times[self.own]) / times[self.own] / node.rates[self.own]
            stay = times[self.own]
            if completed:
                stay = 1 - (1 - complement(service, (s + self.failures.rate) / node.speed)) / completed
            elif self._policy == "lost" or (self._higher and not preempts):
                stay = self._completion(self.own, s, repair, own_stay=True)
            return np.asarray(1 - found / spare * in_batch * (1 - with_service * stay))

        service, (values, masses) = node.classes[self.own].service, self._atoms(with_service, preempts)
        found = time_distribution(transform, scale, self._work, values, masses)
        share = node.totals.total(Tally.COMPLETED, 0, node.numbers[self.own]) / float(node.rates[self.own])
        if self._policy != "lost" or not with_service:
            return found
        done = time_distribution(partial(transform, completed=share), scale, self._work, values, masses / share)
        return replace(found, late=lambda time: 1 - share * (1 - done.tail(time)))

    @property
    def waiting(self) -> float:
        """The probability that a job's service does not begin at once."""
        values, masses = self._atoms(with_service=False, preempts=False)
        return 1 - float(masses[values == 0].sum())

    def _atoms(self, with_service: bool, preempts: bool) -> tuple[Floats, Floats]:
        """The times of the jobs whose batch starts at once, and that meet no failure and no higher job."""
        node, rates, failing = self.node, self.node.batch_rates[self.own], self.failures.rate
        places = np.cumsum(np.bincount(list(rates), list(rates.values()))[:0:-1])[::-1] / node.rates[self.own]
        atoms = node.classes[self.own].service.atoms
        times, chances = (atoms.values / node.speed, atoms.probabilities) if atoms else np.zeros((2, 0))
        higher = sum(sum(node.batch_rates[each].values()) for each in self._higher)
        if len(times) == 1:
            values = np.arange(len(places)) * times[0]
            masses = self.free * places * np.exp(-(failing + higher) * values)
        else:
            values, masses = np.zeros(1), self.free * np.polyval(places[::-1], chances[times == 0].sum(keepdims=True))
        if not with_service:
            return values, masses
        undisturbed = chances * np.exp(-(failing + preempts * higher) * times)
        return np.add.outer(values, times).ravel(), np.outer(masses, undisturbed).ravel()

    def jobs(self) -> TailDistribution:
        """Where there is one class: those that come while the server is idle or broken, and those of M/G/1."""
        if self._policy in ("lost", "restart"):
            raise NoFormulaError("the closed form gives no distribution of jobs that are lost or restart")

        def transform(u: Complexes) -> Complexes:
            s = of_batches(self.node.batch_rates[0], one := -np.expm1(-u))
            time = self._completion(0, s, repair := self._repair(s))
            return np.asarray(1 - (self.free + self.other_repairs * repair / s) * one * (1 - time) / (one - time))

        return count_distribution(count_tails(transform, self._work))
