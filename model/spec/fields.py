"""The kinds of value that fields hold, each with its rule and its message."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, NoReturn, TypeVar

from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from queuecheck.model.spec import limits, scope
from queuecheck.model.spec.spelling import shown, suggest

ALL = "all"
UNLIMITED: Literal["unlimited"] = "unlimited"
ROUNDING = 1e-9

K = TypeVar("K")
V = TypeVar("V")

if TYPE_CHECKING:  # any sequence may be given, and is kept as a tuple
    Listed = Sequence
else:
    Listed = tuple[V, ...]
Table = Mapping[Any, Any]
"""A spec as a file would hold it."""
Count = int | str
"""A whole number, "unlimited" where that is allowed, or arithmetic on the parameters."""


class FrozenDict(dict[K, V]):
    """A table that cannot be changed after its checks, and that, unlike a mapping proxy, pickles."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a model cannot be changed in place; use its with_settings method")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


FROZEN = AfterValidator(FrozenDict)


def _ruled(holds: Callable[[float], bool], rule: str, **schema: float) -> tuple[BeforeValidator, WithJsonSchema]:
    def check(value: object) -> float:
        number = scope.current().number(value)
        if not holds(number):
            raise ValueError(f"{_with_origin(number, value)} is not allowed; {rule}")
        return number

    return BeforeValidator(check), WithJsonSchema({"type": ["number", "string"], **schema})


def _with_origin(number: float, written: object) -> str:
    return f"{shown(number)} (from {shown(written)})" if isinstance(written, str) else shown(number)


Number = Annotated[float, *_ruled(math.isfinite, "give a finite number")]
NonNegative = Annotated[float, *_ruled(lambda x: x >= 0, "it cannot be negative, so give 0 or more", minimum=0)]
Positive = Annotated[
    float, *_ruled(lambda x: x >= limits.SMALLEST_NUMBER, "it must be positive, so give a number above 0", minimum=0)
]
Probability = Annotated[
    float, *_ruled(lambda x: 0 <= x <= 1 + ROUNDING, "give a probability from 0 to 1", minimum=0, maximum=1)
]


def whole_number(value: object, least: int, most: int, unlimited_too: bool = False) -> int:
    number = scope.current().number(value)
    if abs(number - round(number)) > ROUNDING or not least <= round(number) <= most:
        rule = f"give a whole number from {least} to {most:,}" + (', or "unlimited"' if unlimited_too else "")
        raise ValueError(f"{_with_origin(number, value)} is not allowed; {rule}")
    return round(number)


def count_or_unlimited(value: object, most: int) -> int | str:
    if isinstance(value, str) and value.strip() not in scope.current().parameters:
        word = value.strip().lower()
        if word == UNLIMITED:
            return UNLIMITED
        if word.startswith(("unl", "inf")) and word.isalpha():
            raise ValueError(f'{shown(value)} is not a count; did you mean "unlimited"?')
    return whole_number(value, 1, most, unlimited_too=True)


def whole(least: int, most: int) -> BeforeValidator:
    return BeforeValidator(lambda value: whole_number(value, least, most))


WHOLE_SCHEMA = WithJsonSchema({"type": ["integer", "string"]})
LIMIT_SCHEMA = WithJsonSchema({"type": ["integer", "string"], "minimum": 1, "examples": [UNLIMITED]})
Limit = Annotated[
    int | Literal["unlimited"], BeforeValidator(lambda value: count_or_unlimited(value, limits.CAPACITY)), LIMIT_SCHEMA
]


def keyword(value: object) -> object:
    """A choice as the code spells it, whatever the letter case and the joint between its words."""
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


KEYWORD = BeforeValidator(keyword)


def _flag(value: object) -> bool:
    if isinstance(value, str):
        value = {"true": True, "false": False}.get(value.strip().lower(), value)
    if not isinstance(value, bool):
        raise ValueError(f"{shown(value)} is not allowed; give true or false")
    return value


Flag = Annotated[bool, BeforeValidator(_flag)]


def _name(name: str) -> str:
    if not name.strip() or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise ValueError(f"{shown(name)} cannot be a name; use visible characters on one line")
    if "/" in name:
        raise ValueError(f"{shown(name)} cannot be a name, because / is reserved; use another character")
    if name.lower() == ALL:
        raise ValueError(f"{shown(name)} is reserved for the totals in results; choose another name")
    return name


def _defined(name: str, kind: str, names: Mapping[str, object] | None) -> str:
    if names is None or name in names:
        return name
    if "/" in name:
        raise ValueError(f"{shown(name)} is not a {kind}: only a routing can change a class, so name the {kind} alone")
    raise ValueError(f"{shown(name)} is not a {kind}; {suggest(name, names)}")


def _target(name: str) -> str:
    node, slash, job_class = name.partition("/")
    _defined(node, "node", scope.current().nodes)
    if slash:
        _defined(job_class, "class", scope.current().classes)
    return name


Name = Annotated[str, AfterValidator(_name)]
NodeName = Annotated[str, AfterValidator(lambda name: _defined(name, "node", scope.current().nodes))]
ClassName = Annotated[str, AfterValidator(lambda name: _defined(name, "class", scope.current().classes))]
CrewName = Annotated[str, AfterValidator(lambda name: _defined(name, "crew", scope.current().crews))]
TargetName = Annotated[str, AfterValidator(_target)]
"""A node, or "node/class" to change the job's class."""
JobCount = Annotated[int, whole(0, limits.JOBS_AT_START), WHOLE_SCHEMA]


def summing_to_one(weights: tuple[float, ...]) -> tuple[float, ...]:
    total = math.fsum(weights)
    if abs(total - 1) > ROUNDING:
        raise ValueError(f"the probabilities sum to {total:.12g}; make them sum to 1")
    return tuple(weight / total for weight in weights)


def full_table(table: Mapping[K, float]) -> FrozenDict[K, float]:
    """Probabilities that sum to 1, without the outcomes that never happen."""
    weights = summing_to_one(tuple(table.values()))
    return FrozenDict({key: weight for key, weight in zip(table, weights, strict=True) if weight > 0})


def one_or_table(value: object) -> object:
    return {value: 1} if isinstance(value, str | int | float) else value


def distinct_sizes(table: Any, check: Callable[[Any], dict[int, V]]) -> dict[int, V]:
    # In an error's place, a whole number would be taken for a position in a list.
    checked = check({str(size): item for size, item in table.items()} if isinstance(table, Mapping) else table)
    if len(checked) != len(table):
        raise ValueError(f"two of the sizes {shown(list(table))} are equal; give each size once")
    return dict(sorted(checked.items()))


Weights = Annotated[Listed[Probability], AfterValidator(summing_to_one)]


def _square(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    if not 1 <= len(rows) <= limits.PHASES:
        raise ValueError(f"there are {len(rows)} rows; give from 1 to {limits.PHASES:,}, one for each phase")
    if any(len(row) != len(rows) for row in rows):
        raise ValueError(f"the matrix must be square; give each of its {len(rows)} rows {len(rows)} entries")
    return rows


Matrix = Annotated[Listed[Listed[Number]], AfterValidator(_square)]
NonNegativeMatrix = Annotated[Listed[Listed[NonNegative]], AfterValidator(_square)]
