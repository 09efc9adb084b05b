"""Approximate mean value analysis of closed and mixed networks, with several servers, general times and breakdowns."""

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.decomposition.network_method import network_method
from queuecheck.analytic.approximations.two_moment import completion
from queuecheck.analytic.approximations.two_moment.completion import CompletionTimes
from queuecheck.analytic.approximations.two_moment.linearizer import Nodes, linearizer
from queuecheck.analytic.exact.closed_forms.networks.flows import Flows
from queuecheck.analytic.exact.closed_forms.single_node import require_below_capacity
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.spec.validation_errors import path

SUPPORT = completion.SUPPORT | Support(F.CLOSED, F.PROCESSOR_SHARING, F.LCFS, F.RANDOM_ORDER)
_MOST_NUMBERS = 1e6


class ApproximateMva:
    def __init__(self, network: Network) -> None:
        if not network.populations:
            raise UnsupportedError("it is for networks with a closed class")
        self._network, self._flows = network, Flows(network)
        self._times = CompletionTimes.of(self._flows)
        if len(self._flows.stations) * (len(self._flows.closed) + 1) ** 2 > _MOST_NUMBERS:
            raise UnsupportedError(f"the nodes times the square of the closed classes exceed {_MOST_NUMBERS:,.0f}")
        for station in self._flows.stations:
            if station.can_fail and station.shares_servers:
                raise UnsupportedError(f"{path('nodes', station.name)} has breakdowns of servers that are shared")

    def solve(self, metrics: tuple[str, ...], solver: SolverName) -> Answer:
        found, times = self._flows, self._times
        servers = np.array([len(station.servers) for station in found.stations], float)
        # Where a job can move to another server, breakdowns take servers away rather than lengthen its service.
        shrinking = np.where(servers >= 1 + times.downtime, 1 + times.downtime, 1)
        means, squares = times.means / shrinking[:, None], times.squares / shrinking[:, None] ** 2
        moments = np.array([np.ones_like(means), means, squares])
        closed, opened = (
            (moments[:, None] * found.visits[found.closed]).sum(axis=3),
            (moments * found.rates().sum(axis=0)).sum(axis=2),
        )
        for station, load, count in zip(found.stations, opened[1] * shrinking, servers, strict=True):
            require_below_capacity(station, load / count if count else 0, "counting only the open classes, ")
        queues = servers > 0
        visits, demands, spreads = closed[:, :, queues].transpose(0, 2, 1)
        idle_failures = np.array([station.fails == "always" for station in found.stations])
        nodes = Nodes(
            visits=visits,
            times=demands / visits.clip(min=1e-300),
            squares=spreads / visits.clip(min=1e-300),
            servers=(servers / shrinking)[queues],
            shared=np.array([station.shares_servers for station in found.stations], float)[queues],
            open_moments=opened[:, queues],
            idle_down=(idle_failures * (times.downtime / (1 + times.downtime)) ** servers)[queues],
            repair_left=(times.repair_left / servers.clip(min=1))[queues],
        )
        solved = linearizer(nodes, closed[1][:, ~queues].sum(axis=1), np.array(found.populations, float))
        by_entry = np.zeros((len(found.entries), len(servers)))
        by_entry[:, queues] = solved.waits[:, -1]
        by_entry[np.ix_(np.array(found.closed), np.flatnonzero(queues))] = solved.waits[:, :-1].T
        units = np.where([[station.shares_servers] for station in found.stations], means, 1)
        waits = by_entry[:, :, None] * units + (means - times.means)
        totals = times.totals(found, found.rates(solved.cycles), waits)
        return Answer(totals.means(self._network, metrics), residual=solved.change, iterations=solved.steps)


APPROXIMATE_MVA = network_method(SUPPORT, ApproximateMva)
