"""M/M/c+G: callers who give up after a patience of any distribution. With an exponential one it is Erlang A.

A job that never gave up would wait a time V. With H(x) the integral to x of P(patience > t), V has the density

    λ · P(c − 1 jobs) · exp(Σ over the classes of λ(k) H(k; x) − cμx)

(Baccelli and Hebuterne 1981), and a job is served if its patience lasts that long.
"""

import math

import numpy as np
from scipy.special import gammaln, logsumexp, softmax, xlogy

from queuecheck.analytic.exact.budget import Budget
from queuecheck.analytic.exact.closed_forms.single_node import SingleNode, common_rate, require_below_capacity
from queuecheck.analytic.exact.closed_forms.transforms.quadrature import gauss_rule, graded, refined, running_integral
from queuecheck.analytic.exact.distributions import TailDistribution, tabulated
from queuecheck.analytic.exact.steady_state import only_station
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.station import Station

SUPPORT = Support(
    F.PATIENCE,
    F.ZERO_TIMES,
    F.PHASE_TYPE_PATIENCE,
    F.GENERAL_PATIENCE,
    F.PYTHON_TIMES,
    F.CLASSES,
    F.SEVERAL_SERVERS,
    F.SERVER_SPEEDS,
)
_UNDERFLOW = 700
_STEEPEST = 8  # the most that the exponent changes across a panel
_MOST_ROUNDS, _LONGEST_TABLE = 400, 2_000_000


def impatient_queue(network: Network) -> "ImpatientQueue | None":
    if not (station := only_station(network)) or not station.servers or not common_rate(station):
        return None
    known = not any(math.isnan(each.patience.mean) for each in station.classes.values() if each.patience)
    impatient = any(each.patience for each in station.classes.values())
    return ImpatientQueue(network, station) if known and impatient else None


