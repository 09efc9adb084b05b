"""What one solution of the Galerkin equations says of each node."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from queuecheck.analytic.approximations.decomposition.inverted_time import Complex, InvertedTime, time_row
from queuecheck.analytic.approximations.decomposition.node_answers import NodeAnswer
from queuecheck.analytic.approximations.projection.basis import Basis
from queuecheck.analytic.approximations.projection.components import Component, Components
from queuecheck.analytic.approximations.projection.galerkin import Products
from queuecheck.analytic.approximations.projection.weights import Cells
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrays import Floats
from queuecheck.model.batches import mean_size
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.results.metrics import percentile_of

_UNRESOLVED = 1e-100  # a loss is exactly 0 only where there can be none


class Inflow(NamedTuple):
    """The batches that come to a node along one route."""

    sender: int | None
    """A node, or None for the outside."""
    amount: float
    """The share of that node's completions, or else batches per unit time."""
    kind: int
    seen: Floats
    """The distribution of the cell and phase that they find."""


@dataclass(frozen=True)
class Marginals:
    components: Components
    bases: Sequence[Basis]
    products: Products
    coefficients: Floats
    residual: float
    iterations: int

    def masses(self, number: int) -> Floats:
        """The probability of each cell and phase of one component. Far out in the tail some may be negative."""
        return self.bases[number].masses(np.append(1, self.coefficients[self.products.numbers[number,]]))

    def _inflows(self, node: int) -> Iterator[Inflow]:
        masses, numbers, nodes = self.masses(node), self.products.numbers, len(self.components.stations)
        yield from (Inflow(None, rate, kind, masses) for kind, rate in self.components.all[node].poisson.items())
        for sender, _, share, kind in self.components.routes_to[node]:
            rates, own = self.bases[sender].operators.sending[0], self.coefficients[numbers[sender,]]
            seen = rates[0] * masses
            if (pair := numbers.get((min(sender, node), max(sender, node)))) is not None:
                joint = self.coefficients[pair if sender < node else pair.T]
                correction = np.append(rates[1 : len(own) + 1] @ own, rates[1 : len(joint) + 1] @ joint)
                seen = seen + self.bases[node].masses(correction)
            amount = share if sender < nodes else share * self.components.all[sender].busy_rate
            yield Inflow(sender if sender < nodes else None, amount, kind, seen / seen.sum())

    @cached_property
    def nodes(self) -> dict[str, NodeAnswer]:
        """The flows come from the traffic equations with the losses found, so jobs are conserved to the last digit."""
        components, count = self.components, len(self.components.stations)
        inflows = [list(self._inflows(node)) for node in range(count)]
        losses = [[self._losses(node, inflow) for inflow in inflows[node]] for node in range(count)]
        equations, entering = np.diag([1 - node.self_loop for node in components.all[:count]]), np.zeros(count)
        for node in range(count):
            for (sender, amount, kind, _), (lost, _) in zip(inflows[node], losses[node], strict=True):
                if sender is None:
                    entering[node] += amount * (mean_size(components.kinds[kind]) - lost)
                else:
                    equations[node, sender] -= amount * (1 - lost)
        visits = np.linalg.solve(equations, entering).astype(float)
        return {
            station.name: self._answer(node, inflows[node], losses[node], visits)
            for node, station in enumerate(components.stations)
        }

    def _losses(self, node: int, inflow: Inflow) -> tuple[float, float]:
        """The mean number of jobs that a batch loses, and its chance of losing any."""
        jobs, found = self.bases[node].weight.cells.jobs, inflow.seen.sum(axis=1)
        lost = cut = 0.0
        for size, chance in self.components.kinds[inflow.kind].items():
            excess = size - self.components.all[node].admitted(jobs, size)
            lost, cut = lost + chance * found @ excess, cut + chance * found @ (excess > 0)
        least = _UNRESOLVED * (self.components.all[node].capacity < math.inf)
        return max(lost, least), max(cut, least)

    def _answer(
        self, node: int, inflows: list[Inflow], losses: list[tuple[float, float]], visits: Floats
    ) -> NodeAnswer:
        component, cells, masses = self.components.all[node], self.bases[node].weight.cells, self.masses(node)
        (station_class,) = self.components.stations[node].classes.values()
        completing = component.completing[np.minimum(cells.jobs, component.servers).astype(int)]
        completions = np.einsum("np,npq->nq", masses, completing)
        serving = np.minimum(cells.jobs[:, None], component.operative)
        tallies = np.zeros(len(Tally))
        tallies[Tally.QUEUE] = (masses * (cells.jobs[:, None] - serving)).sum()
        tallies[Tally.BUSY] = visits[node] * (masses * serving).sum() / completions.sum()
        tallies[Tally.JOBS] = tallies[Tally.QUEUE] + tallies[Tally.BUSY]
        tallies[[Tally.ADMITTED, Tally.COMPLETED]] = visits[node]
        tallies[[Tally.OFFERED, Tally.BATCHES]] = component.self_loop * visits[node]
        tallies[Tally.EXITED] = station_class.exit_probability * visits[node]
        seen = np.zeros(masses.shape)
        for (sender, amount, kind, masses_seen), (lost, cut) in zip(inflows, losses, strict=True):
            rate, size = amount * (1 if sender is None else visits[sender]), mean_size(self.components.kinds[kind])
            tallies[[Tally.OFFERED, Tally.LOST, Tally.BATCHES, Tally.CUT]] += rate * np.array([size, lost, 1, cut])
            if sender is None:
                outside = [Tally.OUTSIDE, Tally.ENTERED, Tally.OUTSIDE_BATCHES, Tally.OUTSIDE_CUT]
                tallies[outside] += rate * np.array([size, size - lost, 1, cut])
            seen += rate * masses_seen * (cells.jobs < component.capacity)[:, None]
        in_order = self.components.stations[node].discipline not in ("lcfs", "random")
        single = in_order and component.servers == 1 and not any(inflow.kind for inflow in inflows)
        found = np.vstack([seen, component.self_loop * completions])
        times = {of: _Visit(component, cells, found, of == "wait") for of in ("response", "wait") if single}
        availability = float(masses.sum(axis=0) @ component.operative) / component.servers
        distributions = _Distributions(cells, masses, component.operative, times)
        return NodeAnswer(tallies[:, None], min(availability, 1.0), distributions.row, distributions.cdf)


