"""One node cut out of its network, with Poisson arrivals in place of the jobs that other nodes send it."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from queuecheck.analytic.approximations.decomposition.node_answers import NodeAnswer
from queuecheck.analytic.approximations.poisson.fitted_node import Alone, FittedNode, cut_out, isolated_network
from queuecheck.analytic.approximations.poisson.isolated_answer import Inflow, isolated_answer
from queuecheck.analytic.approximations.poisson.slowdown import Slowdown
from queuecheck.analytic.approximations.poisson.sources import (
    BatchRates,
    batch_table,
    has_poisson_instants,
    rates_over_outages,
    renewal_source,
    share_of,
)
from queuecheck.analytic.approximations.unreliable_mm1.answer import mm1_answer
from queuecheck.analytic.approximations.unreliable_mm1.network import require_traffic
from queuecheck.analytic.approximations.unreliable_mm1.queue import ModulatedQueue
from queuecheck.analytic.approximations.unreliable_mm1.server import (
    SUPPORT as MM1_SUPPORT,
    ExponentialServer,
    serves_classes_alike,
)
from queuecheck.analytic.arrival_process import MarkovianArrivalProcess
from queuecheck.analytic.solver_names import SolverName
from queuecheck.analytic.totals import Tally
from queuecheck.model.arrivals import RateByJobs
from queuecheck.model.batches import BatchByOperative, mean_size, mixture
from queuecheck.model.errors import UnstableError, UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import MEANS, Quantity
from queuecheck.model.source import Source
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.validation_errors import path

Flows = Mapping[str, float]
"""Jobs per unit time, by class."""


class IsolatedNode:
    """Raises `UnsupportedError` if the node cannot be solved in isolation."""

    def __init__(
        self, network: Network, name: str, sources: Mapping[str, Source], routed_classes: Sequence[str], reliable: bool
    ) -> None:
        self.routed_classes = routed_classes
        self._network, self._name, self._station = network, name, network.stations[name]
        self._reliable = reliable and self._station.can_fail
        self._notes: list[str] = []
        self._outside: dict[str, BatchRates] = defaultdict(dict)
        """The Poisson sources."""
        self._kept: list[Source] = []
        """The others."""
        for source_name, source in sources.items():
            self._add_source(source_name, source)
        self._dependent = {network.class_of(source) for source in self._kept if source.depends_on_node}
        singles = not self._kept and all(set(rates) == {1} for rates in self._outside.values())
        closed_form = singles and MM1_SUPPORT.covers(network, name) and serves_classes_alike(self._station)
        self._mm1 = ExponentialServer.of(self._station) if closed_form else None
        if not self._mm1:
            node = cut_out(name, network.nodes[name])
            self._slowdown = Slowdown.of(self._station, node) if self._reliable else None
            node = self._slowdown.node if self._slowdown else node
            # The flows are not known yet, and the size of a chain does not depend on them.
            self._fitted = FittedNode(name, node, self._kept, self._alone_with(dict.fromkeys(routed_classes, 1e-30)))

    @property
    def is_mm1(self) -> bool:
        return self._mm1 is not None

    @property
    def _fits(self) -> tuple[str, ...]:
        """A note for each replacement of times by phase-type ones."""
        return () if self._mm1 else (*self._fitted.notes, *(self._slowdown.notes if self._slowdown else ()))

    def _add_source(self, name: str, source: Source) -> None:
        station, job_class = self._station, self._network.class_of(source)
        if not source.batch_rates() and not source.depends_on_node:
            raise UnsupportedError(f"{path('sources', name)} has interarrival times whose mean is infinite or unknown")
        by_jobs = isinstance(source.arrivals, RateByJobs)
        if not source.depends_on_node or not (by_jobs or station.can_fail):
            rates: BatchRates = source.batch_rates(len(station.servers) or 10**9)
        elif self._reliable and not by_jobs:
            rates = rates_over_outages(name, source, station)
            self._notes.append("arrivals that depend on the operative servers are taken at their long-run rate.")
        elif self._reliable and isinstance(source.batch, BatchByOperative):
            raise UnsupportedError(f"{path('sources', name)} depends on both the jobs and the operative servers")
        else:
            self._kept.append(source)
            return
        if has_poisson_instants(source):
            self._outside[job_class] = mixture([(1, self._outside[job_class]), (source.to[self._name], rates)])
        else:
            self._kept.append(source.model_copy(update={"batch": batch_table(rates)} if source.depends_on_node else {}))

    @cached_property
    def passes_all(self) -> bool:
        """Whether its departures are just its arrivals, at a rate that is known without solving it."""
        station = self._station
        return not self._dependent and not any(
            station_class.early_drop or station.room_for(job_class) is not None or station.can_lose_admitted(job_class)
            for job_class, station_class in station.classes.items()
        )

    @property
    def has_fixed_capacity(self) -> bool:
        """Whether the work that it can do, and that a job takes, is the real node's however the jobs arrive."""
        station = self._station
        keeps_work = station.most_served_together == 1 and all(
            station.interruption_policies(c) <= {"resume"} for c in station.classes
        )
        return not self._fits and (keeps_work or len(station.classes) == 1)

    def total_flows(self, routed: Flows) -> dict[str, float]:
        """What is offered from elsewhere, without the sources that depend on the node."""
        flows = {c: routed.get(c, 0.0) + mean_size(self._outside.get(c, {})) for c in self._station.classes}
        for source in self._kept:
            if not source.depends_on_node:
                flows[self._network.class_of(source)] += source.to[self._name] * source.job_rate()
        return flows

    def departures(self, routed: Flows, solver: SolverName) -> dict[str, float]:
        """The jobs that leave served, for another node or for good."""
        flows = self.total_flows(routed)
        if self.passes_all or not (self._dependent or any(flows.values())):
            return flows
        values = self._fitted.solve(self._alone_with(routed), ("throughput",), solver)[0].values
        return self._leaving({c: values.get(Quantity(self._name, c, "throughput"), 0.0) for c in flows})

    def departures_in(self, answer: NodeAnswer, routed: Flows) -> dict[str, float]:
        if self.passes_all:
            return self.total_flows(routed)
        return self._leaving(dict(zip(self._station.classes, answer.tallies[Tally.COMPLETED].tolist(), strict=True)))

    def _leaving(self, completed: Flows) -> dict[str, float]:
        return {c: rate * (1 - self._station.classes[c].routing.get(self._name, 0)) for c, rate in completed.items()}

    def solve(self, routed: Flows, metrics: tuple[str, ...], solver: SolverName) -> NodeAnswer:
        flows = self.total_flows(routed)
        require_traffic(self._name, {c: flow for c, flow in flows.items() if c not in self._dependent})
        if self._mm1:
            answer = self._solve_mm1(self._mm1, routed, solver)
        else:
            # The exact method spends less on percentiles that were not asked for by name.
            wanted = tuple(dict.fromkeys((*MEANS, *metrics)))
            found, totals = self._fitted.solve(self._alone_with(routed), wanted, solver)
            inflows = {job_class: self._inflow(job_class, routed) for job_class in self._station.classes}
            answer = isolated_answer(self._station, found, totals, inflows)
            answer = self._slowdown.for_real_servers(answer) if self._slowdown else answer
        return replace(answer, notes=tuple(dict.fromkeys([*self._fits, *self._notes, *answer.notes])))

    def _inflow(self, job_class: str, routed: Flows) -> Inflow:
        kept = any(self._network.class_of(source) == job_class for source in self._kept)
        outside = self._outside.get(job_class, {})
        return Inflow(routed.get(job_class, 0.0), bool(kept or outside), not kept and set(outside) <= {1})

    def _solve_mm1(self, server: ExponentialServer, routed: Flows, solver: SolverName) -> NodeAnswer:
        flows = self.total_flows(routed)
        flow = math.fsum(flows.values())
        if (load := flow / (server.leaving * server.busy_availability)) >= 1:
            raise UnstableError(f"{path('nodes', self._name)} is overloaded, with a load of {load:.4g}")
        queue = ModulatedQueue.fed_by(
            MarkovianArrivalProcess.poisson(flow), server.made_reliable() if self._reliable else server
        )
        state = queue.solve(solver)
        answer = mm1_answer(self._station, state, flows, self.total_flows({}))
        if not self._reliable:
            return answer
        return replace(answer.worked_for(server.busy_availability), availability=1 - server.down_share(flow))

    def _alone_with(self, routed: Flows) -> Alone:
        """From a form of the node to the network of just that, with the arrivals of all sources and nodes."""
        sources = []
        for job_class in self._station.classes:
            if rates := mixture([(1, self._outside.get(job_class, {})), (routed.get(job_class, 0.0), {1: 1.0})]):
                sources.append(renewal_source(self._name, None if job_class == ALL else job_class, rates))
        return lambda node, kept: isolated_network(
            self._name, node, [*(share_of(source, self._name) for source in kept), *sources], self._network.classes
        )
