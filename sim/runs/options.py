"""The options of a run, as one checked object."""

import numbers
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import BeforeValidator, Field, InstanceOf, Strict, TypeAdapter, ValidationError

from queuecheck.model.errors import RequestError
from queuecheck.model.spec.fields import KEYWORD, keyword
from queuecheck.model.spec.spelling import shown, suggest

Engine = Literal["auto", "simpy", "compiled"]
Process = Callable[[Any, Any], Generator[Any, Any, Any]]
"""A user's generator function of the SimPy environment and the running network."""


def _number(value: object) -> object:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError("not a number")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def _listed(value: object) -> object:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, Generator) else (value,)


# The text on each type is the remedy that an error gives.
_NUMBER, _UNBOXED = BeforeValidator(_number), BeforeValidator(lambda x: bool(x) if isinstance(x, np.bool_) else x)
Share = Annotated[float, "a share below 1, such as 0.02 for 2%", Field(gt=0, lt=1), _NUMBER]
Confidence = Annotated[float, "a share below 1, such as 0.99", Field(gt=0, lt=1), _NUMBER]
Jobs = Annotated[int, "a whole number, from 1 to 1e+15", Field(ge=1, le=10**15), _NUMBER]
Replications = Annotated[int, "a whole number, from 1 to 1e+09", Field(ge=1, le=10**9), _NUMBER]
Time = Annotated[float, "a finite time above 0", Field(gt=0, allow_inf_nan=False), _NUMBER]
Seed = Annotated[int, "a whole number, 0 or more", Field(ge=0), _NUMBER]
Workers = Annotated[int, "a whole number, 1 or more", Field(ge=1), _NUMBER]
Switch = Annotated[bool, "True or False", Strict(), _UNBOXED]
AnyExecutor = Annotated[InstanceOf[Executor], "a concurrent.futures executor, such as a Dask client's get_executor()"]
Processes = Annotated[
    Sequence[Process], "a list of generator functions of (env, network), not yet called", BeforeValidator(_listed)
]
_BOTH = "{} and {} both set the length of the run; give one of them"
_NO_BUDGET = "budget has no effect with {}: it limits a run to a precision; leave one out"
_CONFLICTS = {
    **dict.fromkeys([("precision", "arrivals"), ("arrivals", "duration"), ("precision", "replications")], _BOTH),
    ("arrivals", "replications"): _BOTH,
    **dict.fromkeys([("arrivals", "budget"), ("replications", "budget")], _NO_BUDGET),
}
_adapter = cache(TypeAdapter[Any])


def checked(name: str, value: object, kind: Any) -> Any:
    """The argument `name` as a value of the `kind`, or else a RequestError with that kind's remedy."""
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError:
        noted = kind if hasattr(kind, "__metadata__") else get_args(kind)[0]
        remedy = next(note for note in noted.__metadata__ if isinstance(note, str))
        raise RequestError(f"{name}: {shown(value)} is not allowed; give {remedy}") from None


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """How long to simulate, from which seed and where. The fields are the arguments of `simulate` with these names.

    A wrong value, or two that conflict, is a RequestError as soon as the object is made.

    Example:
        >>> RunOptions(arrivals=1e6, engine="SimPy").given()
        ['arrivals', 'engine']
    """

    precision: Share | None = None
    arrivals: Jobs | None = None
    duration: Time | None = None
    replications: Replications | None = None
    window: Time | None = None
    budget: Jobs | None = None
    seed: Seed = 1
    engine: Annotated[Engine, KEYWORD] = "auto"
    controls: Switch = True
    processes: Processes = ()
    workers: Workers | None = None
    executor: AnyExecutor | None = None
    progress: Switch = False

    def __post_init__(self) -> None:
        if keyword(self.engine) not in get_args(Engine):
            raise RequestError(f"engine: {shown(self.engine)} is not known; {suggest(self.engine, get_args(Engine))}")
        for field in fields(self):
            object.__setattr__(self, field.name, checked(field.name, getattr(self, field.name), field.type))
        if self.workers is not None and self.executor is not None:
            raise RequestError("workers has no effect with an executor, which has its own; give one of them")
        for pair, reason in _CONFLICTS.items():
            if set(pair) <= set(self.given()):
                raise RequestError(reason.format(*pair))

    def given(self) -> list[str]:
        """The names of the options that are not at their defaults."""
        return [field.name for field in fields(self) if getattr(self, field.name) != field.default]

    def deciding(self) -> dict[str, Any]:
        """The options that fix the numbers of a result. The others only say where it is computed."""
        left_out = {
            "workers",
            "executor",
            "progress",
            *{"replications", "window", "processes"}.difference(self.given()),
        }
        names = [field.name for field in fields(self) if field.name not in left_out]
        return {name: getattr(self, name) for name in names}
