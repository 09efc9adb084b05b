"""Every kind of method behind one interface: built in, a user's Python function, or a table of outside values."""

import math
import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.contract import Horizon
from queuecheck.analytic.methods import METHODS, TIMED_METHODS, MethodName, method_named, solve_by
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import RequestError, UnsupportedError
from queuecheck.model.results.metrics import Model, Quantity, quantities
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.validation.subjects import Subject, subject_table
from queuecheck.validation.user_methods import functions
from queuecheck.validation.user_methods.outside_values import OutsideValue, read_outside_values
from queuecheck.validation.verdicts import SIMULATION

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
RESERVED = (*METHODS, *TIMED_METHODS, "jmt", SIMULATION)


class Question(NamedTuple):
    """What a method is asked of a model."""

    metrics: tuple[str, ...] | None = None
    """With none, a user's method gives all that it has."""
    solver: SolverName = "auto"
    duration: float | None = None
    window: float | None = None


@runtime_checkable
class Method(Protocol):
    """Can be sent to another process with cloudpickle."""

    @property
    def name(self) -> str: ...

    def solve(self, model: Model, question: Question) -> Solution: ...


MethodLike: TypeAlias = str | os.PathLike[str] | functions.Function | Method


@dataclass(frozen=True)
class BuiltIn:
    name: MethodName

    def solve(self, model: Model, question: Question) -> Solution:
        metrics, solver, duration, window = question
        assert metrics is not None
        return solve_by(self.name, model, metrics, solver, horizon=Horizon.of(model, duration, window))


@dataclass(frozen=True)
class UserFunction:
    name: str
    function: functions.Function
    folder: Path | None = None
    """Where it was found, and where the modules that it imports later may be."""

    def solve(self, model: Model, question: Question) -> Solution:
        with functions.searching(self.folder):
            values = functions.values_from(self.name, self.function, model, question.duration, question.window)
        return _solution(self.name, model, question.metrics, values)


@dataclass(frozen=True)
class OutsideTable:
    name: str
    origin: str
    rows: tuple[OutsideValue, ...]

    def solve(self, model: Model, question: Question) -> Solution:
        chosen: dict[Subject, OutsideValue] = {}
        for row in self.rows:
            if (
                self._holds_for(row, model)
                and (first := chosen.setdefault(Subject(row.quantity, row.window), row)).value != row.value
            ):
                raise RequestError(
                    f"{self.origin}: lines {first.line} and {row.line} give different values of {row.quantity.metric} "
                    f"at {shown(row.quantity.node)}; keep one, or add a class, method or parameter column"
                )
        if not chosen:
            names = [self.parameter_in(column, model) for column, _ in self.rows[0].parameters]
            point = ", ".join(f"{name} = {model.parameters[name]:g}" for name in names)
            raise UnsupportedError(f"{self.origin} has no row for {point}")
        return _solution(self.name, model, question.metrics, {subject: row.value for subject, row in chosen.items()})

    def parameter_in(self, column: str, model: Model) -> str:
        """The parameter that a column holds. Its letter case matters only where the model has both spellings."""
        alike = [name for name in model.parameters if name.casefold() == column.casefold()]
        if column in alike or len(alike) == 1:
            return column if column in alike else alike[0]
        raise RequestError(
            f"{self.origin}: the column {shown(column)} is neither a metric nor a parameter of the model; "
            f"{suggest(column, [*model.parameters, 'node', 'class', 'metric', 'method', 'value'])}"
        )

    def _holds_for(self, row: OutsideValue, model: Model) -> bool:
        pairs = [(model.parameters[self.parameter_in(column, model)], value) for column, value in row.parameters]
        return all(math.isclose(*pair, rel_tol=1e-6) for pair in pairs)


@dataclass(frozen=True)
class StoredByJmt:
    """The results that JMT left in the file from which the model was read."""

    name: str = "jmt"

    def solve(self, model: Model, question: Question) -> Solution:
        stored = {Quantity(*key): value for key, value in model.stored_results.items()}
        rows = [row for row in quantities(model, {row.metric for row in stored}) if row in stored]
        if not rows or question.duration is not None:
            raise UnsupportedError("no file of JMT holds results for this very model and request")
        return _solution(self.name, model, question.metrics, {Subject(row): stored[row] for row in rows})


def _solution(method: str, model: Model, metrics: tuple[str, ...] | None, values: dict[Subject, float]) -> Solution:
    given = dict.fromkeys(subject.quantity for subject in values)
    order = {row: n for n, row in enumerate(quantities(model, dict.fromkeys(row.metric for row in given)))}
    if strays := given.keys() - order.keys():
        raise RequestError(f"method {shown(method)}: {_stray(min(strays), model)}")
    kept = [subject for subject in values if metrics is None or subject.quantity.metric in metrics]
    if not kept:
        raise UnsupportedError(f"it gives no value of {' or '.join(metrics or ['any metric'])}")
    kept.sort(key=lambda subject: (order[subject.quantity], subject.window))
    table = subject_table(kept).assign(method=method, value=[values[subject] for subject in kept])
    return Solution(model=model, table=table, method=method)


def _stray(quantity: Quantity, model: Model) -> str:
    node, job_class, metric = quantity
    rows = quantities(model, ["mean_jobs"])
    nodes, classes = [row.node for row in rows], [row.job_class for row in rows if row.node == node]
    if node not in nodes:
        return f"{shown(node)} is not a node that jobs reach; {suggest(node, nodes)}"
    if job_class not in classes:
        return f"{shown(job_class)} is not a class that comes to {shown(node)}; {suggest(job_class, classes)}"
    return f"class {shown(job_class)} at {shown(node)} has no {metric}; leave that value out"


def resolve_methods(methods: MethodLike | Iterable[MethodLike] | None, encoding: str | None = None) -> list[Method]:
    """The methods meant by names, functions, `"module:function"` and CSV files. None means every built-in one."""
    if methods is None:
        return [BuiltIn(name) for name in METHODS]
    listed = methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
    resolved: list[Method] = []
    for method in (method for given in listed for method in _resolve(given, encoding)):
        if method not in resolved:
            resolved.append(method)
    counts = Counter(method.name for method in resolved)
    for method in resolved:
        if counts[method.name] > 1:
            raise RequestError(f"method: two methods are named {shown(method.name)}; rename one")
    return resolved


def _resolve(given: object, encoding: str | None) -> list[Method]:
    if isinstance(given, Method):
        return [given]
    if isinstance(given, str) and given.lower() == StoredByJmt.name:
        return [StoredByJmt()]
    if callable(given):
        return [UserFunction(_user_name(functions.name_of(given)), given)]
    if isinstance(given, os.PathLike) or (isinstance(given, str) and given.lower().endswith(_TABLE_SUFFIXES)):
        rows = read_outside_values(Path(given), encoding)
        return [
            OutsideTable(_user_name(name), os.fspath(given), tuple(row for row in rows if row.method == name))
            for name in dict.fromkeys(row.method for row in rows)
        ]
    if isinstance(given, str) and ":" in given:
        return [
            UserFunction(_user_name(given.rpartition(":")[2]), functions.imported(given), functions.folder_of(given))
        ]
    return [BuiltIn(method_named(given))]


def _user_name(name: str) -> str:
    """A user's values must never pass for those of a built-in method."""
    return f"{name} (own)" if name.lower() in RESERVED else name
