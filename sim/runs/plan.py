"""The layout of a run. Everything here follows from the request alone, so a seed fixes the result.

A replication is cut into `STAGES` equal stages, of which the first is its warm-up. A stage holds one or more batches,
which are treated as independent, and a batch holds a few sub-batches. A long run starts with short stages and, whenever
it has `STAGES` of them, merges them in pairs, so that it can stop at any time with the same structure.
"""

import math
from dataclasses import dataclass

from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.errors import RequestError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.spelling import shown
from queuecheck.sim.engines.replication import Measure
from queuecheck.sim.engines.tallies import Layout
from queuecheck.sim.runs.engines import choose_engine
from queuecheck.sim.runs.options import Engine, RunOptions
from queuecheck.sim.runs.pace import Pace, leaves_nothing_to_chance, pace_of, starting_jobs

DEFAULT_PRECISION = 0.01
STAGES = 10
BATCHES_PER_STAGE = 8
"""Over all replications. It is also the usual number of replications."""

SHORT_RUN = 200_000  # events: SimPy is done with them before the compiled engine has loaded
WORTH_PROCESSES = 600_000  # events: SimPy is done with fewer before other processes have started
_BUDGET = {"simpy": 8e6, "compiled": 4e8}  # events
_ROUND = {"simpy": 5e4, "compiled": 2e6}  # events in each replication between two chances to stop
_FIRST_RESULTS = {"simpy": 16, "compiled": 0.25}  # how many times ten stages fit in the first round
_FIRST_LOOK = 20_000  # jobs
_JOBLESS_RUN = 50_000  # events
_MOST_TRACED = 20_000_000  # visits
_HUGE = 5_000  # station classes


