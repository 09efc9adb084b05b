"""The jumps of a network's state and their rates, as far as a sampled state determines them.

Only the model's own rates enter. A variable that some other kind of event can move, such as the end of a constant
service time or the release of a blocked job, is marked as opaque, and no control variate is built on it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import combinations_with_replacement

import numpy as np

from queuecheck.model.arrays import Floats
from queuecheck.model.arrivals import Modulated, RateByJobs, RateByOperative
from queuecheck.model.batches import SINGLE, BatchByOperative
from queuecheck.model.components.routing import Target
from queuecheck.model.distributions.base import Distribution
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
    *(F.WHOLE_ADMISSION, F.BLOCK_AFTER, F.BLOCK_BEFORE, F.CLOSED, F.CLASS_SWITCHING, F.SATURATED, F.SILENT_SOURCES),
    *(F.EMPTY_BATCHES, F.ROUND_ROBIN, F.SHORTEST_QUEUE, F.SKIP_DOWN, F.ROUTERS, F.ZERO_TIMES, F.PATIENCE, F.LCFS),
    *(F.PHASE_TYPE_PATIENCE, F.GENERAL_PATIENCE, F.LOST_ROUTING, F.FORK_JOIN, F.RANDOM_ORDER, F.BULK, F.PUSH_OUT),
    *(F.CREWS, F.NO_MIGRATION, F.INTERRUPTED_FINISH, F.INITIAL_JOBS, F.INITIALLY_DOWN, F.REPLAYED_SERVICE),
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
            for job_class in station.classes:
                self._completions(station, job_class)
                self._abandonments(station, job_class)
            self._breakdowns(station)
        first_phase = 2 * len(self._jobs) + len(self._layout.nodes)
        for index, (name, source) in enumerate(network.sources.items()):
            route = network.source_routes[name]
            if route.is_markovian and all(network.stations[to].role == "queue" for to in source.to):
                self._arrivals(source, first_phase + index)
            else:
                self.opaque |= self._rows(route.shares)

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

    def _rows(self, targets: Iterable[Target]) -> set[int]:
        """The jobs there. A task that comes to a join is counted in its job's class, which is opaque anyway."""
        return {self._jobs[target] for target in targets if target in self._jobs}

    def _completions(self, station: Station, job_class: str) -> None:
        own, jobs = station.classes[job_class], self._jobs[station.name, job_class]
        policies, rate, speed = (
            station.interruption_policies(job_class),
            own.service.exponential_rate,
            len(self._jobs) + jobs,
        )
        onward = {target: share for target, share in own.route.shares.items() if target != (station.name, job_class)}
        self.opaque |= self._rows(own.lost_route.shares)
        # A job that starts its own time again is not memoryless, and a batch or a bulk takes jobs of any class along.
        together = station.bulk or max(station.service_batch) > 1
        if rate is None or "restart" in policies or together or not own.route.is_markovian:
            self.opaque |= {jobs, *self._rows([*onward, *own.tasks])}
            return
        if "lost" in policies or station.push_out:
            self.opaque.add(jobs)
        self._jump(speed, rate * own.exit_probability, {jobs: -1})
        for target, share in onward.items():
            there, guarded = (
                self._network.stations[target.node],
                self._network.stations[target.node].room_for(target.job_class),
            )
            held = there.when_full == "block-after" and guarded
            # A router may hold the job up or send it back, and a job that changes class here makes room for itself.
            if (
                held
                or there.role != "queue"
                or (there is station and (guarded or there.classes[target.job_class].early_drop))
            ):
                self.opaque |= {jobs, *self._rows([target])}
                continue
            moving = self._times(speed, self._admitted(*target, SINGLE, 1)[0])
            self._jump(moving, rate * share, {jobs: -1, self._jobs[target]: 1})
            if moving != speed:
                self._jump(speed, rate * share, {jobs: -1})
                self._jump(moving, -rate * share, {jobs: -1})

    def _abandonments(self, station: Station, job_class: str) -> None:
        """Only a job that was never served gives up: any that is not in service, unless services are cut short."""
        own, jobs = station.classes[job_class], self._jobs[station.name, job_class]
        if own.patience is None:
            return
        onward = self._network.destinations(own.route.shares)
        stalls = any(self._network.stations[node].blocks(name) for node, name in onward)
        cut_short = stalls or station.can_fail or station.can_preempt
        if (
            not (rate := own.patience.exponential_rate)
            or cut_short
            or station.shares_servers
            or not station.identical_servers
        ):
            self.opaque.add(jobs)
            return
        self._jump(jobs, rate, {jobs: -1})
        self._jump(len(self._jobs) + jobs, -rate / station.servers[0].speed, {jobs: -1})

    def _breakdowns(self, station: Station) -> None:
        if not station.can_fail or not station.classes:
            return
        up, count = self.operative(station.name), len(station.servers) or 1
        own = (station.servers[0].failure, station.servers[0].repair) if station.servers else (None, None)
        rates = [
            time.exponential_rate if time else 0.0 for time in (*own, station.global_failure, station.global_repair)
        ]
        if None in rates or not station.identical_servers or station.crew or station.interrupted == "finish":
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
        elif not source.is_silent:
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
