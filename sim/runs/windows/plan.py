"""The layout of a run by windows. Everything here follows from the request alone, so a seed fixes the result.

A *terminating* run repeats one span of time from the model's start. A *cyclic* run gives the long run of a repeating
timetable: each replication warms up, and then folds many cycles onto one.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

from queuecheck.model.errors import RequestError
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Model
from queuecheck.model.results.windows import MOST_WINDOWS, Window, windows_of
from queuecheck.sim.runs.engines import choose_engine
from queuecheck.sim.runs.options import Engine, RunOptions
from queuecheck.sim.runs.pace import Pace, leaves_nothing_to_chance, pace_of, script_span
from queuecheck.sim.runs.plan import DEFAULT_PRECISION, SHORT_RUN, horizon_of, require_small_trace

FEWEST_REPLICATIONS = 32
"""For intervals that can be trusted. It is also the number in a cyclic run."""
PARTS = 4
"""A replication of a cyclic run is measured in so many parts, after a warm-up as long as one of them."""

_TURNS = 420  # cycles in a part, if nothing is left to chance; any short period of the course itself divides it
_SEGMENT = 30  # events that closing a window is worth
# In events. Every visit is traced, so a budget buys fewer than in a staged run.
_BUDGET = {"simpy": 6e6, "compiled": 8e7}
_ROUND = {"simpy": 2e5, "compiled": 4e6}
_OPENING = {"simpy": 500, "compiled": 10_000}


@dataclass(frozen=True)
class WindowPlan:
    engine: Engine
    pace: Pace
    windows: tuple[Window, ...]
    """They cover the span, or the cycle. An infinite one lasts until a script is spent and the network is empty."""
    by_window: bool
    """Whether the windows get rows of their own."""
    cyclic: bool
    certain: bool
    """Whether nothing is left to chance, so that one replication tells all."""
    precision: float | None
    unit_events: float
    """Roughly, in one replication of the span, or in one cycle."""
    replications: int
    cycles: int = 1
    """In each part of a cyclic replication. With a precision, this and `replications` are the most."""

    @property
    def events(self) -> float:
        each = self.unit_events * (self.cycles * (PARTS + 1) if self.cyclic else 1)
        return self.replications * (each + _OPENING[self.engine])

    @property
    def per_round(self) -> int:
        """The replications of a terminating run between two chances to stop."""
        return max(round(_ROUND[self.engine] / (self.unit_events + _OPENING[self.engine])), 8)


def runs_by_windows(model: Model, options: RunOptions) -> bool:
    """Otherwise the run is staged: a steady state, or a single replication with its batch means."""
    across = options.replications or options.window or (options.duration and (options.precision or options.budget))
    return bool(across) or (isinstance(model, Network) and bool(model.timetables or model.cycle))


def plan_windows(model: Model, options: RunOptions, trace: bool = False) -> WindowPlan:
    cycle = model.cycle if isinstance(model, Network) and options.duration is None and not model.scripted else None
    span = cycle or _span(model, options)
    windows = _windows(model, options, span, cyclic=bool(cycle))
    pace = pace_of(model, span if not cycle else math.inf, bool(options.processes))
    length = span if span < math.inf else script_span(model)
    events, jobs = length * pace.events, length * pace.jobs
    certain = not options.processes and leaves_nothing_to_chance(model)
    given = options.replications or options.arrivals or certain
    precision = None if given else options.precision or DEFAULT_PRECISION
    if cycle and options.replications:
        raise RequestError("replications has no effect on the long run of a timetable; give a duration too")
    units = options.replications or (options.arrivals or options.budget or math.inf) / (jobs or 1.0)
    small = certain or units * (events + _OPENING["simpy"]) <= SHORT_RUN
    engine = choose_engine(model, options, trace or (small and events <= SHORT_RUN))
    if math.isinf(units):
        least = FEWEST_REPLICATIONS * (PARTS + 1 if cycle else 1)
        units = max(
            _BUDGET["simpy" if trace else engine] / (events + _SEGMENT * len(windows) + _OPENING[engine] * (not cycle)),
            least,
        )
    if cycle:
        replications = min(max(int(units / (PARTS + 1)), 1), FEWEST_REPLICATIONS) if not certain else 1
        cycles = (
            max(round(units / (PARTS + 1) / replications), 1)
            if not certain or options.arrivals
            else min(max(int(units / (PARTS + 1)), 1), _TURNS)
        )
        units = replications * cycles * (PARTS + 1)
    else:
        units = replications = 1 if certain else max(int(units), 1)
        cycles = 1
    if trace:
        require_small_trace(units * length * pace.visits)
    by_window = bool(cycle or options.window)
    return WindowPlan(engine, pace, windows, by_window, bool(cycle), certain, precision, events, replications, cycles)


def _span(model: Model, options: RunOptions) -> float:
    if options.duration is None and not (isinstance(model, Network) and model.scripted and not options.window):
        asked = next((name for name in ("window", "replications") if getattr(options, name)), None)
        cause = f"{asked} needs a span of time" if asked else "this model has no long run"
        raise RequestError(f"{cause}; give the run a duration")
    if options.arrivals:
        raise RequestError("arrivals needs a steady state, and this model has none; give a duration instead")
    return horizon_of(model, options.duration)


def _windows(model: Model, options: RunOptions, span: float, cyclic: bool) -> tuple[Window, ...]:
    if options.window:
        if not isinstance(model, Network) and options.window % 1:
            raise RequestError(f"window: {options.window:g} is not allowed in slotted time; give a whole number")
        return tuple(windows_of(span, options.window))
    steps = model.change_times(span) if cyclic and isinstance(model, Network) else []
    edges = [0.0, *(float(time) for time in steps if 0 < time < span), span]
    if len(edges) > MOST_WINDOWS + 1:
        raise RequestError(f"the timetables change {len(edges) - 1:,} times in a cycle, too often; give a window")
    return tuple(Window(*ends) for ends in pairwise(edges))
