"""One point of a sweep or a study: solve it by each method, simulate it, and mark what gave no answer."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.methods import require_steady_state
from queuecheck.model.errors import (
    AccuracyError,
    QueuecheckError,
    RequestError,
    SimulationError,
    UnstableError,
    UnsupportedError,
)
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import MEANS, Model, Quantity, quantities
from queuecheck.model.results.result import KEYS
from queuecheck.model.spec.fields import ALL
from queuecheck.validation.comparison import Claims, claims_of, compare
from queuecheck.validation.storage.archive import Record, as_saved, rows_of
from queuecheck.validation.user_methods.methods import BuiltIn, Method
from queuecheck.validation.validating import signed_notes, simulate_for
from queuecheck.validation.verdicts import family_confidence

SIMULATION = "simulation"
OK, UNTRUSTED, UNSTABLE, UNSUPPORTED = "ok", "untrusted", "unstable", "unsupported"
INVALID, FAILED, NOT_RUN = "invalid", "failed", "not run"


@dataclass(frozen=True)
class Request:
    """What is asked at every point."""

    methods: tuple[Method, ...]
    metrics: tuple[str, ...] | None
    tolerance: float
    solver: str
    simulation: Mapping[str, Any] | None
    """The options of `simulate`, or None for no simulation."""
    at_nodes: bool = True
    for_network: bool = True

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods] + ([] if self.simulation is None else [SIMULATION])

    def covers(self, node: str) -> bool:
        return self.for_network if node == ALL else self.at_nodes


def marked(method: str, status: str, reason: object) -> Record:
    """The row that stands for a method's missing values."""
    return {"node": ALL, "class": ALL, "method": method, "status": status, "reason": str(reason).rstrip(".")}


def evaluate(model: Model, request: Request, workers: int | None = 1, executor: Executor | None = None) -> Record:
    """The point as it is saved. The streams of its simulation run on `workers` or on `executor`."""
    point: Record = {"rows": [], "notes": [], "runs": []}
    try:
        require_steady_state(model)
        solutions = _solve(model, request, point)
    except (UnstableError, UnsupportedError) as error:
        return point | {"rows": [marked(name, _status(error), error) for name in request.names]}
    claims = claims_of(model, request.metrics, solutions)
    claims = {quantity: values for quantity, values in claims.items() if request.covers(quantity.node)}
    claiming = {method for values in claims.values() for method in values}
    for solution in solutions:
        if solution.method not in claiming:
            place = "for the whole network" if not request.at_nodes else "at the nodes"
            reason = f"it gives no value {place}, beyond those that are zero by the model's structure"
            point["rows"].append(marked(solution.method, UNSUPPORTED, reason))
    rows = [_row(quantity, *entry) for quantity, values in claims.items() for entry in values.items()]
    if request.simulation is not None:
        try:
            rows = _simulate(model, request, claims, point, workers=workers, executor=executor)
        except (UnstableError, UnsupportedError, SimulationError, AccuracyError) as error:
            rows.append(marked(SIMULATION, _status(error), error))
    saved: Record = as_saved(point | {"rows": rows + point["rows"]})
    return saved


def _status(error: QueuecheckError) -> str:
    if isinstance(error, UnstableError):
        return UNSTABLE
    return UNSUPPORTED if isinstance(error, UnsupportedError) else FAILED


def _row(quantity: Quantity, method: str, value: float) -> Record:
    return {**dict(zip(KEYS, quantity, strict=True)), "method": method, "value": value}


def _solve(model: Model, request: Request, point: Record) -> list[Solution]:
    solutions = []
    for method in request.methods:
        built_in = isinstance(method, BuiltIn)
        try:
            solution = method.solve(model, request.metrics or (MEANS if built_in else None), request.solver)
        except QueuecheckError as error:
            # An approximation that finds a queue unstable speaks only for itself.
            if method == BuiltIn("exact") and isinstance(error, UnstableError):
                raise
            if isinstance(error, RequestError):
                point["retry"] = True  # the cause may lie outside the request, as a missing file does
            point["rows"].append(marked(method.name, _status(error), error))
            continue
        solutions.append(solution)
        point["runs"].append(solution.evidence())
        point["notes"] += signed_notes(solution)
    return solutions


def _simulate(model: Model, request: Request, claims: Claims, point: Record, **where: object) -> list[Record]:
    metrics = request.metrics or tuple(dict.fromkeys(quantity.metric for quantity in claims)) or MEANS
    possible = [quantity for quantity in quantities(model, metrics) if request.covers(quantity.node)]
    zeros = structural_zeros(model, possible)
    measured = [quantity for quantity in possible if quantity in claims or quantity not in zeros]
    if not measured:
        raise UnsupportedError("everything asked for is absent here, or zero by the model's structure")
    # A metric that no method gives is still wanted if it was named.
    given = {quantity.metric for quantity in claims}
    wanted = [*claims, *(quantity for quantity in measured if quantity.metric not in given)]
    simulation = simulate_for(model, wanted, request.tolerance, **(request.simulation or {}), **where)
    if simulation.interrupted:
        raise KeyboardInterrupt
    confidence = family_confidence(len(claims or wanted))
    point["runs"].append({"method": SIMULATION, **simulation.evidence(), "confidence": confidence})
    point["notes"] += simulation.notes
    doubt = {} if simulation.trustworthy else {"status": UNTRUSTED, "reason": "the intervals cannot be trusted"}
    intervals = simulation.intervals(confidence)
    rows = []
    for quantity in filter(intervals.__contains__, measured):
        value, low, high = map(float, intervals[quantity])
        rows.append(_row(quantity, SIMULATION, value) | {"simulated": value, "low": low, "high": high} | doubt)
    rows += rows_of(compare(claims, simulation, request.tolerance))
    order = {quantity: position for position, quantity in enumerate(measured)}
    return sorted(rows, key=lambda row: order[Quantity(*(row[key] for key in KEYS))])
