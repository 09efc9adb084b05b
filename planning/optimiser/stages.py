"""The stages of an optimisation: the search by analysis, its check by simulation, and the search by simulation."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

from queuecheck.analytic.methods import MethodName
from queuecheck.model.errors import ModelError, RequestError, UnstableError, UnsupportedError
from queuecheck.model.flows.overload import require_stable
from queuecheck.planning.expressions import described
from queuecheck.planning.optimiser.problem import Point, Problem
from queuecheck.planning.optimiser.search import CONTINUOUS_NEIGHBOUR, Search, every_design, neighbours, spread_out
from queuecheck.planning.optimiser.trials import Analysis, Trial, simulated
from queuecheck.sim.runs.executors import InlineExecutor, local_executor, run_tasks
from queuecheck.sim.runs.options import RunOptions
from queuecheck.sim.runs.progress import Report

_MOST_EXHAUSTED, _MOST_RIVALS, _STARTS = 200, 6, 3
_MOST_RUN_AGAIN, _FINER = 2, 3


class Optimisation:
    def __init__(self, problem: Problem, options: RunOptions, report: Report) -> None:
        self.problem, self._options, self._report = problem, options, report
        self._listed = every_design(problem)
        if self._listed == []:
            raise RequestError(
                "no values in the ranges meet the requirements on the parameters; widen one or the other"
            )
        self._starts = self._starting_points()
        self.analysis, self.simulation = Search(problem, lambda _: ()), Search(problem, self._simulate)
        self.exhaustive, self._rivals, self.overruled = False, list[Point](), False

    def _starting_points(self) -> list[Point]:
        """Designs from all over the ranges that have a steady state. Without any there is nothing to search."""
        problem, count = self.problem, 4 + 4 * len(self.problem.choices)
        errors: list[ModelError | UnstableError] = []
        for size in (count, 16 * count):
            points = spread_out(problem, size)
            if self._listed is not None and any(not each.quantities for each in problem.requirements):
                points = [self._listed[round(n * (len(self._listed) - 1) / (size - 1))] for n in range(size)]
            found = []
            for point in dict.fromkeys(points):
                try:
                    design = problem.design(point)
                    if not self._options.duration:
                        require_stable(design)
                    found.append(point)
                except (ModelError, UnstableError) as error:
                    errors.append(type(error)(f"At {described(problem.settings(point))}, {error}"))
            if found:
                return found[:count]
        example = next((error for error in errors[1::-1] + errors if isinstance(error, UnstableError)), errors[0])
        trouble = "has a steady state" if isinstance(example, UnstableError) else "is a valid model"
        raise type(example)(f"no design that was tried in the ranges {trouble}; change them. {example}")

    @property
    def has_analysis(self) -> bool:
        return any(trial.results for trial in self.analysis.trials.values())

    def trials(self) -> list[Trial]:
        return [*self.analysis.trials.values(), *self.simulation.trials.values()]

    def _simulate(self, points: list[Point]) -> Iterator[Trial]:
        for point in points:
            self._report(0.9, f"simulating {described(self.problem.settings(point))}")
            yield simulated(self.problem, self._options, point)

    def search(self, search: Search, starts: int, finest: float) -> None:
        few = _MOST_EXHAUSTED if search is self.analysis else _MOST_RIVALS
        self.exhaustive = self._listed is not None and len(self._listed) <= few
        if self._listed and self.exhaustive:
            search.exhaust(self._listed)
            return
        points = self._starts[: None if search is self.analysis else 2 + len(self.problem.choices)]
        for trial in sorted(search.tried(points), key=lambda trial: trial.rank)[:starts]:
            search.descend(trial.point, 0.25, finest)

    def analyse(self, method: MethodName | None, or_refuse: bool) -> None:
        """The ranges are searched by methods that are quick, and the last steps taken by the best at any cost."""
        options = self._options
        # Workers take longer to start than most searches take, so they are used only if asked for.
        with nullcontext(options.executor) if options.executor else local_executor(options.workers or 1) as executor:

            def solve(quick: bool, points: list[Point]) -> list[Trial]:
                self._report(0.5, f"{len(self.analysis.trials)} designs solved")
                analysis = Analysis(self.problem, method, quick, options.duration)
                return run_tasks(
                    executor if len(points) > 1 else InlineExecutor(),
                    Analysis.__call__,
                    analysis,
                    [(point,) for point in points],
                )

            quick = any(trial.results for trial in solve(True, self._starts[:1]))
            self.analysis = Search(self.problem, partial(solve, quick))
            (first,) = self.analysis.tried(self._starts[:1])
            if isinstance(first.refusal, UnsupportedError) and not any(
                each.results for each in self.analysis.tried(self._starts[1:3])
            ):
                if or_refuse:
                    raise UnsupportedError(f"{first.refusal}. Search by simulation instead, with no method named")
                return
            self.search(self.analysis, _STARTS, 1)
            best = self.analysis.polish(self.analysis.best)
            near = [self.analysis.trials.get(point, best) for point in self._neighbours(best.point)]
            rough = any(isinstance(trial.refusal, UnsupportedError) for trial in self.analysis.trials.values())
            self.exhaustive &= not rough
            if quick and (rough or any(trial.method not in ("exact", "") for trial in (best, *near))):
                (again,) = solve(False, [best.point])
                if again.results and (
                    rough or again.method != best.method or len({trial.method for trial in near}) > 1
                ):
                    self.analysis, self.exhaustive = Search(self.problem, partial(solve, False)), False
                    self.analysis.trials[best.point] = again
                    self.analysis.polish(self.analysis.descend(best.point, 0, 1))
            self._rivals = self._closest_rivals()

    def _neighbours(self, point: Point) -> list[Point]:
        steps = [1 if choice.values else CONTINUOUS_NEIGHBOUR for choice in self.problem.choices]
        return neighbours(self.problem, point, steps)

    def _closest_rivals(self) -> list[Point]:
        """The neighbours that would win if the method erred: cheaper ones that nearly do, and the next best."""
        best = self.analysis.best
        near = [trial for trial in self.analysis.tried(self._neighbours(best.point)) if trial.results]
        cheaper = sorted((trial for trial in near if trial.cost < best.cost), key=lambda trial: trial.rank)
        others = sorted((trial for trial in near if trial.cost >= best.cost), key=lambda trial: trial.rank)
        return [trial.point for trial in (*cheaper[: _MOST_RIVALS // 2], *others)][:_MOST_RIVALS]

    @property
    def best(self) -> Trial:
        return (self.simulation if self.overruled or not self.has_analysis else self.analysis).best

    def simulate(self) -> None:
        """Where the intervals leave a choice between whole values open, those designs are run again for longer."""
        if self.has_analysis:
            self.simulation.tried([self.best.point, *self._rivals])
            self._check()
        else:
            self.search(self.simulation, 1, CONTINUOUS_NEIGHBOUR)
        run, precision = self.simulation.trials[self.best.point], self._options.precision
        whole = all(choice.values for choice in self.problem.choices)
        if precision and whole and self.best.method != "exact" and run.results:
            rivals = self.level_with(run)[:_MOST_RUN_AGAIN]
            self._options = replace(self._options, precision=precision / _FINER)
            close = run.unclear(self.problem) or (rivals and self.problem.objective.quantities)
            for trial in self._simulate([each.point for each in [run] * bool(close) + rivals]):
                self.simulation.trials[trial.point] = trial
            self._options = replace(self._options, precision=precision)
            self._check()

    def _check(self) -> None:
        """Go on by simulation if it contradicts the analysis."""
        if self.overruled or not self.has_analysis:
            return
        favourite, winner = self.best, self.simulation.trials[self.best.point]
        if isinstance(winner.refusal, UnsupportedError):
            return
        wrong = not winner.results or (winner.feasible != favourite.feasible and not winner.unclear(self.problem))
        if wrong or any(self._beats(rival, winner) for rival in self.simulation.trials.values()):
            self.overruled, self.exhaustive = True, False
            self.simulation.descend(self.simulation.best.point, 0, CONTINUOUS_NEIGHBOUR)

    def level_with(self, run: Trial) -> list[Trial]:
        """The other simulated designs that may be feasible and better, the cheapest first."""
        others = (trial for trial in self.simulation.trials.values() if trial.results and trial.point != run.point)
        level = (trial for trial in others if trial.cost - run.cost < self.uncertainty(run, trial))
        return sorted(
            (each for each in level if each.feasible or each.unclear(self.problem)), key=lambda each: each.cost
        )

    def _beats(self, one: Trial, other: Trial) -> bool:
        """Whether the intervals show that one design is feasible, and the other is worse or is not."""
        if not one.feasible or one.unclear(self.problem):
            return False
        if not other.results or not (other.feasible or other.unclear(self.problem)):
            return True
        return other.cost - one.cost > self.uncertainty(one, other)

    def uncertainty(self, *trials: Trial) -> float:
        """Of the difference between two simulated objectives."""
        objective = self.problem.objective
        return math.hypot(*(objective.half_width(self.problem.numbers(each.point), each.sure) for each in trials))
