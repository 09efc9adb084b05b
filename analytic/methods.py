"""The registry of analytic methods, and the choice among them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pkgutil import resolve_name
from typing import get_args

import pandas as pd

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.answer_checks import checked, heavy_tail
from queuecheck.analytic.contract import Horizon, Method, TimedMethod, on_trial, require_steady_state
from queuecheck.analytic.method_names import MethodName as MethodName
from queuecheck.analytic.solver_names import SolverName, solver_named
from queuecheck.model.errors import QueuecheckError, RequestError, UnsupportedError
from queuecheck.model.features import Feature
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import (
    Model,
    Quantity,
    check_metrics,
    default_metrics,
    quantities,
    require_model,
    require_rows,
)
from queuecheck.model.results.result import value_table
from queuecheck.model.results.windows import with_windows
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
    "line-decomposition": "approximations.line_decomposition.method:LINE_DECOMPOSITION",
    "many-server": "approximations.many_server.method:MANY_SERVER",
    "qna": "approximations.two_moment.qna:QNA",
    "approximate-mva": "approximations.two_moment.mva:APPROXIMATE_MVA",
}
"""Where each `Method` is defined. It is imported when first used."""
_OVER_TIME: dict[MethodName, str] = {
    "exact": "exact.over_time:EXACT_OVER_TIME",
    "modified-offered-load": "approximations.time_varying.offered_load:MODIFIED_OFFERED_LOAD",
    "pointwise-stationary": "approximations.time_varying.pointwise:POINTWISE_STATIONARY",
}
"""The same for each `TimedMethod`, the best first."""
METHODS, TIMED_METHODS = tuple(_REGISTRY), tuple(_OVER_TIME)
_BEST_FIRST: tuple[MethodName, ...] = (
    "exact",
    "projection",
    "line-decomposition",
    "modified-joint-state",
    "mmpp",
    "poisson",
    "many-server",
    "qna",
)


def method_named(name: object) -> MethodName:
    names: tuple[MethodName, ...] = get_args(MethodName)
    if keyword(name) not in names:
        raise RequestError(f"method: {shown(name)} is not known; {suggest(name, names)}")
    return names[names.index(keyword(name))]


def registered(name: MethodName) -> Method:
    if name not in _REGISTRY:
        raise UnsupportedError("it is for a duration or a timetable, not a steady state")
    method: Method = resolve_name(f"queuecheck.analytic.{_REGISTRY[name]}")
    return method


def registered_over_time(name: MethodName) -> TimedMethod:
    if name not in _OVER_TIME:
        raise UnsupportedError("it gives a steady state, and cannot follow a model through time")
    method: TimedMethod = resolve_name(f"queuecheck.analytic.{_OVER_TIME[name]}")
    return method


def best_first(model: Model, horizon: Horizon | None = None) -> tuple[MethodName, ...]:
    """The methods that `solve` tries when none is named."""
    if horizon:
        return TIMED_METHODS
    return ("exact", "approximate-mva") if model.features.has(Feature.CLOSED) else _BEST_FIRST


def solve(
    model: Model,
    method: MethodName | None = None,
    *,
    solver: SolverName = "auto",
    metrics: str | Iterable[str] | None = None,
    duration: float | None = None,
    window: float | None = None,
) -> Solution:
    """Solve a model by an analytic method: its steady state, or its course over a time.

    Args:
        model: What `load` returns, or a `Network` or `SlottedQueue`.
        method: By default `exact`, or where that does not apply, the best approximation that does.
        solver: The algorithm for the Markov chains of a steady state.
        metrics: The rows wanted. By default, every mean and the 95th percentiles that the method gives.
        duration: Follow the model from its start for this long. Without it, a timetable that repeats gives the long
            run in each part of its cycle.
        window: Also give each metric for each span of this length, as rows with `start` and `end`.

    Example:
        >>> qc.solve(qc.load("example:pair"), "exact", metrics="mean_jobs").table
    """
    require_model(model)
    names, solver = check_metrics(metrics, default_metrics(model)), solver_named(solver)
    horizon, named = Horizon.of(model, duration, window), metrics is not None
    candidates = best_first(model, horizon) if method is None else (method_named(method),)
    if named:
        require_rows(model, names)
    if horizon is None or horizon.cyclic:
        require_steady_state(model)
    if horizon and solver != "auto":
        raise RequestError("solver has no effect over a duration or a timetable; leave it out")
    attempt = partial(solve_by, model=model, metrics=names, solver=solver, named=named, horizon=horizon)
    reasons: list[str] = []
    for candidate in candidates:
        try:
            return attempt(candidate, passed_over=reasons)
        except UnsupportedError as error:
            # That an approximation is for other models is no news beside the reason of `exact`.
            if not reasons or not str(error).startswith(("it does not take", "it is for")):
                reasons.append(f"{candidate} does not apply: {str(error).rstrip('.')}.")
    others = dict.fromkeys((*best_first(model, horizon), *(() if horizon else METHODS)))
    other = next(
        (name for name in others if name not in candidates and _answers(partial(attempt, name), named * names)), None
    )
    remedy = f"use the method {other}, which answers this request" if other else "simulate the model"
    if method:
        raise UnsupportedError(f"{reasons[0]} Instead, {remedy}.")
    asked = f"gives {' or '.join(names)} for" if named else "applies to"
    first = f"No {'default' if other else 'analytic'} method {asked} this model; {remedy}."
    raise UnsupportedError("\n".join([first, *reasons[:2]]))


def solve_by(
    method: MethodName,
    model: Model,
    metrics: tuple[str, ...],
    solver: SolverName,
    *,
    named: bool = False,
    passed_over: Sequence[str] = (),
    horizon: Horizon | None = None,
) -> Solution:
    """The gate to every method. If the metrics were `named` by the user, any that is missing is noted."""
    if horizon:
        registered_over_time(method).support.require(model)
        assert isinstance(model, Network), "no method follows slotted time"
        answer = registered_over_time(method).solve(model, metrics, horizon)
    else:
        if not registered(method).heavy_tails and (place := heavy_tail(model)):
            raise UnsupportedError(f"{place} has an infinite variance, which no approximation can stand for")
        registered(method).support.require(model)
        answer = registered(method).solve(model, metrics, solver)
    wanted = quantities(model, metrics)

    def table_of(values: Mapping[Quantity, float]) -> pd.DataFrame:
        return value_table(method, checked(method, model, {row: values[row] for row in wanted if row in values}))

    whole, windows = table_of(answer.values), answer.windows if horizon and horizon.by_window else {}
    if answer.estimated_errors is not None:
        whole["estimated_error"] = [answer.estimated_errors[row] for row in wanted if row in answer.values]
    table = with_windows(whole, {window: table_of(values) for window, values in windows.items() if values})
    if table.empty:
        raise UnsupportedError(f"it does not give {' or '.join(metrics)} for this model")
    notes = [*answer.notes, *passed_over]
    if named and (missing := dict.fromkeys(row.metric for row in wanted if row not in answer.values)):
        notes.append(f"{method} does not give every row of {', '.join(missing)} for this model.")
    return Solution(
        model=model,
        table=table.astype({"value": float}),
        notes=tuple(notes),
        method=method,
        solver=answer.solver,
        residual=None if answer.residual is None else float(answer.residual),
        iterations=None if answer.iterations is None else int(answer.iterations),
        neglected_mass=None if answer.neglected_mass is None else float(answer.neglected_mass),
        duration=horizon.duration if horizon and not horizon.cyclic else None,
        cycle=horizon.duration if horizon and horizon.cyclic else None,
        error_bound=None if answer.error_bound is None else float(answer.error_bound),
        _cdf=answer.cdf,
    )


def _answers(attempt: Callable[[], Solution], named: tuple[str, ...]) -> bool:
    """Only trying shows it, for a method may refuse late, or leave out a metric that was `named`."""
    try:
        with on_trial():
            return set(named) <= set(attempt().table["metric"])
    except QueuecheckError:
        return False
