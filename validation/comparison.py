"""Set the methods' values beside a simulation's intervals."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable

import pandas as pd

from queuecheck.analytic.answer import Solution
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import MEANS, Model, quantities
from queuecheck.model.results.result import COLUMNS, KEYS
from queuecheck.sim import Simulation
from queuecheck.validation.subjects import Subject, by_subject, subject_table
from queuecheck.validation.verdicts import family_confidence, relative_error, verdict

COMPARISON_COLUMNS = [*COLUMNS, "simulated", "low", "high", "error", "inside", "verdict"]
_ROUNDING = 1e-12


Claims = dict[Subject, dict[str, float]]
"""For each subject, in table order, the value that each method gives."""


def claims_of(model: Model, metrics: tuple[str, ...] | None, solutions: Collection[Solution]) -> Claims:
    """Every value that the methods give of these metrics, the whole run first."""
    given = (metric for solution in solutions for metric in solution.table["metric"])
    order = {quantity: n for n, quantity in enumerate(quantities(model, metrics or dict.fromkeys([*MEANS, *given])))}
    claims: Claims = defaultdict(dict)
    for solution in solutions:
        for subject, (value,) in by_subject(solution.table, "value"):
            if subject.quantity in order and not math.isnan(value):
                claims[subject][solution.method] = value
    return {key: claims[key] for key in sorted(claims, key=lambda key: (order[key.quantity], key.window))}


def without_zeros(model: Model, claims: Claims, seen: Collection[Subject] = ()) -> Claims:
    """The claims that are worth testing: not a zero that the model's structure makes so, unless more was `seen`."""
    zeros = structural_zeros(model, dict.fromkeys(subject.quantity for subject in claims))
    kept = {
        subject: {method: value for method, value in values.items() if abs(value) > _ROUNDING}
        if subject.quantity in zeros and subject not in seen
        else values
        for subject, values in claims.items()
    }
    return {subject: values for subject, values in kept.items() if values}


def compare(claims: Claims, simulation: Simulation, tolerance: float) -> pd.DataFrame:
    """One row for each claim. An interval that cannot be trusted decides nothing."""
    intervals = dict(by_subject(simulation.table_at(family_confidence(len(claims))), "value", "low", "high"))
    rows = []
    for subject, values in claims.items():
        simulated, low, high = intervals.get(subject, (math.nan,) * 3)
        # Every run gives a finite mean, so none is evidence where the true one is known to be infinite.
        decides = simulation.trustworthy and not values.get("exact") == math.inf > simulated
        for method, value in values.items():
            slack = _ROUNDING * abs(value) if math.isfinite(value) else 0
            judged = relative_error(value, simulated), bool(low - slack <= value <= high + slack)
            decided = verdict(value, low, high, tolerance) if decides else "inconclusive"
            rows.append((method, value, simulated, low, high, *judged, decided))
    subjects = subject_table([subject for subject, values in claims.items() for _ in values])
    return subjects.join(pd.DataFrame(rows, columns=COMPARISON_COLUMNS[len(KEYS) :]))


def with_estimated_errors(table: pd.DataFrame, solutions: Iterable[Solution]) -> pd.DataFrame:
    """With the relative error that a method expects of itself, if any method gives one."""
    estimates = {
        (subject, solution.method): error
        for solution in solutions
        if "estimated_error" in solution.table
        for subject, (error,) in by_subject(solution.table, "estimated_error")
    }
    column = [estimates.get((subject, method), math.nan) for subject, (method,) in by_subject(table, "method")]
    return table if all(map(math.isnan, column)) else table.assign(estimated_error=column)


def shared_notes(solutions: Iterable[Solution]) -> list[str]:
    """The solutions' notes, each once, after the methods that gave it."""
    methods = defaultdict(list)
    for solution in solutions:
        for note in solution.notes:
            methods[note].append(solution.method)
    return [note if note.startswith(f"{by[0]} ") else f"{', '.join(by)}: {note}" for note, by in methods.items()]
