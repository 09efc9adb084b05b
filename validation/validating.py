"""The main job: solve a model by each method, simulate it, and say which answers can be trusted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from queuecheck.analytic.contract import require_steady_state
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import AccuracyError, RequestError, UnstableError, UnsupportedError
from queuecheck.model.results.metrics import Model, require_model, require_rows
from queuecheck.sim import Simulation
from queuecheck.sim.runs.options import Engine, Process, RunOptions
from queuecheck.validation import plots
from queuecheck.validation.comparison import (
    Claims,
    claims_of,
    compare,
    shared_notes,
    with_estimated_errors,
    without_zeros,
)
from queuecheck.validation.plots.selection import Names
from queuecheck.validation.request import DEFAULT_TOLERANCE, Request
from queuecheck.validation.results.conclusion import refusal_notes
from queuecheck.validation.results.validation import ValidationData
from queuecheck.validation.storage.archive import File
from queuecheck.validation.storage.validations import save_validation
from queuecheck.validation.subjects import by_subject
from queuecheck.validation.user_methods.functions import name_of
from queuecheck.validation.user_methods.methods import MethodLike, StoredByJmt
from queuecheck.validation.verdicts import family_confidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_REASONS = 3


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
        """Draw the comparison, the errors, a distribution, the convergence or the "time", and save it to any `file`."""
        return plots.plot(self, file, kind=kind, metric=metric, node=node)

    def report(self, file: File, command: str | None = None) -> None:
        """Write one self-contained HTML page."""
        from queuecheck.validation.report.page import report

        report(self, file, command)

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
    duration: float | None = None,
    replications: int | None = None,
    window: float | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: Engine = "auto",
    controls: bool = True,
    processes: Sequence[Process] = (),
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
        duration: Judge the methods over this long from the model's start, and not in the steady state.
        window: Judge them in each window of this length too. The conclusion then says when each holds.
        processes: A user's SimPy processes. The simulation runs them, and the methods do not see them.

    The other arguments are those of `simulate`. With no `precision`, `arrivals` or `replications`, the run goes on
    until the intervals of the compared means are a fifth of the tolerance, or the `budget` ends.

    Example:
        >>> qc.validate(qc.load("example:pair"), ["exact", "poisson"], tolerance=0.1).counts()
    """
    require_model(model)
    run = RunOptions(
        precision=precision,
        arrivals=arrivals,
        duration=duration,
        replications=replications,
        window=window,
        budget=budget,
        seed=seed,
        engine=engine,
        controls=controls,
        processes=processes,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    request = Request.of(methods, metrics, tolerance, solver, run, model)
    if methods is None and model.stored_results and run.duration is None:
        request = replace(request, methods=(*request.methods, StoredByJmt()))
    request.require_methods()
    require_rows(model, request.metrics or ())
    if run.duration is None and not run.processes:
        require_steady_state(model)
    solutions, skipped = {}, {}
    for method in request.methods:
        try:
            solutions[method.name] = request.solve(method, model)
        except (UnsupportedError, AccuracyError, UnstableError) as error:
            if isinstance(error, UnstableError) and run.duration is None and not run.processes:
                raise
            skipped[method.name] = str(error).rstrip(".")
    if not solutions:
        reasons = refusal_notes(skipped)
        more = ["Name a method to see its reason."] * (len(reasons) > _MOST_REASONS)
        first = "There is nothing to validate, as no method applies; simulate the model, or name another method."
        raise UnsupportedError("\n".join([first, *reasons[:_MOST_REASONS], *more]))
    every_claim = claims_of(model, request.metrics, solutions.values())
    if not (claims := without_zeros(model, every_claim) or (every_claim if run.processes else {})):
        raise RequestError("everything asked for is zero by the model's structure; name another metric")
    if any(subject.window for subject in claims) and run.window is None and getattr(model, "cycle", None) is None:
        raise RequestError("a method gives values for windows of time; give the duration and the window to simulate")
    simulation = request.simulate(model, claims, every_claim if run.processes else ())
    notes = [*shared_notes(solutions.values()), *refusal_notes(skipped), *simulation.notes]
    if run.processes:  # which may lose jobs, or stop servers, where the model alone does not
        seen = {subject for subject, (value,) in by_subject(simulation.table, "value") if value}
        claims = without_zeros(model, every_claim, seen) or claims
        names = ", ".join(map(name_of, run.processes))
        notes.insert(0, f"The methods did not see the processes ({names}); their errors include what those do.")
    notes += _unmeasured(claims, simulation)
    if not simulation.trustworthy:
        notes.append("The intervals cannot be trusted, so every verdict is inconclusive.")
    return Validation(
        model=model,
        table=with_estimated_errors(compare(claims, simulation, request.tolerance), solutions.values()),
        notes=tuple(notes),
        tolerance=request.tolerance,
        confidence=family_confidence(len(claims)),
        simulation=simulation,
        solutions=solutions,
        skipped=skipped,
        options={"metrics": request.metrics, **request.options},
    )


def _unmeasured(claims: Claims, simulation: Simulation) -> list[str]:
    strays = {subject.window for subject in claims} - {subject.window for subject, _ in by_subject(simulation.table)}
    if not (windows := sorted(filter(None, strays))):
        return []
    return [
        f"The simulation has no window from {windows[0][0]:g} to {windows[0][1]:g}, so values for it are not judged."
    ]
