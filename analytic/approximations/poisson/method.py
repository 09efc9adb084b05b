"""The Poisson and reduced-work-rate approximations: each node alone, with Poisson arrivals (Chakka 1995, 8.3, 8.4)."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.fixed_point import fixed_point
from queuecheck.analytic.approximations.decomposition.network_method import network_method
from queuecheck.analytic.approximations.decomposition.node_answers import (
    Convergence,
    NodeAnswer,
    assemble,
    note_at,
)
from queuecheck.analytic.approximations.decomposition.solving_order import solving_order
from queuecheck.analytic.approximations.poisson.isolated_node import IsolatedNode
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import default_metrics
from queuecheck.model.source import Source

_KEEPING_WORK = Support(
    *(F.ROUTING, F.CLASSES, F.PYTHON_TIMES, F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.MMPP, F.MAP, F.RATE_BY_JOBS),
    *(F.RATE_BY_OPERATIVE, F.BATCH_ARRIVALS, F.BATCH_BY_PHASE, F.BATCH_BY_OPERATIVE, F.PHASE_TYPE_SERVICE),
    *(F.GENERAL_SERVICE, F.SERVICE_BATCH, F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.DIFFERENT_SERVERS),
    *(F.PRIORITY, F.PREEMPTIVE, F.PREEMPTED_RESAMPLE, F.PREEMPTED_RESTART, F.PREEMPTED_LOST, F.PROCESSOR_SHARING),
    *(F.POOLED, F.BREAKDOWNS, F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS),
    *(F.FAILS_WHEN_BUSY, F.GLOBAL_BREAKDOWNS, F.LIMITED_REPAIRERS, F.PRIORITY_REPAIR, F.PREEMPTIVE_REPAIR),
    *(F.SHARED_REPAIR, F.INTERRUPTED_RESAMPLE, F.CAPACITY, F.CLASS_CAPACITY, F.WHOLE_ADMISSION, F.EARLY_DROP),
    *(F.PATIENCE, F.PHASE_TYPE_PATIENCE, F.GENERAL_PATIENCE, F.LCFS, F.RANDOM_ORDER, F.BULK, F.PUSH_OUT),
)
SUPPORT = _KEEPING_WORK | Support(F.INTERRUPTED_RESTART, F.INTERRUPTED_LOST, F.INTERRUPTED_FINISH, F.NO_MIGRATION)

StationClassKey = tuple[str, str]
"""A node and a class."""

_MOST_UNASKED_RESPONSES = 30  # at a node other than M/M/1, the percentile costs tens of times as much as all else


class PoissonModel:
    """If `reliable`, each server is replaced by a slower one that never fails."""

    def __init__(self, network: Network, *, reliable: bool) -> None:
        self._network = network
        stations = {name: station for name, station in network.stations.items() if station.classes}
        self._feeders: dict[StationClassKey, dict[str, float]] = defaultdict(dict)
        """The share of each other node's departures that comes to a station class; self-loops are left out of both."""
        for name, station in stations.items():
            for job_class, station_class in station.classes.items():
                for to, share in station_class.routing.items():
                    if to != name:
                        self._feeders[to, job_class][name] = share / (1 - station_class.routing.get(name, 0))
        sources: dict[str, dict[str, Source]] = defaultdict(dict)
        for name, source in network.sources.items():
            for to in source.to:
                sources[to][name] = source
        self._nodes = {
            name: IsolatedNode(
                network, name, sources[name], [c for c in station.classes if (name, c) in self._feeders], reliable
            )
            for name, station in stations.items()
        }
        self._departures: dict[StationClassKey, float] = defaultdict(float)

    def solve(self, metrics: tuple[str, ...], solver: SolverName) -> Answer:
        needs = {
            name: dict.fromkeys(
                feeder for job_class in node.routed_classes for feeder in self._feeders[name, job_class]
            )
            for name, node in self._nodes.items()
        }
        answers: dict[str, NodeAnswer] = {}
        convergences = []
        node_metrics, notes = self._affordable(metrics)
        estimated: set[str] = set()  # nodes whose departures are themselves an approximation
        for group in solving_order(needs):
            if any(not self._nodes[name].passes_all or not estimated.isdisjoint(needs[name]) for name in group):
                estimated.update(group)
            try:
                convergences.append(self._find_flows(group, solver))
                for name in group:
                    answers[name] = self._nodes[name].solve(self._routed_to(name), node_metrics, solver)
                    if len(group) == 1:
                        self._record(name, self._nodes[name].departures_in(answers[name], self._routed_to(name)))
            except UnstableError as error:
                if estimated.isdisjoint(group) and all(self._nodes[name].has_fixed_capacity for name in group):
                    raise
                overload = str(error).split(". ")[0].rstrip(".")
                raise UnsupportedError(f"under its assumptions {overload}; the model itself may be stable") from None
        answer = assemble(self._network, {name: answers[name] for name in self._nodes}, metrics, notes, convergences)
        # A change to the arrivals moves the answer most, so it is said first.
        return replace(answer, notes=tuple(sorted(answer.notes, key=lambda note: "interarrival" not in note)))

    def _affordable(self, metrics: tuple[str, ...]) -> tuple[tuple[str, ...], list[str]]:
        """The metrics to ask of each node, and a note if that leaves one out."""
        general = [name for name, node in self._nodes.items() if not node.is_mm1]
        if metrics != default_metrics(self._network) or len(general) <= _MOST_UNASKED_RESPONSES:
            return metrics, []
        note = "response_p95 is slow to compute at so many nodes, and is left out unless it is named as a metric."
        return tuple(metric for metric in metrics if metric != "response_p95"), note_at(general, note)

    def _routed_to(self, name: str) -> dict[str, float]:
        return {
            job_class: sum(
                share * self._departures[n, job_class] for n, share in self._feeders[name, job_class].items()
            )
            for job_class in self._nodes[name].routed_classes
        }

    def _record(self, name: str, departures: dict[str, float]) -> None:
        self._departures.update({(name, job_class): rate for job_class, rate in departures.items()})

    def _keys(self, group: list[str]) -> Iterator[StationClassKey]:
        return ((name, job_class) for name in group for job_class in self._network.stations[name].classes)

    def _find_flows(self, group: list[str], solver: SolverName) -> Convergence:
        """The departures of nodes that feed each other."""
        if len(group) == 1:
            return Convergence(1)
        keys = list(self._keys(group))
        if all(self._nodes[name].passes_all for name in group):
            self._solve_traffic_equations(group, keys)
            return Convergence(1)

        def sweep(departures: Floats) -> Floats:
            self._departures.update(zip(keys, departures.tolist(), strict=True))
            for name in group:
                self._record(name, self._nodes[name].departures(self._routed_to(name), solver))
            return np.array([self._departures[key] for key in keys])

        # The flows rise from zero, so that no node is overloaded on the way by jobs that another would lose.
        first = sweep(np.zeros(len(keys)))
        unit = np.where(first > 0, first, first.max())
        return fixed_point(lambda point: sweep(point * unit) / unit, first / unit, group)

    def _solve_traffic_equations(self, group: list[str], keys: list[StationClassKey]) -> None:
        index = {key: position for position, key in enumerate(keys)}
        entering = {name: self._nodes[name].total_flows(self._routed_to(name)) for name in group}
        rows, columns, shares = zip(
            *((position, position, 1.0) for position in index.values()),
            *(
                (position, index[feeder, job_class], -share)
                for (name, job_class), position in index.items()
                for feeder, share in self._feeders.get((name, job_class), {}).items()
                if (feeder, job_class) in index
            ),
            strict=True,
        )
        flows = spsolve(sparse.csc_array((shares, (rows, columns))), np.array([entering[n][c] for n, c in keys]))
        self._departures.update(zip(keys, flows.tolist(), strict=True))


POISSON = network_method(SUPPORT, partial(PoissonModel, reliable=False))
REDUCED_WORK_RATE = network_method(_KEEPING_WORK, partial(PoissonModel, reliable=True))
