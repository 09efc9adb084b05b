"""Where jobs go next: as it is written, and as a `Route` with the classes filled in."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BeforeValidator, PlainValidator, TypeAdapter, WithJsonSchema

from queuecheck.model.spec import limits
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import (
    FROZEN,
    KEYWORD,
    ROUNDING,
    WHOLE_SCHEMA,
    FrozenDict,
    NodeName,
    Probability,
    TargetName,
    full_table,
    whole,
)
from queuecheck.model.spec.spelling import shown
from queuecheck.model.spec.validation_errors import Place

DispatchRule = Literal["random", "round-robin", "shortest-queue"]
RoutingFunction = Callable[[Any, Any], str | None]
"""From a job and the running network to the name of a node, or None to leave."""


def _as_table(value: object) -> object:
    """One name, or a list of names, stands for equal probabilities."""
    if isinstance(value, str | int | float):
        return {value: 1}
    if not isinstance(value, list | tuple):
        return value
    if not value or not all(isinstance(name, str) for name in value):
        raise ValueError(f'{shown(value)} is not a list of nodes; give their names, as in ["left", "right"]')
    if len(set(value)) < len(value):
        raise ValueError(f"{shown(value)} names a node twice; list each once, or give a table of probabilities")
    return dict.fromkeys(value, 1 / len(value))


def _at_most_one(table: Mapping[str, float]) -> FrozenDict[str, float]:
    total = math.fsum(table.values())
    if total > 1 + ROUNDING:
        raise ValueError(f"the probabilities sum to {total:.12g}, above 1; lower them (the rest of 1 leaves)")
    return full_table(table) if total >= 1 - ROUNDING else FrozenDict({to: p for to, p in table.items() if p > 0})


_SCHEMA = WithJsonSchema(
    {
        "type": ["string", "array", "object"],
        "items": {"type": "string"},
        "additionalProperties": {"type": ["number", "string"]},
    }
)
Destinations = Annotated[
    Mapping[NodeName, Probability], BeforeValidator(_as_table), AfterValidator(full_table), _SCHEMA
]
RoutingTable = Annotated[
    Mapping[TargetName, Probability], BeforeValidator(_as_table), AfterValidator(_at_most_one), _SCHEMA
]
Tasks = Annotated[Mapping[TargetName, Annotated[int, whole(1, limits.BATCH_SIZE), WHOLE_SCHEMA]], FROZEN]


class ShortestOf(Spec):
    """The shortest queue among so many nodes, drawn at random."""

    shortest_of: Annotated[int, whole(1, limits.NODES), WHOLE_SCHEMA]


def _read_routing(value: object) -> object:
    return value if callable(value) else _routing_table().validate_python(value)


@cache
def _routing_table() -> TypeAdapter[Any]:
    return TypeAdapter(RoutingTable)


@cache
def _dispatch_rule() -> TypeAdapter[Any]:
    return TypeAdapter(Annotated[DispatchRule, KEYWORD])


def _read_dispatch(value: object) -> object:
    is_table = isinstance(value, Mapping | ShortestOf)
    return ShortestOf.model_validate(value) if is_table else _dispatch_rule().validate_python(value)


Routing = Annotated[Mapping[str, float] | RoutingFunction, PlainValidator(_read_routing), _SCHEMA]
Dispatch = Annotated[
    DispatchRule | ShortestOf, PlainValidator(_read_dispatch, json_schema_input_type=DispatchRule | ShortestOf)
]


class Target(NamedTuple):
    """A node, and the class in which a job comes there."""

    node: str
    job_class: str


def by_target(table: Mapping[str, Any], job_class: str) -> FrozenDict[Target, Any]:
    """A table by "node" or "node/class", for a job that is now of `job_class`."""
    merged: dict[Target, Any] = defaultdict(int)
    for name, amount in table.items():
        node, _, switched = name.partition("/")
        merged[Target(node, switched or job_class)] += amount
    return FrozenDict(merged)


@dataclass(frozen=True)
class Route:
    """One choice of where a job of one class goes."""

    shares: Mapping[Target, float] = FrozenDict()
    """In the order listed; the rest of 1 leaves. They are the real probabilities only if the route `is_markovian`."""
    rule: DispatchRule = "random"
    among: int | None = None
    """For the shortest queue, how many nodes are drawn at random to choose from; None for all."""
    skip_down: bool = False
    turn: Place = ()
    """For round robin: the routes that have the same place here share one turn."""
    function: RoutingFunction | None = None
    """A user's function, which chooses among the targets or leaves."""

    @classmethod
    def of(
        cls, table: Mapping[str, float], job_class: str, dispatch: Dispatch, skip_down: bool, turn: Place
    ) -> "Route":
        shares = by_target(table, job_class)
        if len(shares) < 2:
            return cls(shares)
        if not isinstance(dispatch, ShortestOf):
            return cls(shares, dispatch, None, skip_down, turn)
        return cls(
            shares, "shortest-queue", dispatch.shortest_of if dispatch.shortest_of < len(shares) else None, skip_down
        )

    @property
    def is_markovian(self) -> bool:
        """Whether the target is drawn by `shares` alone, whatever the state of the network."""
        return self.rule == "random" and not self.skip_down and self.function is None

    @property
    def exit_probability(self) -> float:
        rest = 1 - math.fsum(self.shares.values())
        return rest if rest > ROUNDING else 0.0

    @cached_property
    def by_node(self) -> Mapping[str, float]:
        """The shares, whatever class the job becomes."""
        merged: dict[str, float] = defaultdict(float)
        for target, share in self.shares.items():
            merged[target.node] += share
        return FrozenDict(merged)
