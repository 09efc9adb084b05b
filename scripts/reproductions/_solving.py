"""What the studies share: exact values of the shipped examples, and the cost of the solvers on a chain."""

import math
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import queuecheck as qc
from queuecheck.analytic import Chain, solve
from queuecheck.model.results.metrics import Model

Row = dict[str, Any]


def example(name: str, settings: Mapping[str, object] | None = None, **parameters: object) -> Model:
    # A study may vary a setting down to where it has no effect, such as a dropping probability of 0.
    with warnings.catch_warnings(action="ignore", category=qc.QueuecheckWarning):
        return qc.load(f"example:{name}", settings, **parameters)


def exact(model: Model, **columns: tuple[str, str] | tuple[str, str, str]) -> Row:
    """For each column, the value of its (node, metric) or (node, metric, class). NaN if the model is overloaded."""
    try:
        solution = qc.solve(model, "exact", metrics=[key[1] for key in columns.values()])
    except qc.UnstableError:
        return dict.fromkeys(columns, math.nan)
    return {column: solution.value(*key) for column, key in columns.items()}


def costs(chain: Chain, solvers: Iterable[str], **point: object) -> Iterator[Row]:
    """One row for each solver, with its processor time and evidence, or with its reason to refuse."""
    for solver in solvers:
        start = time.process_time()
        try:
            solution = solve(chain, solver)
        except (qc.UnsupportedError, qc.AccuracyError) as error:
            yield {**point, "solver": solver, "refused": str(error)}
            continue
        evidence = {"iterations": solution.iterations, "residual": solution.residual}
        yield {**point, "solver": solver, "seconds": time.process_time() - start, **evidence, "mean": solution.mean()}
