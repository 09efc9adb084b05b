"""Every kind of method behind one interface: built in, a user's Python function, or a table of outside values."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeAlias, runtime_checkable

from queuecheck.analytic.answer import Solution
from queuecheck.analytic.methods import METHODS, MethodName, method_named, solve_by
from queuecheck.analytic.solver_names import SolverName
from queuecheck.model.errors import RequestError, UnsupportedError
from queuecheck.model.results.metrics import Model, Quantity, quantities
from queuecheck.model.results.result import value_table
from queuecheck.model.spec.spelling import shown, suggest
from queuecheck.validation.user_methods import functions
from queuecheck.validation.user_methods.outside_values import OutsideValue, read_outside_values
from queuecheck.validation.verdicts import SIMULATION

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_RESERVED = (*METHODS, SIMULATION)


@runtime_checkable
class Method(Protocol):
    """Can be sent to another process with cloudpickle."""

    @property
    def name(self) -> str: ...

    def solve(self, model: Model, metrics: tuple[str, ...] | None, solver: SolverName) -> Solution:
        """With no `metrics`, a user's method gives all that it has."""


MethodLike: TypeAlias = str | os.PathLike[str] | Callable[[Model], object] | Method


@dataclass(frozen=True)
class BuiltIn:
    name: MethodName

    def solve(self, model: Model, metrics: tuple[str, ...] | None, solver: SolverName) -> Solution:
        assert metrics is not None
        return solve_by(self.name, model, metrics, solver)


@dataclass(frozen=True)
class UserFunction:
    name: str
    function: Callable[[Model], object]
    folder: Path | None = None
    """Where it was found, and where the modules that it imports later may be."""

    def solve(self, model: Model, metrics: tuple[str, ...] | None, solver: SolverName) -> Solution:
        with functions.searching(self.folder):
            return _solution(self.name, model, metrics, functions.values_from(self.name, self.function, model))


@dataclass(frozen=True)
class OutsideTable:
    name: str
    origin: str
    rows: tuple[OutsideValue, ...]

    def solve(self, model: Model, metrics: tuple[str, ...] | None, solver: SolverName) -> Solution:
        chosen: dict[Quantity, OutsideValue] = {}
        for row in self.rows:
            if self._holds_for(row, model) and (first := chosen.setdefault(row.quantity, row)).value != row.value:
                raise RequestError(
                    f"{self.origin}: lines {first.line} and {row.line} give different values of {row.quantity.metric} "
                    f"at {shown(row.quantity.node)}; keep one, or add a class, method or parameter column"
                )
        if not chosen:
            names = [self.parameter_in(column, model) for column, _ in self.rows[0].parameters]
            point = ", ".join(f"{name} = {model.parameters[name]:g}" for name in names)
            raise UnsupportedError(f"{self.origin} has no row for {point}")
        return _solution(self.name, model, metrics, {quantity: row.value for quantity, row in chosen.items()})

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


def _solution(method: str, model: Model, metrics: tuple[str, ...] | None, values: dict[Quantity, float]) -> Solution:
    rows = quantities(model, dict.fromkeys(quantity.metric for quantity in values))
    if strays := values.keys() - rows:
        raise RequestError(f"method {shown(method)}: {_stray(min(strays), model)}")
    kept = {row: values[row] for row in rows if row in values and (metrics is None or row.metric in metrics)}
    if not kept:
        raise UnsupportedError(f"it gives no value of {' or '.join(metrics or ['any metric'])}")
    return Solution(model=model, table=value_table(method, kept), method=method)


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
    return f"{name} (own)" if name.lower() in _RESERVED else name
