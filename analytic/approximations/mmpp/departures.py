"""The output of a queue with breakdowns and modulated arrivals, and its two IPP fits (Chakka 1995, section 7.3)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

import pandas as pd

from queuecheck.analytic.approximations.mmpp.ipp import (
    Burstiness,
    Ipp,
    cycle_fit,
    interdeparture_moments,
    three_moment_fit,
)
from queuecheck.analytic.approximations.poisson.method import SUPPORT as _NEXT_DOOR
from queuecheck.analytic.approximations.unreliable_mm1.network import (
    MOST_PHASES,
    SUPPORT,
    arrival_process,
    required_server,
)
from queuecheck.analytic.approximations.unreliable_mm1.queue import ModulatedQueue
from queuecheck.analytic.arrival_process import superposed
from queuecheck.analytic.contract import require_steady_state
from queuecheck.analytic.solver_names import SolverName, solver_named
from queuecheck.model.errors import AccuracyError, RequestError, UnsupportedError
from queuecheck.model.features import Feature, Support
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model, require_model
from queuecheck.model.results.result import COLUMNS, Result
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.model.spec.validation_errors import path

_MOST_MOMENTS = 20
# What `poisson` solves in isolation has no effect on other nodes, and blocking has one only on those that feed it.
_FURTHER_AWAY = _NEXT_DOOR | Support(Feature.BLOCK_AFTER, Feature.BLOCK_BEFORE)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DepartureProcess(Result):
    """The metrics `gap_moment_1`, `gap_moment_2`, ... by the methods `exact`, `mmpp` and `mmpp-cycle`.

    The column `error` is each value's relative error against the exact one.
    """

    node: str
    scv: float
    """The squared coefficient of variation of the interdeparture times; 1 for a Poisson process."""
    fits: Mapping[str, Ipp]
    """By method, the fitted process as `rate`, `to_off` and `to_on`. A fit that does not exist is left out."""
    solver: str
    residual: float


def departure_process(
    model: Model, node: str | None = None, *, moments: int = 4, solver: SolverName = "auto"
) -> DepartureProcess:
    """The moments of the time between a node's departures, and the errors of two interrupted Poisson processes.

    The fit of the method `mmpp` matches three moments. That of `mmpp-cycle` matches two, and the mean time from one
    failure of the server to the next. A job that is routed straight back to the node does not count as a departure.

    Args:
        model: A network.
        node: One exponential server, which may break down, with unlimited room. It gets single jobs from Poisson,
            phase-type, MMPP or MAP sources, and none from other nodes. By default, the only node that sources feed.
        moments: How many moments to give.
        solver: The algorithm for the Markov chain.

    Example:
        >>> output = departure_process(load("example:bursty", load=5))
        >>> output.scv, output.fits["mmpp"]
    """
    require_model(model)
    if isinstance(moments, bool) or not isinstance(moments, Integral) or not 1 <= moments <= _MOST_MOMENTS:
        raise RequestError(f"moments: {shown(moments)} is not allowed; give a whole number from 1 to {_MOST_MOMENTS}")
    if not isinstance(model, Network):
        raise UnsupportedError("departure_process needs a network in continuous time, and this is a slotted queue")
    node, solver = _chosen_node(model, node), solver_named(solver)
    require_steady_state(model)
    state = _queue(model, node).solve(solver)
    exact = interdeparture_moments(state, max(3, moments))
    if not all(0 < moment < math.inf for moment in exact):
        raise AccuracyError(f"moment {len(exact)} is beyond the range of floating point; change the unit of time")
    server, flow, burstiness = state.queue.server, 1 / exact[0], Burstiness.of(exact)
    found = {
        "mmpp": three_moment_fit(flow, burstiness),
        "mmpp-cycle": cycle_fit(flow, burstiness.variance, server.cycle(flow)),
    }
    fits = {method: fit for method, fit in found.items() if fit}
    rows = [
        (node, ALL, f"gap_moment_{index + 1}", method, value, value / exact[index] - 1)
        for method, values in {"exact": exact, **{method: fit.moments(moments) for method, fit in fits.items()}}.items()
        for index, value in enumerate(values[:moments])
    ]
    matched = {"mmpp": "three moments", "mmpp-cycle": "two moments and the server's cycle of failure and repair"}
    return DepartureProcess(
        model=model,
        table=pd.DataFrame(rows, columns=[*COLUMNS, "error"]),
        notes=tuple(
            f"{method} has no fit: no interrupted Poisson process has the output's {matched[method]}."
            for method in found
            if method not in fits
        ),
        node=node,
        scv=1 + 2 * burstiness.variance,
        fits=fits,
        solver=state.solver,
        residual=float(state.residual),
    )


def _chosen_node(network: Network, node: str | None) -> str:
    entries = list(dict.fromkeys(to for source in network.sources.values() for to in source.to))
    if node is None and len(entries) > 1:
        raise RequestError(f"node: sources feed the nodes {shown(entries)}; name one of them")
    node = entries[0] if node is None else node
    if not isinstance(node, str) or node not in network.nodes:
        raise RequestError(f"node: {shown(node)} is not in the model; {suggest(node, network.nodes)}")
    for name, station in network.stations.items():
        if name != node and any(node in station_class.routing for station_class in station.classes.values()):
            raise UnsupportedError(
                f"{path('nodes', node)} gets jobs from {path('nodes', name)}, so its output is not known exactly; "
                "name a node that only sources feed"
            )
    if node not in entries:
        raise RequestError(f"node: no job comes to {shown(node)}; name one of {shown(entries)}")
    return node


def _queue(network: Network, node: str) -> ModulatedQueue:
    sources = {name: source for name, source in network.sources.items() if node in source.to}
    targets = {to for station_class in network.stations[node].classes.values() for to in station_class.routing}
    for feature, place in SUPPORT.unsupported(network):
        kind, name = place[:2]
        own = name in (sources if kind == "sources" else [node])
        if own or feature not in (_NEXT_DOOR if kind == "nodes" and name in targets else _FURTHER_AWAY).features:
            raise UnsupportedError(f"departure_process does not take {feature} ({path(*place)}); simulate the model")
    server = required_server(network.stations[node])
    inputs = [arrival_process(source).thinned(source.to[node]) for source in sources.values()]
    if server.phases * math.prod(arrivals.phases for arrivals in inputs) > MOST_PHASES:
        raise UnsupportedError(
            f"{path('nodes', node)} and its sources have more than the limit of {MOST_PHASES:,} phases; use fewer"
        )
    return ModulatedQueue.fed_by(superposed(inputs), server)
