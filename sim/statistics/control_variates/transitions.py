"""The jumps of a network's state and their rates, as far as a sampled state determines them.

Only the model's own rates enter. A variable that some other kind of event can move, such as the end of a constant
service time or the release of a blocked job, is marked as opaque, and no control variate is built on it.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative
from queuecheck.model.batches import SINGLE, BatchByOperative
from queuecheck.model.distributions.general import Distribution
from queuecheck.model.features import Feature as F, Support
from queuecheck.model.network import Network
from queuecheck.model.source import Source
from queuecheck.model.spec.fields import ALL
from queuecheck.model.station import Station
from queuecheck.sim.statistics.columns import Columns
from queuecheck.sim.statistics.control_variates.state_functions import Admitted, Lookup, Product, StateFunction

SUPPORT = Support(
    *(F.ROUTING, F.CLASSES, F.PYTHON_TIMES, F.PHASE_TYPE_ARRIVALS, F.GENERAL_ARRIVALS, F.MMPP, F.MAP, F.RATE_BY_JOBS),
    *(F.RATE_BY_OPERATIVE, F.BATCH_ARRIVALS, F.BATCH_BY_PHASE, F.BATCH_BY_OPERATIVE, F.PHASE_TYPE_SERVICE, F.POOLED),
    *(F.GENERAL_SERVICE, F.SERVICE_BATCH, F.SEVERAL_SERVERS, F.UNLIMITED_SERVERS, F.SERVER_SPEEDS, F.DIFFERENT_SERVERS),
    *(F.PRIORITY, F.PREEMPTIVE, F.PREEMPTED_RESAMPLE, F.PREEMPTED_RESTART, F.PREEMPTED_LOST, F.PROCESSOR_SHARING),
    *(F.BREAKDOWNS, F.PHASE_TYPE_UP_TIMES, F.GENERAL_UP_TIMES, F.PHASE_TYPE_REPAIRS, F.GENERAL_REPAIRS, F.EARLY_DROP),
    *(F.FAILS_WHEN_BUSY, F.GLOBAL_BREAKDOWNS, F.LIMITED_REPAIRERS, F.PRIORITY_REPAIR, F.PREEMPTIVE_REPAIR, F.CAPACITY),
    *(F.SHARED_REPAIR, F.INTERRUPTED_RESAMPLE, F.INTERRUPTED_RESTART, F.INTERRUPTED_LOST, F.CLASS_CAPACITY),
    *(F.WHOLE_ADMISSION, F.BLOCK_AFTER, F.BLOCK_BEFORE),
)
"""The features whose jumps are written down here, or marked as opaque. Any other could move any variable."""
_MOST_PHASES = 16


class Transitions:
    """Rows are numbered as the columns of a sampled state, then a row of ones, then the `functions`.

    The mean change per unit time of the variable in row x is the sum of weight * row over `first[x]`. Likewise
    `second[x, y]`, with x <= y, gives the mean product of the jumps of x and y per unit time.
    """

    def __init__(self, network: Network, columns: Columns) -> None:
        self._network, self._columns, self._layout = network, columns, columns.layout
        self._jobs, self.one = self._layout.station_class_index, self._layout.state_width
        self.functions: list[StateFunction] = []
        self.first: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self.second: dict[tuple[int, int], list[tuple[int, float]]] = defaultdict(list)
        self.opaque: set[int] = set()
        self.phases_at: dict[str, list[int]] = defaultdict(list)
        """For each node, the rows that are 1 while a source that feeds it is in a certain phase."""
        for station in network.stations.values():
            if station.classes:
                self._completions(station)
                self._breakdowns(station)
        for index, source in enumerate(network.sources.values()):
            self._arrivals(source, self.one - len(network.sources) + index)

    def operative(self, node: str) -> int:
        return 2 * len(self._jobs) + self._layout.node_index[node]

    def _row(self, function: StateFunction) -> int:
        self.functions.append(function)
        return self.one + len(self.functions)

    def _times(self, row: int, other: int) -> int:
        return other if row == self.one else row if other == self.one else self._row(Product(row, other))

    def _jump(self, row: int, rate: float, steps: Mapping[int, float]) -> None:
        for variable, step in steps.items():
            self.first[variable].append((row, rate * step))
        for x, y in combinations_with_replacement(sorted(steps), 2):
            self.second[x, y].append((row, rate * steps[x] * steps[y]))

    def _admitted(self, node: str, job_class: str, sizes: Mapping[int, float], power: int) -> tuple[int, float]:
        """A row and a factor for the mean of (the jobs admitted from a batch) ** power."""
        station, jobs = self._network.stations[node], self._jobs[node, job_class]
        if station.room_for(job_class) is None and not station.classes[job_class].early_drop:
            return self.one, sum(chance * size**power for size, chance in sizes.items())
        everyone = self._columns.station_classes_at[node, ALL]
        return self._row(Admitted.at(station, job_class, jobs, everyone, sizes, power)), 1.0

    def _completions(self, station: Station) -> None:
        for job_class, station_class in station.classes.items():
            jobs, policies = self._jobs[station.name, job_class], station.interruption_policies(job_class)
            onward = {self._jobs[to, job_class]: to for to in station_class.routing if to != station.name}
            rate, speed = station_class.service.exponential_rate, len(self._jobs) + jobs
            # A job that starts its own time again is not memoryless, and a batch takes jobs of any class along.
            if rate is None or "restart" in policies or max(station.service_batch) > 1:
                self.opaque |= {jobs, *onward}
                continue
            if "lost" in policies:
                self.opaque.add(jobs)
            self._jump(speed, rate * station_class.exit_probability, {jobs: -1})
            for target, to in onward.items():
                there, flow = self._network.stations[to], rate * station_class.routing[to]
                if there.when_full == "block-after" and there.room_for(job_class) is not None:
                    self.opaque |= {jobs, target}
                    continue
                moving = self._times(speed, self._admitted(to, job_class, SINGLE, 1)[0])
                self._jump(moving, flow, {jobs: -1, target: 1})
                if moving != speed:
                    self._jump(speed, flow, {jobs: -1})
                    self._jump(moving, -flow, {jobs: -1})

    def _breakdowns(self, station: Station) -> None:
        if not station.can_fail:
            return
        up, count = self.operative(station.name), len(station.servers) or 1
        own = (station.servers[0].failure, station.servers[0].repair) if station.servers else (None, None)
        rates = [
            time.exponential_rate if time else 0.0 for time in (*own, station.global_failure, station.global_repair)
        ]
        if None in rates or not station.identical_servers:
            self.opaque.add(up)
            return
        failure, repair, all_fail, all_repaired = (rate or 0.0 for rate in rates)
        if failure and station.fails == "busy":
            for jobs in self._columns.station_classes_at[station.name, ALL]:
                self._jump(len(self._jobs) + jobs, failure / station.servers[0].speed, {up: -1})
        else:
            self._jump(up, failure, {up: -1})
        if station.repairers is None and not all_fail and not all_repaired:
            self._jump(self.one, repair * count, {up: 1})
            self._jump(up, -repair, {up: 1})
            return
        operative = np.arange(count + 1.0)
        broken = count - operative
        repairs = repair * np.minimum(broken, station.repairers or count)
        first = repairs - all_fail * operative + all_repaired * broken
        second = repairs + all_fail * operative**2 + all_repaired * broken**2
        self.first[up].append((self._row(Lookup(up, first)), 1.0))
        self.second[up, up].append((self._row(Lookup(up, second)), 1.0))

    def _arrivals(self, source: Source, phase_column: int) -> None:
        arrivals, job_class, node = source.arrivals, self._network.class_of(source), next(iter(source.to))
        if isinstance(arrivals, Modulated) and len(arrivals.switching) <= _MOST_PHASES:
            self._modulated(source, arrivals, phase_column)
        elif isinstance(arrivals, RateByJobs):
            rates = Lookup(self._jobs[node, job_class], np.array(arrivals.rate_by_jobs))
            self._batches(source, self._row(rates), 1.0)
        elif isinstance(arrivals, RateByOperative) and not self._network.stations[node].unlimited_servers:
            self._batches(source, self._row(Lookup(self.operative(node), np.array(arrivals.rate_by_operative))), 1.0)
        elif isinstance(arrivals, Distribution) and arrivals.exponential_rate:
            self._batches(source, self.one, arrivals.exponential_rate)
        else:
            self.opaque |= {self._jobs[to, job_class] for to in source.to}

    def _modulated(self, source: Source, arrivals: Modulated, phase_column: int) -> None:
        arriving = arrivals.arriving_rates()
        changes, count = arriving + arrivals.switching_rates(), len(arriving)
        rows = [self._row(Lookup(phase_column, unit)) for unit in np.eye(count)]
        for to in source.to:
            self.phases_at[to] += rows[1:]
        for phase, row in enumerate(rows):
            for other in np.flatnonzero(changes[phase]):
                if other != phase:
                    self._jump(row, changes[phase, other], {row: -1, rows[other]: 1})
            rate = arriving[phase].sum()
            shifts: Floats = arriving[phase] - rate * np.eye(count)[phase]
            self._batches(source, row, rate, phase, dict(zip(rows, shifts, strict=True)))

    def _batches(
        self, source: Source, row: int, rate: float, phase: int = 0, shifts: Mapping[int, float] | None = None
    ) -> None:
        """Batches arrive at `rate` * `row`. `shifts` gives the mean change of each phase's row that comes with them."""
        job_class = self._network.class_of(source)
        for to, share in source.to.items():
            jobs = self._jobs[to, job_class]
            for when, sizes in self._sizes(source, to, phase):
                active = self._times(row, when)
                (mean, size), (square, squared) = (self._admitted(to, job_class, sizes, power) for power in (1, 2))
                joining = self._times(active, mean)
                self.first[jobs].append((joining, rate * share * size))
                self.second[jobs, jobs].append((self._times(active, square), rate * share * squared))
                for phase_row, shift in (shifts or {}).items():
                    self.second[jobs, phase_row].append((joining, shift * share * size))

    def _sizes(self, source: Source, node: str, phase: int) -> list[tuple[int, Mapping[int, float]]]:
        """Each table of batch sizes, with a row that is 1 while it applies."""
        if not isinstance(source.batch, BatchByOperative):
            return [(self.one, source.batch_sizes(phase))]
        tables = source.batch_tables
        if self._network.stations[node].unlimited_servers:
            tables = (tables[0], tables[-1])
        rows = (self._row(Lookup(self.operative(node), unit)) for unit in np.eye(len(tables)))
        return list(zip(rows, tables, strict=True))