class _Visit(InvertedTime):
    """A visit to one server: the rest of the service found, and a whole one for each job that is there.

    `found` is by phase, and by cell twice: for the jobs from elsewhere, and for those that come straight back.
    """

    def __init__(self, component: Component, cells: Cells, found: Floats, waiting: bool) -> None:
        first = cells.jobs - (cells.widths - 1) / 2
        kept = abs(found).sum(axis=1) > 1e-13 * found.sum()
        self._component, self._masses, self._widths = (
            component,
            found[kept] / found.sum(),
            np.tile(cells.widths, 2)[kept],
        )
        self._ahead = np.append(first, first - 1)[kept] - waiting
        self._first = self._masses[self._ahead < 0].sum(axis=0)
        """The jobs that wait for no other, but perhaps for a repair."""
        self._masses = self._masses * (self._ahead >= 0)[:, None]
        self.positive = float(1 - self._first @ (component.operative > 0))

    def _tails(self, s: Complex) -> tuple[Complex, Complex, Complex]:
        """The transforms of the tails of a service's rest by phase, of a whole one, and of the first jobs' wait."""
        generator, down = self._component.busy_generator(0), self._component.operative == 0
        starts, shifted = self._component.completing[-1].sum(axis=0), s[:, None, None] * np.eye(len(down)) - generator
        rests = np.linalg.inv(shifted).sum(axis=2)
        return (
            rests,
            rests @ starts / starts.sum(),
            np.linalg.inv(shifted[:, down][:, :, down]).sum(axis=2) @ self._first[down],
        )

    def mean(self) -> float:
        rests, whole, first = (each[0].real for each in self._tails(np.zeros(1, complex)))
        ahead = self._masses.sum(axis=1) @ (self._ahead + (self._widths - 1) / 2)
        return float(self._masses.sum(axis=0) @ rests + ahead * whole + first)

    def tail_transform(self, s: Complex) -> Complex:
        rests, whole, first = self._tails(s)
        logs = np.log(1 - s * whole + 1e-300)[:, None]
        ahead = np.exp(logs * self._ahead.clip(min=0)) * np.expm1(logs * self._widths) / (np.expm1(logs) * self._widths)
        served = ((ahead @ self._masses) * (1 - s[:, None] * rests)).sum(axis=1)
        return np.asarray(first + (self._masses.sum() - served) / s)


class _Distributions(NamedTuple):
    cells: Cells
    masses: Floats
    operative: Floats
    times: Mapping[str, _Visit]

    def _jobs(self, operative: int | None = None) -> tuple[Floats, Floats]:
        """The last number of jobs in each cell, from −1 on, and the probability of at most that many."""
        masses = self.masses.sum(axis=1) if operative is None else self.masses @ (self.operative == operative)
        below = np.maximum.accumulate(np.append(0, masses.cumsum() / masses.sum())).clip(max=1)
        return np.append(-1, self.cells.jobs + (self.cells.widths - 1) / 2), below

    def row(self, _: str, metric: str) -> float:
        wanted = percentile_of(metric)
        if wanted and wanted.of == "jobs":
            jobs, below = self._jobs(wanted.operative)
            cell = int(np.searchsorted(below, wanted.level))
            return float(math.ceil(np.interp(wanted.level, below[cell - 1 : cell + 1], jobs[cell - 1 : cell + 1])))
        return time_row(self.times, metric)

    def cdf(self, _: str, of: str, points: Floats) -> Floats:
        if of == "jobs":
            return np.asarray(np.interp(np.floor(points), *self._jobs()))
        if of not in self.times:
            raise UnsupportedError(
                "projection gives the distributions of times only at one fcfs server with single arrivals"
            )
        return self.times[of].cdf(points)
