"""Set the methods' values beside a simulation's intervals."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable

import pandas as pd

from queuecheck.analytic.answer import Solution
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import MEANS, Model, Quantity, quantities
from queuecheck.model.results.result import COLUMNS, KEYS
from queuecheck.sim import Simulation
from queuecheck.validation.verdicts import family_confidence, relative_error, verdict

Claims = dict[Quantity, dict[str, float]]
"""For each quantity, in table order, the value that each method gives."""

COMPARISON_COLUMNS = [*COLUMNS, "simulated", "low", "high", "error", "inside", "verdict"]
_ROUNDING = 1e-12


def claims_of(model: Model, metrics: tuple[str, ...] | None, solutions: Collection[Solution]) -> Claims:
    """What there is to compare: every value, except a zero that the model's structure makes zero."""
    given = (metric for solution in solutions for metric in solution.table["metric"])
    claims: Claims = {quantity: {} for quantity in quantities(model, metrics or dict.fromkeys([*MEANS, *given]))}
    zeros = structural_zeros(model, claims)
    for solution in solutions:
        for *key, value in solution.table[[*KEYS, "value"]].itertuples(index=False):
            quantity = Quantity(*key)
            if quantity in claims and (quantity not in zeros or abs(value) > _ROUNDING):
                claims[quantity][solution.method] = value
    return {quantity: values for quantity, values in claims.items() if values}


def compare(claims: Claims, simulation: Simulation, tolerance: float) -> pd.DataFrame:
    """One row for each claim. An interval that cannot be trusted decides nothing."""
    intervals = simulation.intervals(family_confidence(len(claims)))
    rows = []
    for quantity, values in claims.items():
        simulated, low, high = intervals.get(quantity, (math.nan,) * 3)
        # Every run gives a finite mean, so none is evidence where the true one is known to be infinite.
        decides = simulation.trustworthy and not values.get("exact") == math.inf > simulated
        for method, value in values.items():
            slack = _ROUNDING * abs(value) if math.isfinite(value) else 0
            inside = bool(low - slack <= value <= high + slack)
            decided = verdict(value, low, high, tolerance) if decides else "inconclusive"
            rows.append(
                (*quantity, method, value, simulated, low, high, relative_error(value, simulated), inside, decided)
            )
    return pd.DataFrame(rows, columns=COMPARISON_COLUMNS)


def shared_notes(solutions: Iterable[Solution]) -> list[str]:
    """The solutions' notes, each once, after the methods that gave it."""
    methods = defaultdict(list)
    for solution in solutions:
        for note in solution.notes:
            methods[note].append(solution.method)
    return [note if note.startswith(f"{by[0]} ") else f"{', '.join(by)}: {note}" for note, by in methods.items()]
