"""Which distribution a written time stands for."""

import numbers
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, Literal, Protocol

from pydantic import PlainValidator

from queuecheck.model.distributions.base import Distribution
from queuecheck.model.distributions.custom import Custom, is_scipy
from queuecheck.model.distributions.general import (
    Deterministic,
    Empirical,
    Lognormal,
    Normal,
    Pareto,
    Replayed,
    Triangular,
    Uniform,
    Weibull,
)
from queuecheck.model.distributions.phase_type import Erlang, Exponential, Gamma, Hyperexponential, PhaseType, TwoMoment
from queuecheck.model.spec import scope
from queuecheck.model.spec.base import Spec, entry, key_of
from queuecheck.model.spec.fields import Table, keyword
from queuecheck.model.spec.spelling import shown, suggest

DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "exponential": Exponential,
    "deterministic": Deterministic,
    "uniform": Uniform,
    "erlang": Erlang,
    "hyperexponential": Hyperexponential,
    "phase-type": PhaseType,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "weibull": Weibull,
    "empirical": Empirical,
    "triangular": Triangular,
    "normal": Normal,
    "pareto": Pareto,
}
WrittenTime = (
    Exponential
    | TwoMoment
    | Deterministic
    | Uniform
    | Erlang
    | Hyperexponential
    | PhaseType
    | Gamma
    | Lognormal
    | Weibull
    | Empirical
    | Triangular
    | Normal
    | Pareto
)


class _ScipyDistribution(Protocol):
    def support(self) -> Any: ...


TimeLike = Distribution | Table | _ScipyDistribution | Callable[[Any], float]
"""A time as Python may give it."""


def read_named(table: Mapping[str, object], kinds: Mapping[str, type[Spec]]) -> Spec:
    """Check a table as the kind that its `dist` key names."""
    name = keyword(entry(table, "dist"))
    if not isinstance(name, str) or name not in kinds:
        raise ValueError(f"dist = {shown(name)} is not known here; {suggest(name, kinds)}")
    return kinds[name].model_validate({key: name if key_of(key) == "dist" else item for key, item in table.items()})


def read_time(value: object, kinds: Mapping[str, type[Spec]] = DISTRIBUTIONS) -> Spec:
    if isinstance(value, Distribution):
        return value
    if isinstance(value, numbers.Real | str):
        raise ValueError(
            f"is {shown(value)} a rate or a mean? Write {{ rate = {shown(value)} }} or {{ mean = {shown(value)} }}"
        )
    if is_scipy(value) or callable(value):
        return Custom.model_validate({"source": value})
    if not isinstance(value, Mapping):
        raise ValueError(f"{shown(value)} is not a time; give a table such as {{ mean = 0.5 }}")
    spread = [key for key in ("scv", "sd") if entry(value, key) is not None]
    if entry(value, "dist") is not None:
        return read_named(value, kinds)
    if len(spread) == 1 and _is_zero(entry(value, spread[0])):
        return Deterministic.model_validate({key: item for key, item in value.items() if key_of(key) != spread[0]})
    if not spread:
        constant = len(value) == 1 and _is_zero(entry(value, "mean"))
        return (Deterministic if constant else Exponential).model_validate(value)
    fit = TwoMoment.model_validate(value)
    return Exponential(mean=fit.mean) if fit.scv == 1 else fit


def _is_zero(written: object) -> bool:
    with suppress(ValueError):  # the field's own check reports it, with its key
        return scope.current().number(written) == 0
    return False


def is_never(value: object) -> bool:
    """A rate of 0 means never, so that a sweep over a rate can start at 0."""
    table = value if isinstance(value, Mapping) else {}
    size = 2 if keyword(entry(table, "dist")) == "exponential" else 1
    return len(table) == size and _is_zero(entry(table, "rate"))


def _read_event_time(value: object) -> Spec | None:
    return None if value is None or is_never(value) else read_time(value)


def _read_service(value: object) -> Spec:
    if keyword(value) == "none":
        raise ValueError('only a whole node can have service = "none"; give this class { mean = 0 }')
    return Replayed.model_validate(value) if entry(value, "times") is not None else read_time(value)


ServiceTime = Annotated[Distribution, PlainValidator(_read_service, json_schema_input_type=WrittenTime | Replayed)]
ServiceOrNone = Annotated[
    Distribution | Literal["none"],
    PlainValidator(
        lambda value: "none" if keyword(value) == "none" else _read_service(value),
        json_schema_input_type=WrittenTime | Replayed | Literal["none"],
    ),
]
TimeOrNever = Annotated[Distribution | None, PlainValidator(_read_event_time, json_schema_input_type=WrittenTime)]
