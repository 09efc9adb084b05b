"""The names that a description defines, visible to every field while that description is checked."""

import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from queuecheck.model.spec import limits
from queuecheck.model.spec.expressions import evaluate
from queuecheck.model.spec.spelling import shown, suggest


class AlreadyReportedError(ValueError):
    """The cause is a faulty parameter, which has a message of its own."""


@dataclass(frozen=True)
class Parameter:
    """Stands for a parameter's own entry, so that its error is reported there and nowhere else."""

    name: str


@dataclass
class Scope:
    """`nodes`, `classes` and `crews` are None for a spec built alone, whose references cannot be checked yet."""

    parameters: Mapping[str, object] = field(default_factory=dict)
    nodes: Mapping[str, object] | None = None
    classes: Mapping[str, object] | None = None
    crews: Mapping[str, object] | None = None
    used: set[str] = field(default_factory=set)
    _values: dict[str, float] = field(default_factory=dict)
    _faults: dict[str, str] = field(default_factory=dict)
    _pending: list[str] = field(default_factory=list)

    def number(self, value: object) -> float:
        """A finite number, from a number or from arithmetic on the parameters."""
        if isinstance(value, Parameter):
            return self.parameter(value.name)
        if isinstance(value, str) and value.strip().lower() == "n/a" and "n" not in self.parameters:
            raise ValueError(f"{shown(value)} is not a number; give one, or leave the key out")
        if isinstance(value, str):
            value = evaluate(value, self._lookup)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f'{shown(value)} is not a number; give a number, or arithmetic such as "2 * load"')
        if not -limits.LARGEST_NUMBER <= value <= limits.LARGEST_NUMBER:  # type: ignore[operator]
            raise ValueError(f"{shown(value)} is not allowed; give a finite number below {limits.LARGEST_NUMBER:g}")
        return float(value)

    def parameter(self, name: str) -> float:
        """The value of one parameter, which may itself be arithmetic on the others."""
        if name not in self._values and name not in self._faults:
            self._pending.append(name)
            try:
                self._values[name] = self.number(self.parameters[name])
            except AlreadyReportedError:
                self._faults[name] = ""
            except ValueError as error:
                self._faults[name] = str(error)
            finally:
                self._pending.pop()
        if name in self._faults:
            raise ValueError(self._faults[name]) if self._faults[name] else AlreadyReportedError()
        return self._values[name]

    def _lookup(self, name: str) -> float:
        if name not in self.parameters:
            remedy = suggest(name, self.parameters) if self.parameters else "give a number, or define it in parameters"
            if _CURRENT.get() is None:
                remedy = "a part built on its own cannot see a model's parameters, so pass it to the model as a dict"
            raise ValueError(f"{shown(name)} is not a parameter; {remedy}")
        if name in self._pending:
            raise ValueError(f"{' -> '.join([*self._pending, name])} is a circular definition; give one a number")
        if len(self._pending) >= limits.NESTING:
            raise ValueError(f"parameters refer to later ones more than {limits.NESTING} deep; define each before use")
        self.used.add(name)
        try:
            return self.parameter(name)
        except ValueError:
            raise AlreadyReportedError from None


_CURRENT: ContextVar[Scope | None] = ContextVar("scope", default=None)


def current() -> Scope:
    return _CURRENT.get() or Scope()


@contextmanager
def entered(scope: Scope) -> Iterator[Scope]:
    token = _CURRENT.set(scope)
    try:
        yield scope
    finally:
        _CURRENT.reset(token)
