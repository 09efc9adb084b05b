"""The registry of analytic methods, and the choice among them."""

from collections.abc import Iterable
from pkgutil import resolve_name

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.answer_checks import checked, heavy_tail
from queuecheck.analytic.contract import ON_TRIAL, Method, require_steady_state
from queuecheck.analytic.method_names import MethodName as MethodName
from queuecheck.analytic.solver_names import SolverName, solver_named
from queuecheck.model.errors import QueuecheckError, RequestError, UnsupportedError
from queuecheck.model.results.metrics import (
    Model,
    check_metrics,
    default_metrics,
    quantities,
    require_model,
    require_rows,
)
from queuecheck.model.results.result import value_table
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest

_REGISTRY: dict[MethodName, str] = {
    "exact": "exact.routes:EXACT",
    "reduced-work-rate": "approximations.poisson.method:REDUCED_WORK_RATE",
    "poisson": "approximations.poisson.method:POISSON",
    "mmpp": "approximations.mmpp.method:MMPP",
    "mmpp-cycle": "approximations.mmpp.method:MMPP_CYCLE",
    "joint-state": "approximations.joint_state:JOINT_STATE",
    "modified-joint-state": "approximations.joint_state:MODIFIED_JOINT_STATE",
    "projection": "approximations.projection.method:PROJECTION",
}
"""Where each `Method` is defined. It is imported when first used."""
METHODS = tuple(_REGISTRY)
_BEST_FIRST: tuple[MethodName, ...] = ("exact", "projection", "modified-joint-state", "mmpp", "poisson")


def method_named(name: object) -> MethodName:
    if keyword(name) not in METHODS:
        raise RequestError(f"method: {shown(name)} is not known; {suggest(name, METHODS)}")
    return METHODS[METHODS.index(keyword(name))]


def registered(name: MethodName) -> Method:
    method: Method = resolve_name(f"queuecheck.analytic.{_REGISTRY[name]}")
    return method


def solve(
    model: Model,
    method: MethodName | None = None,
    *,
    solver: SolverName = "auto",
    metrics: str | Iterable[str] | None = None,
) -> Solution:
    """The steady state of a model by an analytic method.

    Args:
        model: What `load` returns, or a `Network` or `SlottedQueue`.
        method: By default, the first that applies of exact, projection, modified-joint-state, mmpp and poisson.
        solver: The algorithm for the Markov chains.
        metrics: The rows wanted. By default, every mean and the 95th percentiles that the method gives.

    Example:
        >>> qc.solve(qc.load("example:pair"), "exact", metrics="mean_jobs").table
    """
    require_model(model)
    names, solver = check_metrics(metrics, default_metrics(model)), solver_named(solver)
    candidates = _BEST_FIRST if method is None else (method_named(method),)
    if metrics is not None:
        require_rows(model, names)
    require_steady_state(model)
    refusals: dict[str, str] = {}
    for candidate in candidates:
        try:
            return solve_by(candidate, model, names, solver, named=metrics is not None, passed_over=refusals)
        except UnsupportedError as error:
            refusals[candidate] = str(error).rstrip(".")
    untried = (name for name in dict.fromkeys((*_BEST_FIRST, *METHODS)) if name not in refusals)
    other = next((name for name in untried if _answers(name, model, names, solver, metrics is not None)), None)
    remedy = f"use the method {other}, which answers this request" if other else "simulate the model"
    if method:
        raise UnsupportedError(f"{candidates[0]} does not apply: {refusals[candidates[0]]}. Instead, {remedy}.")
    asked = f"gives {' or '.join(names)} for" if metrics is not None else "applies to"
    first = f"No {'default' if other else 'analytic'} method {asked} this model; {remedy}."
    raise UnsupportedError("\n".join([first, *_reasons(refusals)]))


def _reasons(refusals: dict[str, str]) -> list[str]:
    """Why `exact` refused, and why the last resort did. Those between them would only repeat these."""
    names = list(refusals)
    return [f"{name} does not apply: {refusals[name]}." for name in dict.fromkeys(names[:1] + names[-1:])]


def solve_by(
    method: MethodName,
    model: Model,
    metrics: tuple[str, ...],
    solver: SolverName,
    *,
    named: bool = False,
    passed_over: dict[str, str] | None = None,
) -> Solution:
    """The gate to every method. If the metrics were `named` by the user, any that is missing is noted."""
    if not registered(method).heavy_tails and (place := heavy_tail(model)):
        raise UnsupportedError(f"{place} has an infinite variance, which no approximation can stand for")
    registered(method).support.require(model)
    answer = registered(method).solve(model, metrics, solver)
    wanted = quantities(model, metrics)
    values = {quantity: answer.values[quantity] for quantity in wanted if quantity in answer.values}
    if not values:
        raise UnsupportedError(f"it does not give {' or '.join(metrics)} for this model")
    values = checked(method, model, values)
    notes = [f"{name} does not apply: {reason}." for name, reason in (passed_over or {}).items()]
    if named and (missing := dict.fromkeys(quantity.metric for quantity in wanted if quantity not in values)):
        notes.append(f"{method} does not give every row of {', '.join(missing)} for this model.")
    table = value_table(method, values)
    if answer.estimated_errors is not None:
        table["estimated_error"] = [answer.estimated_errors[quantity] for quantity in values]
    return Solution(
        model=model,
        table=table,
        notes=(*answer.notes, *notes),
        method=method,
        solver=answer.solver,
        residual=None if answer.residual is None else float(answer.residual),
        iterations=None if answer.iterations is None else int(answer.iterations),
        neglected_mass=None if answer.neglected_mass is None else float(answer.neglected_mass),
        _cdf=answer.cdf,
    )


def _answers(method: MethodName, model: Model, metrics: tuple[str, ...], solver: SolverName, named: bool) -> bool:
    """Only trying shows it, for a method may refuse late, or leave out a metric that was `named`."""
    token = ON_TRIAL.set(True)
    try:
        table = solve_by(method, model, metrics, solver).table
    except QueuecheckError:
        return False
    finally:
        ON_TRIAL.reset(token)
    return not named or set(table["metric"]) == set(metrics)