class ImpatientQueue(SingleNode):
    def __init__(self, network: Network, station: Station) -> None:
        super().__init__(network, station)
        self._serving, rate = 1 / float(self.service_means[0]), float(self.rates.sum())
        self._draining = self.servers * self._serving
        staying = sum(rate for rate, each in zip(self.rates, self.classes, strict=True) if not each.patience)
        require_below_capacity(station, staying / self._draining, "counting only the jobs that never give up, ")
        self._edges, jobs = self._panels(), np.arange(self.servers)
        self._below = xlogy(jobs, rate / self._serving) - gammaln(jobs + 1)
        points, weights = gauss_rule(self._edges)
        self._offset = self._below[-1] + math.log(rate)
        waiting = logsumexp(self._exponent(points, weights), b=weights) + self._offset
        whole = np.logaddexp(logsumexp(self._below), waiting)
        self._offset, self._at_once = self._offset - whole, math.exp(logsumexp(self._below) - whole)
        _, masses = self._virtual_wait([])
        lasting = np.array([self._lasts(own, points) for own in range(len(self.classes))])
        waits = np.array([(masses * running_integral(each, weights)).sum() for each in lasting])
        served = self.rates * (self._at_once + (masses * lasting).sum(axis=(1, 2)))
        gone = self.rates * (masses * (1 - lasting)).sum(axis=(1, 2))
        self.record(self.rates * waits, served / self._serving)
        self.record_rate(Tally.COMPLETED, served)
        self.record_rate(Tally.LOST, gone)
        self.record_rate(Tally.ABANDONED, gone)
        self.totals.waited[0, self.numbers] = self.rates * masses.sum()

    def _lasts(self, own: int, times: Floats) -> Floats:
        patience = self.classes[own].patience
        return patience.survival(times.ravel()).reshape(times.shape) if patience else np.ones(times.shape)

    def _slope(self, times: Floats) -> Floats:
        return np.asarray(sum(rate * self._lasts(own, times) for own, rate in enumerate(self.rates)) - self._draining)

    def _exponent(self, points: Floats, weights: Floats) -> Floats:
        return running_integral(self._slope(points), weights)

    def _panels(self) -> Floats:
        """Edges that reach to where the density underflows. The exponent is concave, so its slopes bound it."""
        patiences = [each.patience for each in self.classes if each.patience]
        scale = min(1 / (self._draining + self.rates.sum()), *(each.typical or math.inf for each in patiences))
        jumps = np.concatenate([[], *(each.atoms.values for each in patiences if each.atoms)])
        edges = graded(end := 1 / self._draining, 1, scale)
        for _ in range(_MOST_ROUNDS):
            edges = np.union1d(edges, jumps[jumps < end])
            for patience in patiences:
                edges = edges if patience.atoms else refined(patience.survival, edges, scale)
            points, weights = gauss_rule(edges)
            slopes = self._slope(points)
            heights = np.append(0, np.cumsum((slopes * weights).sum(axis=1)))
            changes, floor = abs(slopes).max(axis=1) * np.diff(edges), heights.max() - _UNDERFLOW
            steep = (changes > _STEEPEST) & (np.maximum(heights[:-1], heights[1:]) + changes > floor)
            if heights[-1] > floor:
                edges = np.append(edges, end * 2.0 ** np.arange(1, 5))
                end = edges[-1]
            elif steep.any():
                edges = np.union1d(edges, (edges[:-1] + edges[1:])[steep] / 2)
            else:
                return edges
        raise UnsupportedError("the jobs are so patient that their wait cannot be computed")

    def _virtual_wait(self, cuts: list[float]) -> tuple[Floats, Floats]:
        """Points above 0 and the probabilities that V gives them, in panels that do not straddle the `cuts`."""
        points, weights = gauss_rule(np.union1d(self._edges, [cut for cut in cuts if 0 < cut < self._edges[-1]]))
        return points, weights * np.exp(self._exponent(points, weights) + self._offset)

    def jobs(self, node: int | None, job_class: int | None, operative: int | None) -> TailDistribution:
        leaving = {each.patience.exponential_rate if each.patience else None for each in self.classes}
        if len(leaving) > 1 or not (giving_up := leaving.pop()) or not self.is_whole(job_class):
            return super().jobs(node, job_class, operative)
        rate, spread = float(self.rates.sum()), math.sqrt(self.rates.sum() / giving_up)
        longest = max(rate - self._draining, 0) / giving_up + 12 * spread + 50
        if rate < self._draining:
            longest = min(longest, 50 / math.log(self._draining / rate) + 50)
        if longest > _LONGEST_TABLE:
            return super().jobs(node, job_class, operative)
        above = self._below[-1] + np.cumsum(np.log(rate / (self._draining + giving_up * np.arange(int(longest)))))
        return tabulated(softmax(np.append(self._below, above)))

    def wait(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return self._time(self.numbers.index(job_class), with_service=False)

    def response(self, node: int | None, job_class: int, budget: Budget) -> TailDistribution:
        return self._time(self.numbers.index(job_class), with_service=True)

    def _time(self, own: int, with_service: bool) -> TailDistribution:
        def tails(time: float) -> tuple[float, float]:
            """That the job is still there, and that it is there or has given up."""
            points, masses = self._virtual_wait((time - 4 / self._serving * np.arange(12)).tolist())
            later, lasts = points > time, self._lasts(own, points)
            serving = (masses * lasts)[~later] @ np.exp(self._serving * (points[~later] - time))
            serving = with_service * (serving + self._at_once * math.exp(-self._serving * time))
            waiting, gone = masses[later].sum(), (masses * (1 - lasts))[~later].sum()
            return float(serving + waiting * self._lasts(own, np.array([time]))[0]), float(serving + waiting + gone)

        patience = self.classes[own].patience
        atoms = tuple(np.unique(patience.atoms.values).tolist()) if patience and patience.atoms else ()
        scale = 1 / (self._serving if with_service else self._draining)
        return TailDistribution(lambda time: tails(time)[0], scale, 1e-14, atoms, lambda time: tails(time)[1])
