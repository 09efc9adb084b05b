"""Check a request, and lay the run out. Everything here follows from the request alone, so a seed fixes the result.

A stream is cut into `STEPS` equal steps, of which the first is its warm-up. A step holds one or more blocks, which
are treated as independent, and a block holds a few batches. A long run starts with short steps and, whenever it has
`STEPS` of them, merges them in pairs, so that it can stop at any time with the same structure.
"""

import math
import numbers
from dataclasses import dataclass

from queuecheck.model.arrivals import ScriptedArrivals
from queuecheck.model.distributions.general import Deterministic
from queuecheck.model.errors import RequestError, UnsupportedError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.sim.engines.replication import Measure
from queuecheck.sim.engines.tallies import Layout
from queuecheck.sim.runs.pace import Pace, pace_of

ENGINES = ("auto", "simpy", "compiled")
DEFAULT_PRECISION = 0.01
STEPS = 10
BLOCKS_PER_STEP = 8
"""Over all streams. It is also the usual number of streams."""

_SHORT_RUN = 200_000  # events: SimPy is done with them before the compiled engine has loaded
_BUDGET = {"simpy": 8e6, "compiled": 4e8}  # events
_ROUND = {"simpy": 5e4, "compiled": 2e6}  # events in each stream between two chances to stop
_FIRST_LOOK = 20_000  # jobs
_MOST_TRACED = 20_000_000  # visits
_MOST_JOBS = 10**15
_HUGE = 5_000  # pairs of node and class


