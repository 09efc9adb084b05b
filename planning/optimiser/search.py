"""The search: every design where they are few, and otherwise a pattern search that SciPy's SLSQP polishes."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import permutations, product
from typing import Any

import numpy as np

from queuecheck.planning.optimiser.problem import Point, Problem
from queuecheck.planning.optimiser.trials import Trial

CONTINUOUS_NEIGHBOUR = 16
"""Positions, of 1,024, between the neighbours of a continuous choice that simulation is asked to tell apart."""
_MOST_LISTED = 50_000
_MOST_STEPS = 500
_RULED_OUT = 1e9
_MARGIN = 1e-9


class Search:
    """Remembers each trial. `evaluate` takes several designs at once, which it may try side by side."""

    def __init__(self, problem: Problem, evaluate: Callable[[list[Point]], Iterable[Trial]]) -> None:
        self.problem, self._evaluate = problem, evaluate
        self.trials: dict[Point, Trial] = {}

    @property
    def best(self) -> Trial:
        return min(self.trials.values(), key=lambda trial: trial.rank)

    def tried(self, points: Iterable[Point]) -> list[Trial]:
        """A design that its settings alone rule out is not solved, and ranks last."""
        points, new = list(dict.fromkeys(points)), []
        for point in (point for point in points if point not in self.trials):
            if shortfall := self.problem.ruled_out(point):
                self.trials[point] = Trial(point, shortfall=_RULED_OUT + shortfall)
            else:
                new.append(point)
        for trial in self._evaluate(new):
            self.trials[trial.point] = trial
        return [self.trials[point] for point in points]

    def least_cost(self, point: Point) -> float:
        """A design's cost, if that needs no results."""
        objective = self.problem.objective
        cost = math.nan if objective.quantities else objective.value(self.problem.numbers(point), {})
        return -math.inf if math.isnan(cost) else self.problem.sign * cost

    def exhaust(self, points: Sequence[Point]) -> None:
        """Cheapest first, where the cost is known beforehand, so that the rest need not be tried."""
        waiting = sorted(points, key=self.least_cost)
        size = len(waiting) if self.problem.objective.quantities else 4
        for start in range(0, len(waiting), size):
            if any(trial.feasible for trial in self.tried(waiting[start : start + size])):
                return

    def descend(self, start: Point, share: float, finest: float) -> Trial:
        """From steps of a `share` of each range, down to one value of a list, or `finest` along a continuous choice."""
        choices, (best,) = self.problem.choices, self.tried([start])
        least = np.array([1 if choice.values else finest for choice in choices])
        steps = np.maximum(least, 2 ** np.floor(np.log2([max(share * choice.last, 1) for choice in choices])))
        for _ in range(_MOST_STEPS):
            near = neighbours(self.problem, best.point, steps.tolist())
            near = [point for point in near if not best.feasible or self.least_cost(point) <= best.cost]
            found = min([best, *self.tried(near)], key=lambda trial: trial.rank)
            if found is not best:
                moved = np.subtract(found.point, best.point)
                best = found
                while (further := _within(self.problem, best.point + (moved := 2 * moved))) != best.point:
                    if best.feasible and self.least_cost(further) > best.cost:
                        break
                    if not (found := self.tried([further])[0]).rank < best.rank:
                        break
                    best = found
            elif (steps == least).all():
                break
            else:
                steps = np.maximum(least, np.minimum(steps, steps[steps > least].max() / 2))
        return best

    def polish(self, start: Trial) -> Trial:
        """Settle the continuous choices, and again after each step of a whole one that then does better."""
        whole = [float(bool(choice.values)) for choice in self.problem.choices]
        if all(whole):
            return start
        best = self._continuous(start.point)
        for _ in range(_MOST_STEPS):
            others = [self._continuous(point) for point in neighbours(self.problem, best.point, whole)]
            found = min([best, *others], key=lambda trial: trial.rank)
            if found is best or (best.feasible and math.isclose(found.cost, best.cost, rel_tol=1e-7)):
                break
            best = found
        return best

    def _continuous(self, start: Point) -> Trial:
        from scipy.optimize import minimize

        problem = self.problem
        free = [index for index, choice in enumerate(problem.choices) if not choice.values]
        last, seen = problem.choices[free[0]].last, dict[Point, Trial]()

        def trial_at(shares: Sequence[float]) -> Trial:
            position = np.array(start)
            position[free] = np.multiply(shares, last)
            # An equality is met only at the end, so here a design is solved even if its settings rule it out.
            if (point := _within(problem, position)) not in seen:
                (seen[point],) = self._evaluate([point])
            return seen[point]

        def sides(trial: Trial) -> list[tuple[float, float]]:
            numbers = problem.numbers(trial.point)
            return [
                (each.less.value(numbers, trial.values), each.more.value(numbers, trial.values))
                for each in problem.requirements
            ]

        first = trial_at(begin := np.array(start)[free] / last)
        if math.isfinite(first.cost):
            sizes = np.array([max(map(abs, pair)) or 1.0 for pair in sides(first)])
            equal = np.array([each.relation == "=" for each in problem.requirements], bool)

            def slacks(shares: Sequence[float], which: np.ndarray[Any, Any]) -> Any:
                gaps = np.array([more - less for less, more in sides(trial_at(shares))]) / sizes - _MARGIN * ~equal
                return np.nan_to_num(gaps, nan=-1e3, posinf=1e3, neginf=-1e3)[which]

            kinds = (("eq", equal), ("ineq", ~equal))
            minimize(
                lambda shares: min(trial_at(shares).cost / (abs(first.cost) or 1), 1e6),
                begin,
                method="SLSQP",
                bounds=[(0, 1)] * len(free),
                constraints=[{"type": kind, "fun": slacks, "args": (which,)} for kind, which in kinds if which.any()],
                options={"eps": 1e-6, "ftol": 1e-10, "maxiter": 60},
            )
        best = min(seen.values(), key=lambda trial: trial.rank)
        self.trials[best.point] = best
        return best


def every_design(problem: Problem) -> list[Point] | None:
    """Those that their settings allow, if they can be listed."""
    if not all(choice.values for choice in problem.choices):
        return None
    if math.prod(len(choice.values) for choice in problem.choices) > _MOST_LISTED:
        return None
    points = product(*(map(float, range(choice.last + 1)) for choice in problem.choices))
    return [point for point in points if not problem.ruled_out(point)]


def spread_out(problem: Problem, count: int) -> list[Point]:
    """The middle and both ends of the ranges, and then points spread evenly through them."""
    from scipy.stats import qmc

    lasts = np.array([choice.last for choice in problem.choices])
    shares = qmc.Halton(len(lasts), scramble=False).random(max(count - 2, 1))
    return list(dict.fromkeys(_within(problem, np.round(share * lasts)) for share in (0.5, 1.0, *shares)))


def neighbours(problem: Problem, point: Point, steps: Sequence[float]) -> list[Point]:
    """One step along one choice, or from one choice to another, which keeps a total."""
    moves = [move for move in np.diag(steps) if move.any()]
    shifted = [
        *(sign * move for move in moves for sign in (-1, 1)),
        *(one - other for one, other in permutations(moves, 2)),
    ]
    return [each for each in dict.fromkeys(_within(problem, point + move) for move in shifted) if each != point]


def _within(problem: Problem, position: Any) -> Point:
    return tuple(np.clip(position, 0, [choice.last for choice in problem.choices]).astype(float).tolist())
