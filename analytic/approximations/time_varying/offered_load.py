"""The modified offered load approximation (Jagerman 1975; Massey and Whitt 1994).

With unlimited servers everywhere, the mean jobs at a node follow exactly from the timetable: they lag behind the
arrivals, and are smoother. Each node is then given the steady state that would have that offered load.
"""

import math
from itertools import pairwise

import numpy as np

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.approximations.time_varying.pieces import (
    TIMETABLES,
    Piece,
    SteadyStates,
    answer_of,
    spans,
    with_sums,
)
from queuecheck.analytic.contract import Horizon, TimedMethod
from queuecheck.analytic.exact.closed_forms.transforms.laplace import Complexes
from queuecheck.analytic.exact.closed_forms.transforms.quadrature import gauss_rule, graded, refined
from queuecheck.model.arrays import Floats
from queuecheck.model.components.routing import Target
from queuecheck.model.components.timetables import RateTimetable
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.phase_type import Exponential
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.flows.traffic import offered_rates
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import OF_SERVERS, quantities
from queuecheck.model.results.windows import Window
from queuecheck.model.source import Source
from queuecheck.model.spec.fields import ALL, FrozenDict

SUPPORT = TIMETABLES | Support(
    *(
        F.ROUTING,
        F.CLASSES,
        F.PHASE_TYPE_SERVICE,
        F.GENERAL_SERVICE,
        F.SEVERAL_SERVERS,
        F.UNLIMITED_SERVERS,
        F.CAPACITY,
    ),
    *(F.CLASS_CAPACITY, F.PRIORITY, F.PREEMPTIVE, F.PROCESSOR_SHARING, F.PATIENCE, F.PHASE_TYPE_PATIENCE),
    *(
        F.GENERAL_PATIENCE,
        F.BREAKDOWNS,
        F.PHASE_TYPE_REPAIRS,
        F.GENERAL_REPAIRS,
        F.FAILS_WHEN_BUSY,
        F.LIMITED_REPAIRERS,
    ),
)
_STEADY_STATES = 300  # in all, unless the spans are more; each span has up to 16
_CELLS, _MOST_NUMBERS = 2**13, 3e7
_MEAN_STAYS_OF_WARM_UP = 30


