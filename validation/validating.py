"""The main job: solve a model by each method, simulate it, and say which answers can be trusted."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

from queuecheck.analytic.contract import require_steady_state
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import AccuracyError, RequestError, UnsupportedError
from queuecheck.model.results.metrics import Model, require_model, require_rows
from queuecheck.sim.runs.options import Engine, RunOptions
from queuecheck.validation import plots
from queuecheck.validation.comparison import claims_of, compare, shared_notes
from queuecheck.validation.plots.selection import Names
from queuecheck.validation.request import DEFAULT_TOLERANCE, Request
from queuecheck.validation.results.conclusion import refusal_notes
from queuecheck.validation.results.validation import ValidationData
from queuecheck.validation.storage.archive import File
from queuecheck.validation.storage.validations import save_validation
from queuecheck.validation.user_methods.methods import MethodLike
from queuecheck.validation.verdicts import family_confidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(ValidationData):
    """What `validate` returns: each method's values beside the simulation's, with a verdict on every row.

    `low` and `high` are at the level `confidence`, so that all the intervals hold together 95 times in 100.

    Example:
        >>> qc.validate(qc.load("example:pair")).plot("errors.png", kind="errors")
    """

    def plot(
        self,
        file: File | None = None,
        *,
        kind: plots.ValidationKind = "comparison",
        metric: Names = None,
        node: Names = None,
    ) -> Figure:
        """Draw the comparison, the errors, a distribution or the convergence, and save it if a `file` is given."""
        return plots.plot(self, file, kind=kind, metric=metric, node=node)

    def report(self, file: File, command: str | None = None) -> None:
        """Write one self-contained HTML page."""
        from queuecheck.validation.report.page import write_report

        write_report(self, file, command)

    def save(self, file: File) -> None:
        """Write the results as JSON, for `load_results`."""
        save_validation(self, file)


def validate(
    model: Model,
    methods: MethodLike | Iterable[MethodLike] | None = None,
    *,
    metrics: str | Iterable[str] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    solver: SolverName = "auto",
    precision: float | None = None,
    arrivals: int | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: Engine = "auto",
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

    Example:
        >>> qc.validate(qc.load("example:pair"), ["exact", "poisson"], tolerance=0.1).counts()
    """
    require_model(model)
    run = RunOptions(
        precision=precision,
        arrivals=arrivals,
        budget=budget,
        seed=seed,
        engine=engine,
        controls=controls,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    request = Request.of(methods, metrics, tolerance, solver, run)
    request.require_methods()
    require_rows(model, request.metrics or ())
    require_steady_state(model)
    solutions, skipped = {}, {}
    for method in request.methods:
        try:
            solutions[method.name] = request.solve(method, model)
        except (UnsupportedError, AccuracyError) as error:
            skipped[method.name] = str(error).rstrip(".")
    if not solutions:
        reasons = "".join(f"{note}\n" for note in refusal_notes(skipped))
        raise UnsupportedError(f"{reasons}There is nothing to validate; simulate the model, or name another method.")
    claims = claims_of(model, request.metrics, solutions.values())
    if not claims:
        raise RequestError("everything asked for is zero by the model's structure; name another metric")
    simulation = request.simulate(model, claims)
    notes = shared_notes(solutions.values())
    notes += refusal_notes(skipped)
    notes += simulation.notes
    if not simulation.trustworthy:
        notes.append("The intervals cannot be trusted, so every verdict is inconclusive.")
    return Validation(
        model=model,
        table=compare(claims, simulation, request.tolerance),
        notes=tuple(notes),
        tolerance=request.tolerance,
        confidence=family_confidence(len(claims)),
        simulation=simulation,
        solutions=solutions,
        skipped=skipped,
        options={"metrics": request.metrics, **request.options},
    )
