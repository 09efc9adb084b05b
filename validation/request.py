"""What is asked of a model: by which methods, for which metrics, and against what simulation."""

from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Self

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.contract import Horizon
from queuecheck.analytic.methods import TIMED_METHODS
from queuecheck.analytic.solver_names import SolverName, solver_named
from queuecheck.model.errors import RequestError
from queuecheck.model.results.metrics import Model, check_metrics, default_metrics, percentile_of
from queuecheck.model.spec.fields import ALL
from queuecheck.sim import Simulation
from queuecheck.sim.runs.options import RunOptions, Share, checked
from queuecheck.sim.simulator import run_simulation
from queuecheck.validation.subjects import Subject
from queuecheck.validation.user_methods.functions import searching
from queuecheck.validation.user_methods.methods import (
    BuiltIn,
    Method,
    MethodLike,
    Question,
    UserFunction,
    resolve_methods,
)
from queuecheck.validation.verdicts import SIMULATION

DEFAULT_TOLERANCE = 0.05
# After Bonferroni's widening, the intervals then take up about a third of the tolerance on each side.
PRECISION_PER_TOLERANCE = 0.2


@dataclass(frozen=True)
class Request:
    """The same for one validation, and for every point of an experiment."""

    methods: tuple[Method, ...]
    metrics: tuple[str, ...] | None
    tolerance: float
    solver: SolverName
    run: RunOptions
    simulates: bool = True
    at_nodes: bool = True
    for_network: bool = True

    @classmethod
    def of(
        cls,
        methods: MethodLike | Iterable[MethodLike] | None,
        metrics: str | Iterable[str] | None,
        tolerance: float,
        solver: str,
        run: RunOptions,
        model: Model | None = None,
    ) -> Self:
        """With no `methods`, the built-in ones for a steady state, or for time if the run or the `model` has it."""
        if methods is None and model is not None and Horizon.of(model, run.duration, run.window):
            methods = TIMED_METHODS
        tolerance = checked("tolerance", tolerance, Share)
        named = None if metrics is None else check_metrics(metrics)
        return cls(tuple(resolve_methods(methods)), named, tolerance, solver_named(solver), run)

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods] + [SIMULATION] * self.simulates

    @property
    def options(self) -> dict[str, Any]:
        """The arguments, beside the methods, the metrics and the tolerance, that fix the numbers."""
        return {"solver": self.solver, **(self.run.deciding() if self.simulates else {})}

    def covers(self, node: str) -> bool:
        return self.for_network if node == ALL else self.at_nodes

    def require_methods(self) -> None:
        if not self.methods:
            raise RequestError("the list of methods is empty; name one, or leave it out for all that apply")

    def users_modules(self) -> AbstractContextManager[None]:
        """While this lasts, the modules beside the user's functions can be imported."""
        return searching(*(method.folder for method in self.methods if isinstance(method, UserFunction)))

    def on_one_core(self) -> Self:
        """The same request, as a worker runs it. Where it runs makes no difference to the numbers."""
        return replace(self, run=replace(self.run, workers=1, executor=None, progress=False))

    def solve(self, method: Method, model: Model) -> Solution:
        """With no metrics named, a built-in method gives the means, and a user's gives all that it has."""
        metrics = self.metrics or (default_means(model) if isinstance(method, BuiltIn) else None)
        return method.solve(model, Question(metrics, self.solver, self.run.duration, self.run.window))

    def simulate(self, model: Model, wanted: Collection[Subject], others: Collection[Subject] = ()) -> Simulation:
        """If the options give no length, go on until `wanted` can be judged. The `others` are only measured."""
        run, targets = self.run, None
        if run.precision is None and run.arrivals is None and run.replications is None:
            run = replace(run, precision=self.tolerance * PRECISION_PER_TOLERANCE)
            targets = list(dict.fromkeys(row for row, _ in wanted if not percentile_of(row.metric))) or None
        metrics = dict.fromkeys(["mean_jobs", *(row.metric for row, _ in (*wanted, *others))])
        return run_simulation(model, run, metrics=tuple(metrics), targets=targets)


def default_means(model: Model) -> tuple[str, ...]:
    return tuple(metric for metric in default_metrics(model) if not percentile_of(metric))
