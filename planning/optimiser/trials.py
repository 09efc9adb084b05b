"""One design's results, by an analytic method or by simulation, and how designs rank."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

from queuecheck.analytic.contract import Horizon, on_trial, require_steady_state
from queuecheck.analytic.methods import MethodName, best_first, solve_by
from queuecheck.model.errors import (
    AccuracyError,
    ModelError,
    QueuecheckError,
    SimulationError,
    UnstableError,
    UnsupportedError,
)
from queuecheck.model.results.metrics import Quantity
from queuecheck.model.results.result import KEYS
from queuecheck.planning.expressions import label
from queuecheck.planning.optimiser.problem import Point, Problem, Requirement
from queuecheck.sim.runs.executors import WorkersLostError
from queuecheck.sim.runs.options import RunOptions
from queuecheck.sim.simulator import run_simulation
from queuecheck.validation.verdicts import SIMULATION

Intervals = Mapping[Quantity, tuple[float, float, float]]
SURE = 0.99
_WITHOUT_RESULTS = 1e6


@dataclass(frozen=True)
class Trial:
    """A design that has been tried. It has `results`, or else a `refusal` that says why not."""

    point: Point
    method: str = ""
    results: Intervals = field(default_factory=dict)
    """The value and its 95% interval, whose ends are NaN for an analytic method."""
    refusal: QueuecheckError | None = None
    sure: Intervals = field(default_factory=dict)
    """Of a simulation, at the confidence `SURE`."""
    trustworthy: bool = True
    shortfall: float = _WITHOUT_RESULTS
    objective: float = math.nan
    cost: float = math.inf
    """The objective, turned so that less is better."""

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost

    @property
    def feasible(self) -> bool:
        return self.shortfall == 0

    @property
    def values(self) -> dict[Quantity, float]:
        return {quantity: interval[0] for quantity, interval in self.results.items()}

    def judged(self, problem: Problem) -> "Trial":
        numbers = problem.numbers(self.point)
        objective = problem.objective.value(numbers, self.values)
        shortfall = sum(each.shortfall(numbers, self.values) for each in problem.requirements)
        if not math.isfinite(objective):
            return replace(self, shortfall=shortfall + 2)
        return replace(self, shortfall=shortfall, objective=objective, cost=problem.sign * objective)

    def unclear(self, problem: Problem) -> list[Requirement]:
        """The requirements that the simulation's intervals leave open."""
        numbers, found = problem.numbers(self.point), []
        for each in problem.requirements:
            gap = abs(each.less.value(numbers, self.values) - each.more.value(numbers, self.values))
            width = each.less.half_width(numbers, self.sure) + each.more.half_width(numbers, self.sure)
            found += [each] * (bool(each.quantities) and not (gap > width or width == 0))
        return found


def _tried(problem: Problem, point: Point, work: Callable[[], Trial]) -> Trial:
    try:
        return work().judged(problem)
    except WorkersLostError:
        raise
    except (ModelError, UnstableError, UnsupportedError, AccuracyError, SimulationError) as error:
        return Trial(point, refusal=error.with_traceback(None))


@dataclass(frozen=True)
class Analysis:
    """Solves a design by the first of the methods that gives every result, if need be only by `quick` ones."""

    problem: Problem
    method: MethodName | None
    quick: bool
    duration: float | None

    def __call__(self, point: Point) -> Trial:
        return _tried(self.problem, point, lambda: self._solved(point))

    def _solved(self, point: Point) -> Trial:
        model, wanted = self.problem.design(point), self.problem.quantities
        horizon, metrics = Horizon.of(model, self.duration, None), tuple(dict.fromkeys(row.metric for row in wanted))
        if not self.duration:
            require_steady_state(model)
        refusals: list[QueuecheckError] = []
        for method in [self.method] if self.method else best_first(model, horizon):
            try:
                with on_trial() if self.quick else nullcontext():
                    table = solve_by(
                        method, model, metrics, "auto", horizon=horizon and horizon._replace(by_window=False)
                    ).table
            except (UnsupportedError, AccuracyError) as error:
                refusals.append(UnsupportedError(f"{method} does not apply: {error}"))
                continue
            found = dict(zip(map(Quantity._make, table[KEYS].to_numpy()), table["value"].tolist(), strict=True))
            if missing := [row for row in wanted if row not in found]:
                refusals.append(UnsupportedError(f"{method} does not give {label(missing[0])}"))
                continue
            return Trial(point, method, {row: (found[row], math.nan, math.nan) for row in wanted})
        raise refusals[0]


def simulated(problem: Problem, options: RunOptions, point: Point) -> Trial:
    """Every design has the same seed, so that their differences owe little to chance."""

    def work() -> Trial:
        wanted: Iterable[Quantity] = problem.quantities
        metrics, targets = [row.metric for row in wanted], wanted if options.precision else None
        run = run_simulation(problem.design(point), options, metrics=metrics, targets=targets)
        if run.interrupted:
            raise KeyboardInterrupt
        usual, sure = (
            {row: each[row] for row in wanted if row in each} for each in (run.intervals(), run.intervals(SURE))
        )
        return Trial(point, SIMULATION, usual, sure=sure, trustworthy=run.trustworthy)

    return _tried(problem, point, work)
