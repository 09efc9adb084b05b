"""A network as counters and clocks (a generalised semi-Markov process), whose state is a few numbers to copy.

Splitting needs what the engines cannot give: many cheap copies of a state, each with a future of its own. So every
clock here knows its age, and can draw the rest of its time afresh.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.arrivals import Modulated, RateByJobs
from queuecheck.model.distributions.base import Distribution
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.source import Source
from queuecheck.model.station import Station
from queuecheck.sim.rare_events.hazards import hazard_table

SUPPORT = Support(
    *(F.ROUTING, F.CLASSES, F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.MMPP, F.MAP, F.RATE_BY_JOBS, F.BATCH_ARRIVALS),
    *(F.BATCH_BY_PHASE, F.PHASE_TYPE_SERVICE, F.GENERAL_SERVICE, F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.CAPACITY),
    *(F.WHOLE_ADMISSION, F.BREAKDOWNS, F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.PHASE_TYPE_REPAIRS),
    *(F.GENERAL_REPAIRS, F.FAILS_WHEN_BUSY, F.LIMITED_REPAIRERS),
)
NOWHERE = 0
"""The counter that stands for outside, and is always 0."""
_MOST_CLOCKS, _MOST_SERVERS, _MOST_MOVES = 100, 10_000, 100_000

CLOCK = np.dtype(
    [
        ("count", np.int64),  # it runs at the speed listed for the lesser of these two counters
        ("limit", np.int64),
        ("speeds", np.int64, 2),  # where that list starts and ends; its last entry holds from there on
        ("hazards", np.int64, 2),  # likewise for its table of times; empty if the time is exponential
        ("mean", np.float64),
        ("phase", np.int64),  # the counter that chooses among its lists of moves
        ("moves", np.int64),  # the first of those lists
        ("first", np.int64),  # the servers of a node have neighbouring clocks, of which the first ones are in use
        ("servers", np.int64),
    ]
)
MOVE = np.dtype(
    [("below", np.float64), ("leave", np.int64), ("enter", np.int64), ("size", np.int64), ("phase", np.int64)]
)
"""Taken if a uniform number is below `below`: 1 leaves a counter, `size` are offered to one, and a phase is set."""


class Clocks(NamedTuple):
    clocks: np.ndarray
    speeds: Floats
    times: Floats
    hazards: Floats
    """The cumulative hazard, -log P(X > t), at each of the `times`."""
    lists: Integers
    """Where each list of moves starts."""
    moves: np.ndarray
    capacities: Integers
    whole: Integers
    """For each counter, whether it refuses all of a batch that does not fit."""
    start: Integers
    """The counters of the empty network. Node i has its jobs in counter i + 1."""


Move = tuple[float, int, int, int, int]


def supports(network: Network) -> bool:
    """Beyond `SUPPORT`, the counters must tell which job has which server, and no two times may tie."""
    if not SUPPORT.covers(network) or len(network.class_names) > 1:
        return False
    stations, clocks = [station for station in network.stations.values() if station.classes], len(network.sources)
    for station in stations:
        service = next(iter(station.classes.values())).service
        times = [service, *(time for server in station.servers[:1] for time in (server.failure, server.repair) if time)]
        if station.can_fail and len(station.servers) > 1 and not all(time.exponential_rate for time in times):
            return False
        clocks += (1 if service.exponential_rate else _servers(station)) + 2 * station.can_fail
    moves = sum(
        len(source.to) * sum(map(len, source.batch_tables)) * len(getattr(source.arrivals, "switching", "1")) ** 2
        for source in network.sources.values()
    )
    discrete = sum(time.atoms is not None for time in network.distributions())
    return clocks <= _MOST_CLOCKS and moves <= _MOST_MOVES and discrete <= 1


def _servers(station: Station) -> int:
    return len(station.servers) or station.capacity or _MOST_SERVERS


def clocks_of(network: Network) -> Clocks:
    return _Builder(network).clocks()


class _Builder:
    def __init__(self, network: Network) -> None:
        self._jobs = {name: index for index, name in enumerate(network.nodes, start=1)}
        stations = network.stations.values()
        self._start = [0] * (1 + len(stations))
        self._capacities = [0, *(station.capacity or 2**62 for station in stations)]
        self._whole = [0, *(station.admission == "whole" for station in stations)]
        self._clocks: list[tuple[object, ...]] = []
        self._speeds: list[float] = []
        self._tables: list[Floats] = [np.empty((2, 0))]
        self._lists: list[list[Move]] = []
        for source in network.sources.values():
            self._source(source)
        for station in stations:
            if station.classes:
                self._station(station)

    def clocks(self) -> Clocks:
        lists = np.cumsum([0, *map(len, self._lists)])
        moves = np.array([move for moves in self._lists for move in moves], MOVE)
        counters = (np.array(each, np.int64) for each in (self._capacities, self._whole, self._start))
        times, hazards = np.hstack(self._tables)
        return Clocks(
            np.array(self._clocks, CLOCK), np.array(self._speeds, float), times, hazards, lists, moves, *counters
        )

    def _counter(self, start: int) -> int:
        self._start.append(start)
        self._capacities.append(2**62)
        self._whole.append(0)
        return len(self._start) - 1

    def _clock(
        self,
        time: Distribution | None,
        counters: tuple[int, int],
        speeds: Iterable[float],
        moves: Sequence[Sequence[Move]],
        phase: int = NOWHERE,
        servers: int = 1,
    ) -> None:
        """Each move comes with its weight. With several `servers`, the i-th runs while the counters are above i."""
        hazards = [sum(table.shape[1] for table in self._tables)] * 2
        if time and not time.exponential_rate:
            self._tables.append(hazard_table(time))
            hazards[1] += self._tables[-1].shape[1]
        first, lists = len(self._clocks), len(self._lists)
        for options in moves:
            possible = [move for move in options if move[0] > 0]
            below = np.cumsum([move[0] for move in possible])
            self._lists.append([(share, *move[1:]) for share, move in zip(below / below[-1], possible, strict=True)])
        for server in range(servers):
            start = len(self._speeds)
            self._speeds += [*[0.0] * server, *speeds]
            mean = time.mean if time else 1.0
            self._clocks.append((*counters, (start, len(self._speeds)), hazards, mean, phase, lists, first, servers))

    def _source(self, source: Source) -> None:
        def batches(rate: float, phase: int = 0, then: int = 0) -> list[Move]:
            sizes = source.batch_sizes(phase).items()
            return [
                (rate * p * q, NOWHERE, self._jobs[to], size, then) for to, p in source.to.items() for size, q in sizes
            ]

        arrivals = source.arrivals
        if isinstance(arrivals, Modulated):
            arriving, switching, phase = arrivals.arriving_rates(), arrivals.switching_rates(), self._counter(0)
            phases = range(len(arriving))
            moves = [
                [move for j in phases for move in (*batches(arriving[i, j], i, j), (switching[i, j], 0, 0, 0, j))]
                for i in phases
            ]
            self._clock(None, (phase, phase), (arriving + switching).sum(axis=1).tolist(), moves, phase)
        elif isinstance(arrivals, RateByJobs):
            jobs = self._jobs[next(iter(source.to))]
            self._clock(None, (jobs, jobs), arrivals.rate_by_jobs, [batches(1.0)])
        elif source.batch_rate():
            assert isinstance(arrivals, Distribution)
            self._clock(arrivals, (NOWHERE, NOWHERE), [1.0], [batches(1.0)])

    def _station(self, station: Station) -> None:
        (own,), count = station.classes.values(), _servers(station)
        jobs, up = self._jobs[station.name], self._counter(count)
        onward: list[Move] = [(share, jobs, self._jobs[to], 1, 0) for to, share in own.routing.items()]
        onward.append((own.exit_probability, jobs, NOWHERE, 0, 0))
        if own.service.exponential_rate:
            self._clock(own.service, (jobs, up), range(count + 1), [onward])
        else:
            self._clock(own.service, (jobs, up), [0.0, 1.0], [onward], servers=count)
        if station.can_fail:
            server, wearing = station.servers[0], jobs if station.fails == "busy" else up
            self._clock(server.failure, (wearing, up), range(count + 1), [[(1.0, up, NOWHERE, 0, 0)]])
            in_repair = [min(count - operative, station.repairers or count) for operative in range(count + 1)]
            self._clock(server.repair, (up, up), in_repair, [[(1.0, NOWHERE, up, 1, 0)]])
