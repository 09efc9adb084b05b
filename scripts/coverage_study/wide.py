"""Whether any trusted interval is far off, over many random models."""

import math
import warnings
from concurrent.futures import Executor
from functools import partial
from itertools import count, islice

import queuecheck as qc
from coverage_study.wide_models import wide_description
from queuecheck.model.files.reading import build
from queuecheck.model.results.metrics import Quantity

METRICS = ("mean_jobs", "mean_wait", "throughput", "utilisation", "availability", "loss_probability")
FAR = 3
"""Half-widths. That is about six standard errors, so chance allows none in some thousands of intervals."""
_SOLVED_TO = 1e-7, 1e-15  # relative and absolute


def solved(seed: int) -> tuple[int, qc.Network, dict[Quantity, float]] | None:
    with warnings.catch_warnings(action="ignore", category=qc.QueuecheckWarning):
        try:
            model = build(wide_description(seed))
            table = qc.solve(model, "exact", metrics=METRICS).table
        except qc.QueuecheckError:  # overloaded, or beyond the chain's accuracy
            return None
    rows = table[table["node"] != "all"].itertuples(index=False)
    return seed, model, {Quantity(*row[:3]): row.value for row in rows}


def misses(budget: int, seed: int, model: qc.Network, truth: dict[Quantity, float]) -> dict[Quantity, float] | None:
    """How far each exact value is from the estimate, in half-widths on that side; None if the run is not trusted."""
    try:
        run = qc.simulate(model, budget=budget, metrics=METRICS, seed=seed, engine="compiled", workers=1)
    except qc.UnstableError:  # an outage so long that its backlog does not fit in memory
        return None
    if not run.trustworthy:
        return None
    found, intervals = {}, run.intervals()
    for quantity, exact in truth.items():
        value, low, high = intervals[quantity]
        side = (high - value if exact > value else value - low) + _SOLVED_TO[0] * exact + _SOLVED_TO[1]
        found[quantity] = abs(exact - value) / side if math.isfinite(side) else 0.0
    return found


def study(executor: Executor, models: int, first_seed: int, budget: int) -> bool:
    cases = list(islice(filter(None, map(solved, count(first_seed))), models))
    found = zip(cases, executor.map(partial(misses, budget), *zip(*cases, strict=True)), strict=True)
    trusted = {case[0]: each for case, each in found if each}
    every = [(distance, seed, quantity) for seed, each in trusted.items() for quantity, distance in each.items()]
    print(f"{len(trusted)} of {models} random models were trusted within a budget of {budget:,} jobs.\n")
    print("| Metric | Trusted intervals | Held | Worst miss, in half-widths |\n|---|--:|--:|--:|")
    for metric in METRICS:
        own = [distance for distance, _, quantity in every if quantity.metric == metric]
        print(f"| `{metric}` | {len(own)} | {sum(each <= 1 for each in own) / len(own):.1%} | {max(own):.2f} |")
    far = [row for row in every if row[0] > FAR]
    for distance, seed, quantity in far:
        print(f"MISSED: model {seed}, {quantity.metric} at {quantity.node}, by {distance:.1f} half-widths")
    return not far