def _solve(network: Network, metrics: tuple[str, ...], horizon: Horizon) -> Answer:
    whole = spans(network, horizon)
    cuts = min(max(_STEADY_STATES // len(whole), 1), 16)
    edges = np.unique([np.linspace(*span, cuts + 1) for span in whole])
    targets = [Target(name, job_class) for name, station in network.stations.items() for job_class in station.classes]
    loads, inflows = _offered_loads(network, targets, edges, horizon)
    nodes = {}
    for name, node in network.nodes.items():
        classes = FrozenDict({key: own.model_copy(update={"routing": None}) for key, own in node.classes.items()})
        nodes[name] = node.model_copy(update={"routing": FrozenDict(), "classes": classes})
    states, pieces = SteadyStates(network, metrics), []
    for span, load, inflow in zip(pairwise(edges.tolist()), loads, inflows, strict=True):
        sources: dict[str, Source] = {}
        for (node_name, job_class), jobs in zip(targets, load.tolist(), strict=True):
            if jobs > 1e-9 * loads.max():
                arrivals = Exponential(rate=jobs / network.stations[node_name].classes[job_class].service.mean)
                source = Source(to=node_name, arrivals=arrivals, job_class=job_class if network.classes else None)
                sources[f"{node_name} {len(sources)}"] = source
        arriving = dict(zip(targets, np.where(inflow > 1e-9 * inflows.max(), inflow, 0).tolist(), strict=True))
        entering = {
            name: sum(rate for target, rate in arriving.items() if target.job_class == name)
            for name in network.class_names
        }
        pieces.append(Piece(Window(*span), states.values(sum(span) / 2, sources, nodes), with_sums(arriving, entering)))
    # Nodes that are solved apart give no figure for a job's whole way through the network.
    sums, routed = ("mean_jobs", "mean_queue", *OF_SERVERS), network.features.has(F.ROUTING)
    rows = [row for row in quantities(network, metrics) if row.node != ALL or not routed or row.metric in sums]
    return answer_of(states, pieces, rows, horizon)


def _offered_loads(network: Network, targets: list[Target], edges: Floats, horizon: Horizon) -> tuple[Floats, Floats]:
    """The mean jobs and the rate of arrivals with unlimited servers, between each two edges, by station class."""
    classes = [network.stations[node].classes[job_class] for node, job_class in targets]
    if not all(math.isfinite(own.service.mean) for own in classes):
        raise UnsupportedError("a service time has no finite mean")
    cycles = 0
    if horizon.cyclic:
        rates = offered_rates(network)
        stay = sum(rates[target] * own.service.mean for target, own in zip(targets, classes, strict=True))
        stay /= sum(source.job_rate() for source in network.sources.values())
        longest = max(own.service.moment(2) / own.service.mean for own in classes)
        cycles = math.ceil(min(_MEAN_STAYS_OF_WARM_UP * max(stay, longest) / horizon.duration, 1e9))
    end = (cycles + 1) * horizon.duration
    cells = 1 << (max(_CELLS, 4 * len(edges) * (cycles + 1)) - 1).bit_length()
    if 2 * cells * len(targets) ** 2 > _MOST_NUMBERS or cells > 2**19:
        raise UnsupportedError("the network has too many nodes and classes, or stays too long, for so many steps")
    grid, index = np.linspace(0, end, cells + 1), {target: place for place, target in enumerate(targets)}
    # The cells are the terms of power series, which are multiplied and divided on a circle that damps their aliases.
    damping = np.exp(-6 * np.arange(cells) / cells)

    def transformed(series: Floats) -> Complexes:
        return np.fft.rfft(series * damping, 4 * cells)

    outside = np.zeros((len(targets), cells))
    for name, source in network.sources.items():
        for target, share in network.source_routes[name].shares.items():
            outside[index[target]] += share * np.diff(_arrived(source, grid))
    present, leaving = transformed(np.array([_kernels(own.service, grid) for own in classes])).transpose(1, 0, 2)
    routing = np.zeros((len(targets),) * 2)
    for origin, own in enumerate(classes):
        for target, share in own.route.shares.items():
            routing[index[target], origin] = share
    equations = np.eye(len(targets)) - routing * leaving.T[:, None, :]
    coming = np.linalg.solve(equations, transformed(outside).T[:, :, None])[:, :, 0].T

    def averaged(series: Complexes) -> Floats:
        sums = np.cumsum(np.pad(np.fft.irfft(series)[:, :cells] / damping, [(0, 0), (1, 0)]), axis=1)
        at_edges = [np.interp(edges + cycles * horizon.duration, grid, row) for row in sums]
        return np.asarray(np.diff(at_edges) / np.diff(edges)).T.clip(min=0)

    return averaged(np.asarray(coming * present)), averaged(np.asarray(coming))


def _arrived(source: Source, times: Floats) -> Floats:
    """The mean number of jobs that a source has sent by each time."""
    if not isinstance(table := source.arrivals, RateTimetable):
        return source.job_rate() * times
    ends = np.array([*table.starts, table.period if table.repeat else table.starts[-1] + times[-1]])
    sent = np.append(0, np.cumsum(np.diff(ends) * table.rates))
    turns, within = np.divmod(times, table.period)
    return np.asarray(turns * sent[-1] + np.interp(within, ends, sent))


def _kernels(service: Distribution, grid: Floats) -> tuple[Floats, Floats]:
    """Of a job that comes evenly within the first cell: its mean time in each cell, and its chance of leaving there."""
    step, cells = grid[1], len(grid) - 1
    edges = refined(service.survival, np.union1d(graded(grid[-1], cells, service.mean), grid), service.mean)
    points, weights = (each.ravel() for each in gauss_rule(edges))
    cell, within = np.divmod(points, step)
    cell, weights = cell.astype(int).clip(max=cells - 1), weights * service.survival(points)
    whole, late = np.bincount(cell, weights), np.bincount(cell, weights * within / step)
    return whole - late + np.append(0, late[:-1]), -np.diff(whole / step, prepend=1)


MODIFIED_OFFERED_LOAD = TimedMethod(SUPPORT, _solve)
