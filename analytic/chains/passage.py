"""Running a solver on the repeating levels, and checking the G that it finds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from queuecheck.analytic.chains.blocks import NoConvergenceError
from queuecheck.analytic.chains.boundary import MOST_BYTES
from queuecheck.analytic.chains.repeating import Factors, Repeating
from queuecheck.analytic.chains.solvers import (
    cyclic_reduction,
    generalised_subspace,
    invariant_subspace,
    level_block,
    logarithmic_reduction,
    naoumov,
    spectral,
    substitution,
)
from queuecheck.model.arrays import Floats
from queuecheck.model.errors import AccuracyError, UnsupportedError
from queuecheck.model.gth import TrappedError

ALGORITHMS: dict[str, Callable[[Repeating], tuple[Floats, int]]] = {
    "spectral": spectral.first_passage,
    "substitution": substitution.first_passage,
    "logarithmic-reduction": logarithmic_reduction.first_passage,
    "naoumov": naoumov.first_passage,
    "cyclic-reduction": cyclic_reduction.first_passage,
    "invariant-subspace": invariant_subspace.first_passage,
    "generalised-subspace": generalised_subspace.first_passage,
    "level-block": level_block.first_passage,
}
SUBTRACTION_FREE = ("naoumov", "logarithmic-reduction")

_LARGEST_CHANGE = 1e-10
_ENTRYWISE_CHANGE = 1e-11
_MOST_REFINEMENTS = 40
_LONG_BATCH_STATES = 128
_FAILURES = (NoConvergenceError, TrappedError, FloatingPointError, np.linalg.LinAlgError)
_MATRICES_HELD = 20


@dataclass(frozen=True)
class Found:
    """The factors, with their evidence."""

    factors: Factors
    solver: str
    iterations: int
    entrywise: bool


@contextmanager
def failing_as(solver: str, safe: str) -> Iterator[None]:
    """Turn any numerical failure into an error that names the `safe` solver."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except _FAILURES as error:
        reason = error if isinstance(error, NoConvergenceError) else "met a matrix that is singular in floating point"
        remedy = f"Use {safe}, which does not subtract."
        if solver in (safe, "direct"):
            remedy = "No solver does better: bring the rates closer together, or lower the load."
        raise AccuracyError(f"solver: {solver} {reason} on this chain. {remedy}") from None


def find_factors(repeating: Repeating, solver: str) -> Found:
    """The factors of levels that do not drift upwards. Call it within `failing_as`."""
    if solver == "auto":
        return _find_by_structure(repeating)
    _check_memory(repeating, solver)
    passage, iterations = ALGORITHMS[solver](repeating)
    if solver in SUBTRACTION_FREE:
        return Found(Factors.from_passage(repeating, passage), solver, iterations, entrywise=True)
    factors, entrywise = _substitute(repeating, passage)
    if (change := np.abs(factors.passage - passage).max()) > _LARGEST_CHANGE:
        raise NoConvergenceError(f"left a residual of {change:.0e} in G")
    if not entrywise:
        factors, entrywise = _refine(repeating, passage)
    return Found(factors, solver, iterations, entrywise)


def _substitute(repeating: Repeating, passage: Floats) -> tuple[Factors, bool]:
    """One step of substitution, and whether it leaves even the smallest entries as they are."""
    passage = np.maximum(passage, 0)
    factors = Factors.from_passage(repeating, passage)
    return factors, bool((np.abs(factors.passage - passage) <= _ENTRYWISE_CHANGE * passage + 1e-300).all())


def _refine(repeating: Repeating, passage: Floats) -> tuple[Factors, bool]:
    """Clear the rounding errors where no path leads, and let substitution shrink those in the small entries."""
    passage = passage * repeating.passage_pattern()
    for _ in range(_MOST_REFINEMENTS):
        factors, entrywise = _substitute(repeating, passage)
        if entrywise:
            break
        passage = factors.passage
    return factors, entrywise


def _find_by_structure(repeating: Repeating) -> Found:
    """Reduction is the fastest and the most accurate, unless reblocking makes its matrices large."""
    up, down, phases = repeating.up, repeating.down, repeating.phases
    # A step of reduction costs (up · phases)³, and one of Newton's method down · phases⁴.
    if up >= 4 * down and up * phases >= _LONG_BATCH_STATES and up**3 >= down * phases:
        with suppress(*_FAILURES):
            if (found := find_factors(repeating, "level-block")).entrywise:
                return found
    return find_factors(repeating, "naoumov")


def _check_memory(repeating: Repeating, solver: str) -> None:
    reach = {
        "level-block": repeating.down,
        "spectral": (repeating.down + repeating.up) * 0.7,
        "generalised-subspace": (repeating.down + repeating.up) * 0.7,
        "invariant-subspace": repeating.width * 1.5,
    }.get(solver, repeating.width)
    if (needed := 8 * _MATRICES_HELD * (reach * repeating.phases) ** 2) > MOST_BYTES:
        lighter = "Use level-block, or" if repeating.down < repeating.up and solver != "level-block" else "Give it"
        raise UnsupportedError(
            f"solver: {solver} needs {needed / 2**30:.0f} GB for {repeating.phases} phases and jumps of up to "
            f"{repeating.width} levels, and the limit is {MOST_BYTES / 2**30:.0f} GB. {lighter} fewer phases or "
            "shorter jumps."
        )
