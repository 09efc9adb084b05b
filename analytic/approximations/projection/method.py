"""The projection method: refit the weights, solve with ever more products, and compare the solutions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.network_method import network_method
from queuecheck.analytic.approximations.decomposition.node_answers import NodeAnswer, assemble, note_at
from queuecheck.analytic.approximations.projection import krylov
from queuecheck.analytic.approximations.projection.basis import Basis
from queuecheck.analytic.approximations.projection.clusters import COARSE, FINE, FINER, FINEST, MEDIUM, Clusters, Tier
from queuecheck.analytic.approximations.projection.components import Components
from queuecheck.analytic.approximations.projection.galerkin import GalerkinSystem, Products
from queuecheck.analytic.approximations.projection.marginals import Marginals
from queuecheck.analytic.approximations.projection.weights import Weight
from queuecheck.analytic.contract import ON_TRIAL
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity, percentile_of
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.validation_errors import path

SUPPORT = Support(
    *(F.ROUTING, F.CLASSES, F.PHASE_TYPE_ARRIVALS, F.MMPP, F.MAP, F.BATCH_ARRIVALS, F.PHASE_TYPE_SERVICE),
    *(F.SEVERAL_SERVERS, F.SERVER_SPEEDS, F.BREAKDOWNS, F.PHASE_TYPE_REPAIRS, F.FAILS_WHEN_BUSY),
    *(F.LIMITED_REPAIRERS, F.INTERRUPTED_RESAMPLE, F.CAPACITY, F.WHOLE_ADMISSION, F.LCFS, F.RANDOM_ORDER),
)

_MOST_REFITS = 6
_SETTLED = 1.3  # no scale of a weight changes by a larger factor
_ROUGH, _TOLERANCE, _STALLED = 1e-2, 5e-4, 2e-2
_LEAST_ERROR, _RESOLUTION = 1e-3, 1e-4
_GOAL, _DOUBTFUL, _USELESS = 0.02, 0.05, 0.5
_MOST_EXTRA_PRODUCTS, _QUICK_NODES = 120_000, 12
_BY_CONSERVATION = ("throughput", "utilisation", "availability", "blocked", "starved")
_TRUST = (2, 0.5, 0.4, 0.3)  # the error, as a multiple of the distance to each earlier solution, the latest first


class Projection:
    def __init__(self, network: Network) -> None:
        if ON_TRIAL.get() and len(network.nodes) > _QUICK_NODES:
            raise UnsupportedError("it is slow on so many nodes")
        self._network = network
        self.components = components = Components(network)
        lengths = components.tail_lengths()
        self._weights = [
            Weight.guessed(each, *lengths[number : number + 1]) for number, each in enumerate(components.all)
        ]
        self._clusters = Clusters(components)

    def products(self, bases: Sequence[Basis], tiers: Sequence[Tier]) -> Products:
        functions = self._clusters.functions(tiers)
        return Products({each: [bases[member].size(count) for member in each] for each, count in functions.items()})

    def system(self, bases: Sequence[Basis], products: Products) -> GalerkinSystem:
        return GalerkinSystem([basis.operators for basis in bases], self.components.routes, products)

    def solved(
        self, bases: Sequence[Basis], products: Products, tolerance: float, near: Marginals | None = None
    ) -> Marginals:
        start = products.carried_over(near.products, near.coefficients) if near else None
        found = krylov.solve(self.system(bases, products), start, tolerance, self.components.order)
        return Marginals(self.components, bases, products, *found)

    def fitted_bases(self) -> list[Basis]:
        """The bases under weights that agree with the marginals of a solution by pairs."""
        weights, kinds = self._weights, self.components.kinds
        for refit in range(_MOST_REFITS):
            products = self.products(bases := [Basis(weight, kinds) for weight in weights], COARSE)
            found = self.solved(bases, products, _ROUGH)
            before, weights = weights, [weight.refitted(found.masses(at)) for at, weight in enumerate(weights)]
            changes = np.log([new.scale / old.scale for new, old in zip(weights, before, strict=True)])
            if refit and abs(changes).max() < math.log(_SETTLED):
                break
        return [Basis(weight, kinds) for weight in weights]

    def _solutions(self) -> list[Marginals]:
        """Three ever finer solutions, and two more while they disagree and the network is small."""
        bases, solutions = self.fitted_bases(), list[Marginals]()
        for tiers in (COARSE, MEDIUM, FINE, FINER, FINEST):
            products = self.products(bases, tiers)
            if tiers in (FINER, FINEST):
                agree = len(solutions) > 1 and max(_errors_in_jobs(solutions)) <= _GOAL
                if agree or products.count > _MOST_EXTRA_PRODUCTS or ON_TRIAL.get():
                    break
            found = self.solved(bases, products, _TOLERANCE, solutions[-1] if solutions else None)
            if found.residual <= _STALLED:
                solutions.append(found)
        if len(solutions) < 2:
            raise UnsupportedError("its equations have not converged on this network")
        return solutions

    def solve(self, metrics: tuple[str, ...], solver: SolverName) -> Answer:
        if solver != "auto":
            raise UnsupportedError(f"it has no use for the solver {solver}; leave the solver out")
        solutions = self._solutions()
        finest, own = solutions[-1], _errors_in_jobs(solutions)
        for station, error in zip(self.components.stations, own, strict=True):
            node = finest.nodes[station.name]
            overloaded = node.tallies[Tally.BUSY, 0] > (1 + _TOLERANCE) * len(station.servers) * node.availability
            if error > _USELESS or (overloaded and not station.capacity):
                cause = "may be overloaded" if overloaded else "has not converged"
                raise UnsupportedError(f"the queue at {path('nodes', station.name)} {cause}")
        # Two solutions may cross by chance at one node, so its neighbours' errors count too.
        errors = [max(error, finest.residual, _LEAST_ERROR) for error in own]
        for sender, receiver, _, _ in self.components.routes:
            if sender < len(own):
                errors[receiver] = max(errors[receiver], own[sender] / 2)
                errors[sender] = max(errors[sender], own[receiver] / 4)
        answers = [assemble(self._network, solution.nodes, metrics) for solution in solutions]
        answer = replace(answers[-1], solver="gmres", residual=finest.residual, iterations=finest.iterations)
        return _with_errors(answer, answers, dict(zip(finest.nodes, errors, strict=True)), finest.nodes)


def _with_errors(
    answer: Answer, answers: Sequence[Answer], overall: Mapping[str, float], nodes: Mapping[str, NodeAnswer]
) -> Answer:
    """Give each row its estimated error, and leave out those that mean nothing."""
    errors: dict[Quantity, float] = {}
    for row, value in answer.values.items():
        error = _error([each.values.get(row, math.nan) for each in answers])
        if (value and row.metric not in _BY_CONSERVATION) or percentile_of(row.metric):
            error = max(error, overall.get(row.node, _LEAST_ERROR))
        if value and row.metric in ("mean_queue", "mean_wait"):
            # The equations are solved to a share of the jobs present, of which few may be waiting.
            tallies = np.sum([node.tallies[:, 0] for name, node in nodes.items() if row.node in (name, ALL)], axis=0)
            error = max(error, _RESOLUTION * tallies[Tally.JOBS] / abs(tallies[Tally.QUEUE]))
        unresolved = row.metric.endswith("_probability") and 0 < value < _RESOLUTION
        errors[row] = math.inf if unresolved else error
    values = {row: value for row, value in answer.values.items() if errors[row] <= _USELESS}
    left_out = " and ".join(dict.fromkeys(row.metric for row in answer.values if row not in values))
    doubtful = (name for name, error in overall.items() if error > _DOUBTFUL)
    notes = note_at(doubtful, f"the estimated error is over {_DOUBTFUL:.0%}; check it by simulation.")
    notes += [f"projection leaves out the rows of {left_out} that it cannot resolve."] * bool(left_out)
    return replace(answer, values=values, estimated_errors=errors, notes=tuple(notes))


def _errors_in_jobs(solutions: Sequence[Marginals]) -> list[float]:
    return [_error([each.nodes[name].tallies[Tally.JOBS, 0] for each in solutions]) for name in solutions[0].nodes]


def _error(values: Sequence[float]) -> float:
    """The relative error of the last of ever finer values, from its distances to the earlier ones.

    A Galerkin system is now and then nearly singular. With values enough, the furthest is taken for that, and ignored.
    """
    if not values[-1] > 0:
        return math.inf if any(values) else 0.0
    distances = abs(np.array(values[-2::-1]) / values[-1] - 1) * _TRUST[: len(values) - 1]
    return float(np.sort(np.nan_to_num(distances, nan=math.inf))[-2 if len(values) > 3 else -1])


PROJECTION = network_method(SUPPORT, Projection)
