"""What is to be chosen, what is required, and what is to be made least."""

import math
import numbers
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from queuecheck.model.errors import ModelError, QueuecheckWarning, RequestError
from queuecheck.model.results.metrics import Model, Quantity
from queuecheck.model.spec.base import entry
from queuecheck.model.spec.fields import ALL
from queuecheck.model.spec.scope import Scope
from queuecheck.model.spec.spelling import shown
from queuecheck.planning.expressions import Expression
from queuecheck.validation.experiments.grid import read_grid

Point = tuple[float, ...]
"""A design, as its position along each choice."""

_POSITIONS = 1024  # that a continuous choice is measured in
_EQUAL = 1e-7
_COMPARISON = re.compile(r"(<=|>=|==|≤|≥|<|>|(?<!!)=)")
_FORMS = "write LOW:HIGH, such as 50:90 for whole numbers or 0.5:2.0 for any, or a list such as 1,2,4"


@dataclass(frozen=True)
class Choice:
    """A parameter or path, with its `values`, or any number from `low` to `high` if there are none."""

    key: str
    values: Sequence[float] = ()
    low: float = 0.0
    high: float = 0.0

    @classmethod
    def read(cls, key: str, given: object) -> "Choice":
        if isinstance(given, str) and given.count(":") == 1:
            try:
                ends = [Scope().number(end.strip()) for end in given.split(":")]
            except ValueError as error:
                raise RequestError(f"cannot choose {key}: {error}; {_FORMS}") from None
            whole = "." not in given and all(end.is_integer() for end in ends)
            given = tuple(int(end) if whole else end for end in ends)
        if isinstance(given, tuple) and len(given) == 2 and all(map(_is_number, given)):
            low, high = given
            if not low < high < 1e15:
                raise RequestError(f"cannot choose {key} from {low:g} to {high:g}; give a lower end and then a higher")
            whole = all(isinstance(end, numbers.Integral) for end in given)
            return cls(key, range(low, high + 1)) if whole else cls(key, (), float(low), float(high))
        if not isinstance(given, Iterable):
            raise RequestError(f"cannot choose {key} from {shown(given)}; {_FORMS}")
        try:
            (values,) = read_grid({key: given}).values()
        except RequestError as error:
            raise RequestError(str(error).replace("cannot vary", "cannot choose")) from None
        if not all(map(_is_number, values)):
            raise RequestError(f"cannot choose {key}: the values must be numbers; to weigh other designs, use compare")
        return cls(key, sorted(values))

    @property
    def last(self) -> int:
        """The highest position."""
        return len(self.values) - 1 if self.values else _POSITIONS

    def at(self, position: float) -> float:
        if self.values:
            return self.values[int(position)]
        return float(f"{self.low + (self.high - self.low) * position / _POSITIONS:.12g}")


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


class Requirement(NamedTuple):
    """That `less` is at most `more`, or below it, or equal to it."""

    text: str
    less: Expression
    more: Expression
    relation: str

    @classmethod
    def read(cls, text: object, model: Model, chosen: Sequence[str]) -> list["Requirement"]:
        parts = _COMPARISON.split(text) if isinstance(text, str) else []
        if len(parts) < 3:
            raise RequestError(f'{shown(text)} is not a requirement; compare two things, as in "all.mean_wait <= 20"')
        sides = pairwise(Expression.read(side, model, chosen) for side in parts[::2])
        found = []
        for (left, right), sign in zip(sides, parts[1::2], strict=True):
            ordered = (right, left) if sign in (">", ">=", "≥") else (left, right)
            relation = "<" if sign in "<>" else "=" if sign in "==" else "<="
            found.append(cls(f"{left.text} {sign} {right.text}", *ordered, relation))
        return found

    @property
    def quantities(self) -> list[Quantity]:
        return self.less.quantities + self.more.quantities

    def shortfall(self, numbers: Mapping[str, float], results: Mapping[Quantity, float]) -> float:
        """0 if it is met, and else how far it is missed, relative to the size of its sides: less than 2."""
        less, more = self.less.value(numbers, results), self.more.value(numbers, results)
        if not math.isfinite(less - more):
            return 0.0 if less < more else 2.0
        excess = (less - more) / (max(abs(less), abs(more)) if less and more else 1 + abs(less - more))
        if self.relation == "=":
            return abs(excess) * (abs(excess) > _EQUAL)
        return max(excess, 1e-15) if excess > 1e-13 or (self.relation == "<" and excess >= 0) else 0.0


@dataclass(frozen=True)
class Problem:
    model: Model
    choices: tuple[Choice, ...]
    requirements: tuple[Requirement, ...]
    objective: Expression
    sign: int
    """1 to minimise and -1 to maximise."""

    @classmethod
    def read(cls, model: Model, choose: object, require: object, minimise: object, maximise: object) -> "Problem":
        if not isinstance(choose, Mapping) or not choose or not all(isinstance(key, str) for key in choose):
            raise RequestError(f'cannot choose {shown(choose)}; give parameters with their ranges: {{"n": (50, 90)}}')
        if (minimise is None) == (maximise is None):
            raise RequestError("give one objective, to minimise or to maximise, such as n or all.mean_response")
        choices, texts = tuple(Choice.read(*each) for each in choose.items()), require or ()
        # The names are checked against a design in the range, as the model's own may lack a node's rows.
        sample = model
        with suppress(ModelError):
            sample = _built(model, {choice.key: choice.at(choice.last) for choice in choices})
        listed = texts if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
        requirements = tuple(each for text in listed for each in Requirement.read(text, sample, list(choose)))
        objective = Expression.read(maximise if minimise is None else minimise, sample, list(choose))
        return cls(model, choices, requirements, objective, -1 if minimise is None else 1)

    @cached_property
    def quantities(self) -> list[Quantity]:
        """The results that decide. Without any, a design must still be stable, which its jobs show."""
        named = [*(row for each in self.requirements for row in each.quantities), *self.objective.quantities]
        return list(dict.fromkeys(named)) or [Quantity(ALL, ALL, "mean_jobs")]

    def settings(self, point: Point) -> dict[str, float]:
        return {choice.key: choice.at(position) for choice, position in zip(self.choices, point, strict=True)}

    def design(self, point: Point) -> Model:
        return _built(self.model, self.settings(point))

    def numbers(self, point: Point) -> dict[str, float]:
        """The parameters, some of which may follow from the chosen ones, and the settings."""
        settings = self.settings(point)
        written = self._written_parameters | {key: value for key, value in settings.items() if key.isidentifier()}
        if not any(isinstance(value, str) for value in written.values()):
            return written | settings
        try:
            return {**self.design(point).parameters, **settings}
        except ModelError:
            return dict.fromkeys(written, math.nan) | settings

    @cached_property
    def _written_parameters(self) -> dict[str, float]:
        return dict(entry(self.model.description(), "parameters") or {})

    def ruled_out(self, point: Point) -> float:
        """The shortfall of the requirements that need no results."""
        given = [each for each in self.requirements if not each.quantities]
        numbers = self.numbers(point) if given else {}
        return sum(each.shortfall(numbers, {}) for each in given)


def _built(model: Model, settings: Mapping[str, float]) -> Model:
    with warnings.catch_warnings(action="ignore", category=QueuecheckWarning):
        return model.with_settings(settings)