@dataclass(frozen=True)
class Plan:
    engine: str
    pace: Pace
    by: Measure
    length: float
    """The most jobs over all streams, or the time. Infinite: until a script is spent and the network is empty."""
    jobs: float
    """Roughly, in the full length."""
    precision: float | None
    scripted: bool
    certain: bool
    """Whether this is a run from empty in which nothing is left to chance."""
    streams: int
    batches_per_block: int
    merges: int
    """How often the steps double before the run has its full length."""

    @property
    def warms_up(self) -> bool:
        return self.by == "arrivals" and not self.scripted

    @property
    def timeline(self) -> bool:
        """Whether the run is one course of events, to be reported as it went and without statistics."""
        return self.scripted or self.certain

    @property
    def events(self) -> float:
        """Roughly, in the full length."""
        return self.jobs * self.pace.events / self.pace.jobs

    @property
    def lanes(self) -> int:
        """Streams past the eighth add their sums to those of the first eight, so that the memory does not grow."""
        return min(self.streams, BLOCKS_PER_STEP)

    @property
    def blocks_per_step(self) -> int:
        """In each stream."""
        return 1 if self.timeline else max(BLOCKS_PER_STEP // self.streams, 1)

    @property
    def batches_per_step(self) -> int:
        """In each stream."""
        return self.blocks_per_step * self.batches_per_block

    @property
    def events_per_unit(self) -> float:
        """For each job or unit of time, whichever measures the length."""
        return self.pace.events / (self.pace.jobs if self.by == "arrivals" else 1)

    @property
    def round_share(self) -> float:
        """The share of the full length that one round covers."""
        if math.isinf(self.length):
            return 1.0
        return _ROUND[self.engine] * self.streams / (self.length * self.events_per_unit)

    def stream_length(self, number: int) -> float:
        return (self.length + number) // self.streams if self.by == "arrivals" else self.length


def plan_run(
    model: Model, *, precision: object, arrivals: object, duration: object, budget: object, engine: object, trace: bool
) -> Plan:
    scripted = isinstance(model, Network) and model.scripted
    _require_one_length(scripted, precision=precision, arrivals=arrivals, duration=duration, budget=budget)
    timed = arrivals is None and (scripted or duration is not None)
    horizon = _duration(model, duration) if timed else math.inf
    pace = pace_of(model, horizon)
    events_per_job, wanted = pace.events / pace.jobs, None
    by: Measure = "arrivals"
    if arrivals is not None:
        length = jobs = float(whole_number("arrivals", arrivals, 1, _MOST_JOBS))
        if jobs > _scripted_jobs(model):
            raise RequestError(f"arrivals: {shown(arrivals)} is more than the script is sure to bring; leave it out")
    elif timed:
        by, length = "time", horizon
        jobs = min(length * pace.jobs, _scripted_jobs(model))
    else:
        wanted = DEFAULT_PRECISION if precision is None else _share(precision)
        length = jobs = math.inf if budget is None else float(whole_number("budget", budget, 1, _MOST_JOBS))
    chosen = _engine(model, engine, trace or scripted or jobs * events_per_job <= _SHORT_RUN)
    if wanted and budget is None:
        length = jobs = max(float(f"{_BUDGET['simpy' if trace else chosen] / events_per_job:.2g}") // 1, _FIRST_LOOK)
    if trace and (visits := jobs * pace.visits / pace.jobs) > _MOST_TRACED:
        raise RequestError(
            f"trace: this run would record about {visits:.2g} visits, over the limit of {_MOST_TRACED:,}; "
            "shorten the run, or leave the trace out"
        )
    pairs = len(Layout.of(model).pairs)
    streams = 1 if timed or scripted else _streams(jobs, pairs, fixed=wanted is None)
    rounds = jobs * events_per_job / (_ROUND[chosen] * streams)
    # A long run has its first results after a fraction of a round, in case it is stopped.
    first = 16 * rounds if rounds > 2 else 1.0
    if wanted:
        first = max(first, jobs / _FIRST_LOOK / 2)
    merges = 0 if math.isinf(length) else max(math.floor(math.log2(first)), 0)
    certain = (timed or scripted) and _leaves_nothing_to_chance(model)
    batches = 1 if scripted or certain else 8 if pairs <= _HUGE else 2
    return Plan(chosen, pace, by, length, jobs, wanted, scripted, certain, streams, batches, merges)


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    if not isinstance(value, bool) and isinstance(value, numbers.Real):
        number = int(value) if isinstance(value, numbers.Integral) else float(value)
        if least <= number <= most and number % 1 == 0:
            return int(number)
    limits = f"{least} or more" if math.isinf(most) else f"from {least} to {most:.0e}"
    raise RequestError(f"{name}: {shown(value)} is not allowed; give a whole number, {limits}")


def _scripted_jobs(model: Model) -> float:
    """The fewest jobs that the sources can bring in all: infinite unless every one is scripted."""
    if not isinstance(model, Network):
        return math.inf
    return sum(
        len(source.arrivals.times) * min(map(min, source.batch_tables))
        if isinstance(source.arrivals, ScriptedArrivals)
        else math.inf
        for source in model.sources.values()
    )


def _require_one_length(scripted: bool, **settings: object) -> None:
    given = [name for name, value in settings.items() if value is not None]
    if len(given) > 1 and given != ["precision", "budget"]:
        if given[1] == "budget":
            raise RequestError(f"budget has no effect with {given[0]}: it limits a run to a precision; leave one out")
        raise RequestError(f"{given[0]} and {given[1]} both set the length of the run; give one of them")
    if scripted and (steady := {"precision", "budget"}.intersection(given)):
        raise RequestError(
            f"{max(steady)} needs a steady state, and a model with scripted arrivals or outages has none; "
            "give a duration instead"
        )


def _share(precision: object) -> float:
    if isinstance(precision, bool) or not isinstance(precision, numbers.Real) or not 0 < float(precision) < 1:
        raise RequestError(f"precision: {shown(precision)} is not allowed; give a share below 1, such as 0.02 for 2%")
    return float(precision)


def _duration(model: Model, duration: object) -> float:
    if duration is None:
        if math.isinf(_scripted_jobs(model)):
            raise RequestError("this model has a script but also a source that never ends; give the run a duration")
        return math.inf
    if isinstance(duration, bool) or not isinstance(duration, numbers.Real) or not 0 < float(duration) < math.inf:
        raise RequestError(f"duration: {shown(duration)} is not allowed; give a finite time above 0")
    if not isinstance(model, Network) and float(duration) % 1:
        raise RequestError(f"duration: {shown(duration)} is not allowed in slotted time; give a whole number of slots")
    return float(duration)


def _engine(model: Model, name: object, suits_simpy: bool) -> str:
    if (engine := keyword(name)) not in ENGINES:
        raise RequestError(f"engine: {shown(name)} is not known; {suggest(name, ENGINES)}")
    uses_python = isinstance(model, Network) and model.uses_python
    if engine == "compiled" and uses_python:
        raise UnsupportedError("the compiled engine cannot draw from a Python distribution; use the engine simpy")
    if engine == "auto":
        return "simpy" if suits_simpy or uses_python else "compiled"
    return str(engine)


def _streams(jobs: float, pairs: int, fixed: bool) -> int:
    """Each stream pays for a warm-up of its own, so a short run has few, and only a very long one has over eight."""
    streams = 1
    while streams < BLOCKS_PER_STEP and jobs >= 2 * streams * max(50_000, 2_000 * pairs):
        streams *= 2
    while fixed and pairs <= 100 and streams < 32 and jobs >= 2 * streams * 20_000_000:
        streams *= 2
    return streams


def _leaves_nothing_to_chance(model: Model) -> bool:
    if not isinstance(model, Network):
        return False
    sources, stations = model.sources.values(), model.stations.values()
    visits = [visit for station in stations for visit in station.classes.values()]
    chances = [
        *(chance for source in sources for chance in source.to.values()),
        *(chance for source in sources for table in source.batch_tables for chance in table.values()),
        *(chance for station in stations for chance in station.service_batch.values()),
        *(chance for visit in visits for chance in visit.routing.values()),
        *(visit.early_drop.probability for visit in visits if visit.early_drop),
    ]
    return (
        all(chance in (0, 1) for chance in chances)
        and all(isinstance(source.arrivals, ScriptedArrivals | Deterministic) for source in sources)
        and all(isinstance(time, Deterministic) for time in model.distributions())
    )
