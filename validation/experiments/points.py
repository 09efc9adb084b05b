"""One point of a sweep or a study: solve it by each method, simulate it, and mark what gave no answer."""

from contextlib import nullcontext
from dataclasses import replace

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.contract import require_steady_state
from queuecheck.model.errors import (
    AccuracyError,
    QueuecheckError,
    RequestError,
    SimulationError,
    UnstableError,
    UnsupportedError,
)
from queuecheck.model.flows.zeros import structural_zeros
from queuecheck.model.results.metrics import Model, Quantity, quantities
from queuecheck.model.spec.fields import ALL
from queuecheck.sim.runs.executors import WorkersLostError
from queuecheck.validation.comparison import Claims, claims_of, compare, shared_notes, without_zeros
from queuecheck.validation.request import Request, default_means
from queuecheck.validation.results.experiment import FAILED, UNSTABLE, UNSUPPORTED, UNTRUSTED
from queuecheck.validation.storage.inputs import noting_inputs
from queuecheck.validation.storage.records import Point, Row, rows_of
from queuecheck.validation.storage.values import as_saved
from queuecheck.validation.subjects import Subject, whole_run
from queuecheck.validation.user_methods.methods import BuiltIn, UserFunction
from queuecheck.validation.verdicts import SIMULATION, family_confidence


def marked(method: str, status: str, reason: object) -> Row:
    """The row that stands for a method's missing values."""
    return Row(node=ALL, job_class=ALL, method=method, status=status, reason=str(reason).rstrip("."))


def evaluate(model: Model, request: Request) -> Point:
    point = Point(rows=[])
    try:
        require_steady_state(model)
        solutions = _solve(model, request, point)
    except (UnstableError, UnsupportedError) as error:
        point.rows = [marked(name, _status(error), error) for name in request.names]
        return point
    claims = without_zeros(model, claims_of(model, request.metrics, solutions))
    claims = {key: values for key, values in claims.items() if request.covers(key.quantity.node) and not key.window}
    claiming = {method for values in claims.values() for method in values}
    for solution in solutions:
        if solution.method not in claiming:
            place = "for the whole network" if not request.at_nodes else "at the nodes"
            reason = f"it gives no value {place}, beyond those that are zero by the model's structure"
            if whole_run(solution.table).empty:
                reason = "it gives values for only some parts of the cycle, and none for the whole"
            point.rows.append(marked(solution.method, UNSUPPORTED, reason))
    rows = [_row(quantity, *entry) for (quantity, _), values in claims.items() for entry in values.items()]
    if request.simulates:
        try:
            rows = _simulate(model, request, claims, point)
        except WorkersLostError:
            raise  # which says nothing about this point
        except (UnstableError, UnsupportedError, SimulationError, AccuracyError) as error:
            rows.append(marked(SIMULATION, _status(error), error))
    point.rows[:0] = rows
    return point


def _status(error: QueuecheckError) -> str:
    if isinstance(error, UnstableError):
        return UNSTABLE
    return UNSUPPORTED if isinstance(error, UnsupportedError) else FAILED


def _row(quantity: Quantity, method: str, value: float) -> Row:
    return Row(**quantity._asdict(), method=method, value=value)


def _solve(model: Model, request: Request, point: Point) -> list[Solution]:
    solutions = []
    for method in request.methods:
        try:
            with noting_inputs(point.inputs) if isinstance(method, UserFunction) else nullcontext():
                solution = request.solve(method, model)
        except WorkersLostError:
            raise
        except QueuecheckError as error:
            # An approximation that finds a queue unstable speaks only for itself.
            if method == BuiltIn("exact") and isinstance(error, UnstableError):
                raise
            point.retry |= isinstance(error, RequestError)  # such as a missing file
            point.rows.append(marked(method.name, _status(error), error))
            continue
        solutions.append(solution)
        point.runs.append(as_saved(solution.evidence()))
    point.notes += shared_notes(solutions)
    return solutions


def _simulate(model: Model, request: Request, claims: Claims, point: Point) -> list[Row]:
    claimed = dict.fromkeys(subject.quantity for subject in claims)
    metrics = request.metrics or tuple(dict.fromkeys(row.metric for row in claimed)) or default_means(model)
    possible = [quantity for quantity in quantities(model, metrics) if request.covers(quantity.node)]
    zeros = structural_zeros(model, possible)
    measured = [quantity for quantity in possible if quantity in claimed or quantity not in zeros]
    if not measured:
        raise UnsupportedError("everything asked for is absent here, or zero by the model's structure")
    # A metric that no method gives is still wanted if it was named.
    given = {quantity.metric for quantity in claimed}
    wanted = [*claims, *(Subject(quantity) for quantity in measured if quantity.metric not in given)]
    simulation = request.simulate(model, wanted)
    if simulation.interrupted:
        raise KeyboardInterrupt
    confidence = family_confidence(len(claims or wanted))
    point.runs.append(as_saved({"method": SIMULATION, **simulation.evidence(), "confidence": confidence}))
    point.notes += simulation.notes
    intervals = simulation.intervals(confidence)
    rows = []
    for quantity in filter(intervals.__contains__, measured):
        value, low, high = intervals[quantity]
        rows.append(replace(_row(quantity, SIMULATION, value), simulated=value, low=low, high=high))
    if not simulation.trustworthy:
        rows = [replace(row, status=UNTRUSTED, reason="the intervals cannot be trusted") for row in rows]
    rows += rows_of(compare(claims, simulation, request.tolerance))
    order = {quantity: position for position, quantity in enumerate(measured)}
    return sorted(rows, key=lambda row: order[Quantity(row.node, row.job_class, str(row.metric))])