@dataclass(frozen=True)
class RunPlan:
    engine: Engine
    pace: Pace
    by: Measure
    length: float
    """The most jobs over all replications, or the time. Infinite: until a script is spent and the network is empty."""
    events: float
    """Roughly, in the full length."""
    precision: float | None
    warms_up: bool
    scripted: bool
    without_chance: bool
    replications: int
    sub_batches: int
    merges: int
    """How often the stages double before the run has its full length."""
    head_start: int
    """The jobs that are there at time 0. The engines count them as arrivals, and the length does not."""

    @property
    def certain(self) -> bool:
        """Whether this is a run from empty in which nothing is left to chance."""
        return self.without_chance and not self.warms_up

    @property
    def timeline(self) -> bool:
        """Whether the run is one course of events, to be reported as it went and without statistics."""
        return self.scripted or self.certain

    @property
    def jobless(self) -> bool:
        """Whether this is the steady state of a model to which no job comes, which is measured by time."""
        return self.warms_up and self.by == "time"

    @property
    def groups(self) -> int:
        """Replications past the eighth add their sums to those of the first eight, so that memory does not grow."""
        return min(self.replications, BATCHES_PER_STAGE)

    @property
    def batches_per_stage(self) -> int:
        """In each replication."""
        return 1 if self.timeline else max(BATCHES_PER_STAGE // self.replications, 1)

    @property
    def sub_batches_per_stage(self) -> int:
        """In each replication."""
        return self.batches_per_stage * self.sub_batches

    @property
    def events_per_unit(self) -> float:
        """For each job or unit of time, whichever measures the length."""
        return self.pace.events / (self.pace.jobs if self.by == "arrivals" else 1)

    @property
    def round_share(self) -> float:
        """The share of the full length that one round covers."""
        if math.isinf(self.length):
            return 1.0
        return _ROUND[self.engine] * self.replications / (self.length * self.events_per_unit)

    def replication_length(self, number: int) -> float:
        return (self.length + number) // self.replications if self.by == "arrivals" else self.length


def plan_run(model: Model, options: RunOptions, trace: bool = False) -> RunPlan:
    arrivals, budget = options.arrivals, options.budget
    scripted = isinstance(model, Network) and model.scripted
    if scripted and (options.precision or budget):
        raise RequestError(
            f"{'precision' if options.precision else 'budget'} needs a steady state or a span of time, and this model "
            "follows a script; give a duration too"
        )
    timed = arrivals is None and (scripted or options.duration is not None)
    horizon = horizon_of(model, options.duration) if timed else math.inf
    pace = pace_of(model, horizon, bool(options.processes))
    by: Measure = "arrivals" if pace.jobs and not timed else "time"
    events_per_job, wanted = pace.events / (pace.jobs or 1.0), None
    if arrivals is not None and arrivals > _scripted_jobs(model):
        raise RequestError(f"arrivals: {shown(arrivals)} is more than the script is sure to bring; leave it out")
    if by == "time":
        length = horizon if timed else _JOBLESS_RUN / pace.events
        jobs = min(length * pace.jobs, _scripted_jobs(model) + starting_jobs(model)) if pace.jobs else 0.0
        events = length * pace.events if length < math.inf else jobs * events_per_job
    else:
        wanted = None if arrivals else options.precision or DEFAULT_PRECISION
        length = jobs = float(arrivals or budget or math.inf)
        events = jobs * events_per_job
    chosen = choose_engine(model, options, trace or scripted or events <= SHORT_RUN)
    if wanted and budget is None:
        length = jobs = max(float(f"{_BUDGET['simpy' if trace else chosen] / events_per_job:.2g}") // 1, _FIRST_LOOK)
        events = jobs * events_per_job
    if trace:
        require_small_trace(jobs * pace.visits / (pace.jobs or 1.0))
    station_classes, head_start = len(Layout.of(model).station_classes), starting_jobs(model) * (by == "arrivals")
    replications = 1 if timed or scripted else _replications(jobs, station_classes, head_start, fixed=wanted is None)
    rounds = events / (_ROUND[chosen] * replications)
    # A long run has its first results within a second or so, in case it is stopped. Each merge costs time.
    early = rounds * _FIRST_RESULTS[chosen] if rounds > 2 else 1.0
    first = max(early, jobs / _FIRST_LOOK / 2 if wanted else 1.0, 1.0)
    without_chance = not options.processes and leaves_nothing_to_chance(model)
    return RunPlan(
        engine=chosen,
        pace=pace,
        by=by,
        length=length,
        events=events,
        precision=wanted,
        warms_up=not (timed or scripted),
        scripted=scripted,
        without_chance=without_chance,
        replications=replications,
        sub_batches=1 if scripted or (timed and without_chance) else 8 if station_classes <= _HUGE else 2,
        merges=0 if math.isinf(length) else math.floor(math.log2(first)),
        head_start=head_start,
    )


def require_small_trace(visits: float) -> None:
    if visits > _MOST_TRACED:
        raise RequestError(
            f"trace: this run would record about {visits:.2g} visits, over the limit of {_MOST_TRACED:,}; "
            "shorten the run, or leave the trace out"
        )


def horizon_of(model: Model, duration: float | None) -> float:
    """With no `duration` it is infinite: until a script is spent and the network is empty."""
    if duration is None:
        if math.isinf(_scripted_jobs(model)):
            raise RequestError("this model has a script but also jobs that never end; give the run a duration")
        return math.inf
    if not isinstance(model, Network) and duration % 1:
        raise RequestError(f"duration: {shown(duration)} is not allowed in slotted time; give a whole number of slots")
    return duration


def _scripted_jobs(model: Model) -> float:
    """The fewest jobs that the sources can bring in all: infinite unless every one is scripted."""
    if not isinstance(model, Network) or model.populations:
        return math.inf
    return sum(
        len(source.arrivals.times) * min(map(min, source.batch_tables))
        if isinstance(source.arrivals, ScriptedArrivals)
        else math.inf
        for source in model.sources.values()
    )


def _replications(jobs: float, station_classes: int, head_start: int, fixed: bool) -> int:
    """Each pays for a warm-up of its own, so a short run has few, and only a very long one has over eight."""
    replications = 1
    while replications < BATCHES_PER_STAGE and jobs >= 2 * replications * max(
        50_000, 2_000 * station_classes, 100 * head_start
    ):
        replications *= 2
    while fixed and station_classes <= 100 and replications < 32 and jobs >= 2 * replications * 20_000_000:
        replications *= 2
    return replications
