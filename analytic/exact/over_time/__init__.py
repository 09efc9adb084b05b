"""The exact method over time: from the model's start, or through one cycle of a timetable's long run."""

from contextlib import suppress

from queuecheck.analytic.answer import Answer
from queuecheck.analytic.contract import ON_TRIAL, Horizon, TimedMethod
from queuecheck.analytic.exact.budget import Budget, TooLargeError
from queuecheck.analytic.exact.chain_support import GENERAL_SUPPORT
from queuecheck.analytic.exact.over_time.backlog import backlog_note
from queuecheck.analytic.exact.over_time.course import course_of
from queuecheck.analytic.exact.over_time.rows import Rows
from queuecheck.analytic.exact.state_space.sizes import layout_of
from queuecheck.model.errors import UnsupportedError
from queuecheck.model.features import F, Support
from queuecheck.model.network import Network
from queuecheck.model.results.metrics import Quantity, default_metrics, quantities
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.validation_errors import path

SUPPORT = GENERAL_SUPPORT | Support(
    *(F.RATE_TIMETABLE, F.SHIFTS, F.SHIFT_END_RESUME, F.SHIFT_END_RESAMPLE, F.SHIFT_END_LOST),
    *(F.OUTAGES, F.REPEATING_OUTAGES, F.OUTAGES_AND_FAILURES),
)
_SLOW_NOTE = "exact leaves out rows that are slow to compute, unless they are named as metrics."


def solve_over_time(network: Network, metrics: tuple[str, ...], horizon: Horizon) -> Answer:
    budget, by_default = Budget.small() if ON_TRIAL.get() else Budget.full(), metrics == default_metrics(network)
    course = course_of(layout_of(network, timed=not horizon.cyclic), horizon, budget)
    shared = Budget.small() if ON_TRIAL.get() else Budget.medium()
    rows = Rows(course, (lambda: shared) if by_default or ON_TRIAL.get() else Budget.full)
    count = len(horizon.windows)
    spans = [range(count), *(range(window, window + 1) for window in range(count * horizon.by_window))]
    tables: list[dict[Quantity, float]] = [{} for _ in spans]
    reasons: dict[str, str] = {}
    for quantity in quantities(network, [each for each in metrics if not (by_default and each == "response_p95")]):
        try:
            values = [rows.value(quantity, span) for span in spans]
        except UnsupportedError as error:
            place = "for the network" if quantity.node == ALL else f"at {path('nodes', quantity.node)}"
            if not (by_default and isinstance(error, TooLargeError)):
                reasons.setdefault(quantity.metric, f"{quantity.metric} {place}: {error}")
            continue
        for table, value in zip(tables, values, strict=True):
            table |= {} if value is None else {quantity: value}
    if reasons and not tables[0]:
        raise UnsupportedError(f"it cannot give {next(iter(reasons.values()))}")
    notes = [f"exact leaves out {reason}." for reason in reasons.values()] + [_SLOW_NOTE] * by_default
    with suppress(TooLargeError):
        notes += filter(None, [backlog_note(course)])
    return Answer(
        values=tables[0],
        windows=dict(zip(horizon.windows, tables[1:], strict=False)),
        solver="uniformisation",
        error_bound=course.error,
        notes=tuple(notes),
    )


EXACT_OVER_TIME = TimedMethod(SUPPORT, solve_over_time)
