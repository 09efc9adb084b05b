"""The main job: solve a model by each method, simulate it, and say which answers can be trusted."""

from __future__ import annotations

import numbers
import os
from collections.abc import Collection, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.methods import require_steady_state, solver_named
from queuecheck.model.errors import AccuracyError, RequestError, UnsupportedError
from queuecheck.model.results.metrics import (
    MEANS,
    Model,
    Quantity,
    check_metrics,
    percentile_of,
    require_model,
    require_rows,
)
from queuecheck.model.results.result import Result
from queuecheck.model.spec.spelling import shown
from queuecheck.validation.comparison import claims_of, compare
from queuecheck.validation.user_methods.methods import BuiltIn, Method, MethodLike, resolve_methods
from queuecheck.validation.verdicts import VERDICTS, family_confidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from queuecheck.sim import Simulation

File = str | os.PathLike[str]
DEFAULT_TOLERANCE = 0.05
# After Bonferroni's widening, the intervals then take up about a third of the tolerance on each side.
PRECISION_PER_TOLERANCE = 0.2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(Result):
    """Each method's values beside the simulation's, with a verdict on every row.

    `low` and `high` are at the level `confidence`, so that all the intervals hold together 95 times in 100.
    """

    tolerance: float
    confidence: float
    simulation: Simulation
    solutions: Mapping[str, Solution]
    """By method."""
    skipped: Mapping[str, str] = field(default_factory=dict)
    """Why each other method gave no answer."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The arguments that, with the model, the methods and the tolerance, fix the numbers."""

    def counts(self) -> dict[str, int]:
        """How many rows have each verdict."""
        return {name: int((self.table["verdict"] == name).sum()) for name in VERDICTS}

    def plot(
        self, file: File | None = None, *, kind: str = "comparison", metric: str | None = None, node: str | None = None
    ) -> Figure:
        """Draw the comparison, the errors, a distribution or the convergence, and save it if a `file` is given."""
        from queuecheck.validation.plots import plot_validation

        return plot_validation(self, file, kind=kind, metric=metric, node=node)

    def report(self, file: File, command: str | None = None) -> None:
        """Write one self-contained HTML page."""
        from queuecheck.validation.report import write_report

        write_report(self, file, command)

    def save(self, file: File) -> None:
        """Write the results as JSON, for `load_results`."""
        from queuecheck.validation.storage.saving import save_results

        save_results(self, file)


def validate(
    model: Model,
    methods: MethodLike | Iterable[MethodLike] | None = None,
    *,
    metrics: str | Iterable[str] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    solver: str = "auto",
    precision: float | None = None,
    arrivals: int | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: str = "auto",
    controls: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Validation:
    """Hold analytic methods against a simulation.

    Args:
        model: What `load` returns, or a `Network` or `SlottedQueue`.
        methods: Names, functions from a model to values, `"module:function"` or CSV files. By default, every built-in
            method that applies.
        metrics: What to compare. By default every mean, and whatever a user's method gives.
        tolerance: The relative error that still counts as agreement.
        solver: The algorithm for the Markov chains.

    The other arguments are those of `simulate`. With neither `precision` nor `arrivals`, the run goes on until the
    intervals of the compared means are a fifth of the tolerance, or the `budget` ends.
    """
    require_model(model)
    check_tolerance(tolerance)
    named = None if metrics is None else check_metrics(metrics)
    chosen, solver = resolve_methods(methods), solver_named(solver)
    if not chosen:
        raise RequestError("the list of methods is empty; name one, or leave it out for all that apply")
    require_rows(model, named or ())
    require_steady_state(model)
    solutions, skipped = solve_each(model, chosen, named, solver)
    if not solutions:
        reasons = "".join(f"{method} does not apply: {reason}.\n" for method, reason in skipped.items())
        raise UnsupportedError(f"{reasons}There is nothing to validate; simulate the model, or name another method.")
    claims = claims_of(model, named, solutions.values())
    if not claims:
        raise RequestError("everything asked for is zero by the model's structure; name another metric")
    run = {"precision": precision, "arrivals": arrivals, "budget": budget, "seed": seed, "engine": engine}
    simulation = simulate_for(
        model, claims, tolerance, **run, controls=controls, workers=workers, executor=executor, progress=progress
    )
    notes = [note for solution in solutions.values() for note in signed_notes(solution)]
    notes += [f"{method} does not apply: {reason}." for method, reason in skipped.items()]
    notes += simulation.notes
    if not simulation.trustworthy:
        notes.append("The intervals cannot be trusted, so every verdict is inconclusive.")
    return Validation(
        model=model,
        table=compare(claims, simulation, tolerance),
        notes=tuple(notes),
        tolerance=float(tolerance),
        confidence=family_confidence(len(claims)),
        simulation=simulation,
        solutions=solutions,
        skipped=skipped,
        options={"metrics": named, "solver": solver, **run, "controls": controls},
    )


def signed_notes(solution: Solution) -> list[str]:
    """The solution's notes, each of which begins with its method."""
    method = solution.method
    return [note if note.startswith(f"{method} ") else f"{method}: {note}" for note in solution.notes]


def simulate_for(model: Model, wanted: Collection[Quantity], tolerance: float, **options: Any) -> Simulation:
    """Simulate with the `options` of `simulate`. If they give no length, go on until `wanted` can be judged."""
    from queuecheck.sim import simulate

    if options.get("precision") is None and options.get("arrivals") is None:
        options["precision"] = tolerance * PRECISION_PER_TOLERANCE
        options["targets"] = [quantity for quantity in wanted if not percentile_of(quantity.metric)] or None
    metrics = dict.fromkeys(["mean_jobs", *(quantity.metric for quantity in wanted)])
    return simulate(model, metrics=tuple(metrics), **options)


def check_tolerance(tolerance: object) -> None:
    if isinstance(tolerance, bool) or not isinstance(tolerance, numbers.Real) or not 0 < float(tolerance) < 1:
        raise RequestError(f"tolerance: {shown(tolerance)} is not allowed; give a share below 1, such as 0.05 for 5%")


def solve_each(
    model: Model, methods: Iterable[Method], metrics: tuple[str, ...] | None, solver: str
) -> tuple[dict[str, Solution], dict[str, str]]:
    """The solutions, and why each other method gave none. With no `metrics`, built-in methods give the means."""
    solutions, skipped = {}, {}
    for method in methods:
        try:
            wanted = metrics or (MEANS if isinstance(method, BuiltIn) else None)
            solutions[method.name] = method.solve(model, wanted, solver)
        except (UnsupportedError, AccuracyError) as error:
            skipped[method.name] = str(error).rstrip(".")
    return solutions, skipped
