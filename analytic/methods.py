"""The analytic methods by name, and the choice among them."""

import math
from collections.abc import Iterable

from queuecheck.analytic.answer import Answer, Solution
from queuecheck.model.errors import AccuracyError, RequestError, UnsupportedError
from queuecheck.model.flows.traffic import require_stable
from queuecheck.model.results.metrics import Model, check_metrics, quantities, require_model, require_rows
from queuecheck.model.results.result import value_table
from queuecheck.model.spec.fields import keyword
from queuecheck.model.spec.spelling import shown, suggest

METHODS = ("exact", "reduced-work-rate", "poisson", "mmpp", "mmpp-cycle", "joint-state", "modified-joint-state")
_BEST_FIRST = ("exact", "modified-joint-state", "mmpp", "poisson")


def method_named(name: object) -> str:
    if (method := keyword(name)) not in METHODS:
        raise RequestError(f"method: {shown(name)} is not known; {suggest(name, METHODS)}")
    return str(method)


def solver_named(name: object) -> str:
    if keyword(name) == "auto":  # the usual case needs no chains, and so no SciPy
        return "auto"
    from queuecheck.analytic.chains import stationary

    return stationary.solver_named(name)


def solve(
    model: Model, method: str | None = None, *, solver: str = "auto", metrics: str | Iterable[str] | None = None
) -> Solution:
    """The steady state of a model by an analytic method.

    Args:
        model: What `load` returns, or a `Network` or `SlottedQueue`.
        method: One of `METHODS`. By default, the first that applies of exact, modified-joint-state, mmpp and poisson.
        solver: The algorithm for the Markov chains.
        metrics: The rows wanted. By default, every mean and the 95th percentiles that the method gives.
    """
    require_model(model)
    names, solver = check_metrics(metrics), solver_named(solver)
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
    reasons = [f"{name} does not apply: {reason}." for name, reason in refusals.items()]
    others = [name for name in METHODS if name not in refusals and _applies(name, model)]
    remedy = f"Methods that apply: {', '.join(others)}." if others else "Simulate the model instead."
    raise UnsupportedError(("\n" if method is None else " ").join([*reasons, remedy]))


def require_steady_state(model: Model) -> None:
    if getattr(model, "scripted", False):
        raise UnsupportedError("a model with scripted arrivals or outages has no steady state; simulate it instead")
    require_stable(model)


def solve_by(
    method: str,
    model: Model,
    metrics: tuple[str, ...],
    solver: str,
    *,
    named: bool = False,
    passed_over: dict[str, str] | None = None,
) -> Solution:
    """Run one method on a checked request. If the metrics were `named` by the user, any that is missing is noted."""
    answer = _answer(method, model, metrics, solver)
    wanted = quantities(model, metrics)
    values = {quantity: answer.values[quantity] for quantity in wanted if quantity in answer.values}
    if not values:
        raise UnsupportedError(f"it does not give {' or '.join(metrics)} for this model")
    for (node, _, metric), value in values.items():
        if not math.isfinite(value):
            raise AccuracyError(f"{method} gave {value} for {metric} at {shown(node)}; use another method or solver")
    notes = [f"{name} does not apply: {reason}." for name, reason in (passed_over or {}).items()]
    if named and (missing := dict.fromkeys(quantity.metric for quantity in wanted if quantity not in values)):
        notes.append(f"{method} does not give every row of {', '.join(missing)} for this model.")
    return Solution(
        model=model,
        table=value_table(method, values),
        notes=(*notes, *answer.notes),
        method=method,
        solver=answer.solver,
        residual=None if answer.residual is None else float(answer.residual),
        iterations=None if answer.iterations is None else int(answer.iterations),
        neglected_mass=None if answer.neglected_mass is None else float(answer.neglected_mass),
        _cdf=answer.cdf,
    )


def _answer(method: str, model: Model, metrics: tuple[str, ...], solver: str) -> Answer:
    if method == "exact":
        from queuecheck.analytic.exact import solve_exact

        return solve_exact(model, metrics, solver)
    from queuecheck.analytic import approximations

    return approximations.METHODS[method](model, metrics, solver)


def _applies(method: str, model: Model) -> bool:
    from queuecheck.analytic.approximations import check_method
    from queuecheck.analytic.exact import check_exact

    try:
        check_exact(model) if method == "exact" else check_method(method, model)
    except UnsupportedError:
        return False
    return True
