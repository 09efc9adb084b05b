"""The MMPP model: each node's output is an IPP, and all inputs are independent (Chakka 1995, section 8.5)."""

import math
from functools import partial

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.fixed_point import fixed_point
from queuecheck.analytic.approximations.decomposition.network_method import network_method
from queuecheck.analytic.approximations.decomposition.node_answers import Convergence, assemble, note_at
from queuecheck.analytic.approximations.mmpp.ipp import (
    Burstiness,
    Ipp,
    cycle_fit,
    interdeparture_moments,
    three_moment_fit,
)
from queuecheck.analytic.approximations.unreliable_mm1.network import SUPPORT, MM1Network
from queuecheck.analytic.approximations.unreliable_mm1.queue import ModulatedQueue, SteadyState
from queuecheck.analytic.arrival_process import superposed
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path

_UNMISTAKABLE = 1e-7  # a smaller excess of variance changes no answer, and rounding may decide whether it has a fit


class MmppModel:
    """If `by_cycle`, an output is fitted to its server's failure cycle in place of its third moment."""

    def __init__(self, network: Network, *, by_cycle: bool) -> None:
        self._mm1 = mm1 = MM1Network(network)
        self._by_cycle = by_cycle
        self._feeders = {feeder for node in mm1.nodes.values() for feeder in node.feeders}
        self._outputs = dict.fromkeys(mm1.nodes, Burstiness(0.0, 0.0))
        self._states: dict[str, SteadyState] = {}
        phases = {
            name: node.server.phases
            * math.prod(mm1.arrivals[source].phases for source in node.sources)
            * math.prod(mm1.nodes[feeder].server.phases for feeder in node.feeders)
            for name, node in mm1.nodes.items()
        }
        mm1.require_affordable(phases, "its server, its sources and the unreliable nodes that feed it")

    def solve(self, metrics: tuple[str, ...], solver: SolverName) -> Answer:
        convergences = [self._solve_group(group, solver) for group in self._mm1.groups]
        nodes = {name: self._mm1.answer_at(name, self._states[name]) for name in self._mm1.nodes}
        return assemble(self._mm1.network, nodes, metrics, self._notes(), convergences)

    def _solve_group(self, group: list[str], solver: SolverName) -> Convergence:
        if len(group) == 1:
            self._solve_node(group[0], solver)
            return Convergence(1)

        def sweep(point: Floats) -> Floats:
            self._outputs.update(zip(group, map(Burstiness._make, point.reshape(-1, 2)), strict=True))
            for name in group:
                self._solve_node(name, solver)
            return np.ravel([self._outputs[name] for name in group]).clip(min=0)

        return fixed_point(sweep, np.zeros(2 * len(group)), group)

    def _solve_node(self, name: str, solver: SolverName) -> None:
        node = self._mm1.nodes[name]
        inputs = [self._mm1.arrivals[source].thinned(share) for source, share in node.sources.items()]
        inputs += [self._output(feeder).process().thinned(share) for feeder, share in node.feeders.items()]
        self._states[name] = state = ModulatedQueue.fed_by(superposed(inputs), node.server).solve(solver)
        if node.server.failure and name in self._feeders:
            self._outputs[name] = Burstiness.of(interdeparture_moments(state, 3))

    def _output(self, name: str) -> Ipp:
        node, burstiness = self._mm1.nodes[name], self._outputs[name]
        if burstiness.variance < _UNMISTAKABLE:
            return Ipp(node.flow, 0.0, node.flow)
        cycle = node.server.cycle(node.flow)
        by_moments = None if self._by_cycle else three_moment_fit(node.flow, burstiness)
        if fit := by_moments or cycle_fit(node.flow, burstiness.variance, cycle):
            return fit
        raise UnsupportedError(
            f"the times between the departures of {path('nodes', name)} have an scv of "
            f"{1 + 2 * burstiness.variance:.4g}, too much for an interrupted Poisson process with the server's cycle "
            f"of {cycle:.4g}"
        )

    def _notes(self) -> list[str]:
        outputs = {name: output for name, output in self._outputs.items() if name in self._feeders}
        smoothing = (n for n in outputs if not self._mm1.nodes[n].server.failure and len(self._states[n].empty) > 1)
        regular = (name for name, output in outputs.items() if output.variance < -_UNMISTAKABLE)
        unfit = (n for n, output in outputs.items() if output.variance > _UNMISTAKABLE and output.skew <= 0)
        return [
            *self._mm1.notes,
            *note_at(smoothing, "the output of a reliable server is taken as Poisson, although its input is not."),
            *note_at(
                regular, "the output is more regular than any interrupted Poisson process, and is taken as Poisson."
            ),
            *note_at(
                () if self._by_cycle else unfit,
                "no interrupted Poisson process has the output's third moment, so the server's cycle replaces it.",
            ),
        ]


MMPP = network_method(SUPPORT, partial(MmppModel, by_cycle=False))
MMPP_CYCLE = network_method(SUPPORT, partial(MmppModel, by_cycle=True))
