"""`optimise`: from a question to the best design, and how sure that is."""

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import pandas as pd

from queuecheck.analytic.methods import MethodName, method_named
from queuecheck.model.errors import RequestError, UnstableError
from queuecheck.model.results.metrics import Model, require_model
from queuecheck.model.results.result import COLUMNS, Result
from queuecheck.model.spec.fields import keyword
from queuecheck.planning.expressions import described, label
from queuecheck.planning.optimiser.problem import Problem
from queuecheck.planning.optimiser.stages import Optimisation
from queuecheck.planning.optimiser.trials import SURE, Trial
from queuecheck.sim.runs.options import Engine, RunOptions, Switch, checked
from queuecheck.sim.runs.progress import progress_bar
from queuecheck.validation.storage.archive import File

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Verdict = Literal["confirmed", "exact", "likely", "unconfirmed", "infeasible"]
_OWN_COLUMNS = [*COLUMNS, "low", "high", "objective", "feasible", "best"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Optimum(Result):
    """What `optimise` returns. Its table has a row for each design that was tried, each method and each result.

    Its `model` is the best design, or the closest.

    Example:
        >>> model = qc.load("example:mm1")
        >>> found = qc.optimise(model, {"load": (0.1, 0.9)}, "all.mean_jobs <= 3", maximise="load", simulate=False)
        >>> found.best, found.verdict, found.conclusion
    """

    best: dict[str, float] | None
    """The chosen values; None if no design meets the requirements."""
    closest: dict[str, float] | None
    """Then, the design that misses them by the least."""
    objective: float
    """At the best or the closest design."""
    method: str
    """What the choice rests on."""
    search: Literal["exhaustive", "local"]
    """Whether no other design in the ranges can be better, or only none nearby."""
    designs: int
    """How many were tried."""
    verdict: Verdict
    conclusion: str = field(metadata={"evidence": False})
    """The answer, and how sure it is, in words."""
    interrupted: bool = False

    def _heading(self) -> list[str]:
        return [self.conclusion, *super()._heading()]

    def plot(self, file: File | None = None) -> "Figure":
        """Each result and the objective against each choice, as a matplotlib figure and perhaps a file."""
        from queuecheck.planning import plots

        return plots.drawn(plots.designs, self, file)


def optimise(
    model: Model,
    choose: Mapping[str, str | tuple[float, float] | Iterable[float]],
    require: str | Iterable[str] = (),
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    method: MethodName | Literal["simulation"] | None = None,
    simulate: bool = True,
    precision: float | None = None,
    arrivals: int | None = None,
    duration: float | None = None,
    budget: int | None = None,
    seed: int = 1,
    engine: Engine = "auto",
    controls: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Optimum:
    """Find the best design that meets some requirements.

    The search uses the best analytic method that applies. The winner and its neighbours are then simulated, and the
    search goes on by simulation if they disagree or no method applies. The other arguments are those of `simulate`.

    Args:
        model: What `load` returns, or a `Network` or `SlottedQueue`.
        choose: For each parameter or path, a range (low, high) or "low:high", which is of whole numbers if both ends
            are written so; or a list of values.
        require: Comparisons of arithmetic on parameters and on results, written NODE.METRIC or NODE.CLASS.METRIC.
        minimise: Such arithmetic, to make as small as possible.
        maximise: Or as large.
        method: The only method to search with.
        simulate: Whether to confirm the answer by simulation.

    Example:
        >>> model, servers = qc.load("example:mm1"), "nodes.server.servers"
        >>> qc.optimise(model, {servers: (1, 9)}, "all.mean_wait <= 0.1", minimise=servers, simulate=False).best
    """
    require_model(model)
    options = RunOptions(
        precision=precision,
        arrivals=arrivals,
        duration=duration,
        budget=budget,
        seed=seed,
        engine=engine,
        controls=controls,
        workers=workers,
        executor=executor,
    )
    only_simulation = keyword(method) == "simulation"
    named = None if method is None or only_simulation else method_named(method)
    if not checked("simulate", simulate, Switch):
        if unused := {*options.given(), *["the method simulation"] * only_simulation} - {
            "duration",
            "workers",
            "executor",
        }:
            raise RequestError(f"{min(unused)} has no effect without the simulation; leave one of them out")
    elif arrivals is None:
        options = replace(options, precision=options.precision or 0.01)
    problem = Problem.read(model, choose, require, minimise, maximise)
    with progress_bar(progress, "optimising") as report:
        run = Optimisation(problem, options, report)
        try:
            if not only_simulation:
                run.analyse(named, or_refuse=bool(named) or not simulate)
            if simulate:
                run.simulate()
        except KeyboardInterrupt:
            if not any(trial.results for trial in run.trials()):
                raise
            return _result(run, interrupted=True)
    return _result(run, interrupted=False)


def _result(stages: Optimisation, interrupted: bool) -> Optimum:
    best = stages.best
    if not best.results:
        failure = next((trial.refusal for trial in stages.trials() if trial.refusal), None)
        raise failure or RequestError("no design that was tried meets the requirements on the parameters")
    verdict, sureness = _sureness(stages, best)
    settings = stages.problem.settings(best.point)
    tried = [trial for trial in stages.trials() if trial.results]
    return Optimum(
        model=stages.problem.design(best.point),
        table=_table(stages.problem, tried, best),
        notes=tuple(_notes(stages, best, interrupted)),
        best=settings if best.feasible else None,
        closest=None if best.feasible else settings,
        objective=best.objective,
        method=best.method,
        search="exhaustive" if stages.exhaustive and not interrupted else "local",
        designs=len({trial.point for trial in tried}),
        verdict=verdict,
        conclusion=f"{_answer(stages.problem, best)} {sureness}",
        interrupted=interrupted,
    )


def _sureness(stages: Optimisation, best: Trial) -> tuple[Verdict, str]:
    exact, run = best.method == "exact", stages.simulation.trials.get(best.point)
    basis = f"It was found by {'the exact method' if exact else best.method}"
    if not run or not run.results:
        verdict: Verdict = "exact" if exact else "unconfirmed"
        return verdict if best.feasible else "infeasible", f"{basis}, and not simulated."
    if not best.feasible:
        doubt = ", though simulation cannot rule out that it does meet them" * bool(run.unclear(stages.problem))
        return "infeasible", f"{basis}{doubt}."
    level = [described(stages.problem.settings(trial.point)) for trial in stages.level_with(run)]
    doubts = [f"whether {each.text}" for each in run.unclear(stages.problem)]
    doubts += [f"whether {level[0]}{f' or {len(level) - 1} more' * (len(level) > 1)} would do better"] if level else []
    if not run.trustworthy:
        return "exact" if exact else "unconfirmed", f"{basis}. Its simulation is too short to trust; raise the budget."
    if doubts:
        open_ = f"{basis}. Simulation does not contradict it, but cannot tell {', nor '.join(doubts)}"
        return ("exact", f"{open_}.") if exact else ("likely", f"{open_}; a finer precision may.")
    return "confirmed", f"{basis}, and simulation confirms it against its neighbours, each at {SURE:.0%} confidence."


def _notes(stages: Optimisation, best: Trial, interrupted: bool) -> Iterator[str]:
    if interrupted:
        yield "The search was interrupted; this is the best design so far."
    if stages.overruled:
        favourite = stages.analysis.best
        where = described(stages.problem.settings(favourite.point))
        yield f"{favourite.method} chose {where}, but simulation disagreed, and the search went on by simulation."
    for choice, position in zip(stages.problem.choices, best.point, strict=True):
        if choice.last > 1 and position in (0, choice.last):
            yield f"{choice.key} is at the end of its range; a wider one may hold a better design."
    if failed := [each for each in stages.trials() if each.refusal and not isinstance(each.refusal, UnstableError)]:
        where = described(stages.problem.settings(failed[0].point))
        yield f"{len(failed)} of the designs gave no result. At {where}: {failed[0].refusal}"


def _answer(problem: Problem, best: Trial) -> str:
    design, numbers = described(problem.settings(best.point)), problem.numbers(best.point)
    results = [f"{label(row)} = {value:.4g}" for row, value in best.values.items()]
    if problem.objective.text not in (*problem.settings(best.point), *map(label, best.values)):
        results.insert(0, f"{problem.objective.text} = {best.objective:.6g}")
    if best.feasible:
        return f"Best: {design}, with {', '.join(results)}."
    missed = " and ".join(each.text for each in problem.requirements if each.shortfall(numbers, best.values))
    closest = f"Closest: {design}, which misses {missed or 'a finite objective'}, with {', '.join(results)}."
    return f"No design that was tried meets the requirements. {closest}"


def _table(problem: Problem, trials: list[Trial], best: Trial) -> pd.DataFrame:
    rows = [
        (
            *problem.settings(trial.point).values(),
            *row,
            trial.method,
            *interval,
            trial.objective,
            trial.feasible,
            trial.point == best.point,
        )
        for trial in sorted(trials, key=lambda trial: trial.point)
        for row, interval in trial.results.items()
    ]
    chosen = [f"{each.key} (chosen)" if each.key in _OWN_COLUMNS else each.key for each in problem.choices]
    return pd.DataFrame(rows, columns=[*chosen, *_OWN_COLUMNS])
