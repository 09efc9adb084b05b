"""The servers of a node: how they differ, when they are down by plan, and who repairs them."""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import PlainValidator, TypeAdapter, model_validator

from queuecheck.model.components.timetables import Shifts, on_paper
from queuecheck.model.distributions.times import TimeLike, TimeOrNever
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import Spec, entry
from queuecheck.model.spec.fields import KEYWORD, WHOLE_SCHEMA, Limit, NonNegative, Positive, count_or_unlimited, whole

RepairOrder = Literal["fcfs", "priority", "preemptive", "shared"]


class Server(Spec):
    """One of several different servers. A `failure` or `repair` time that it leaves out is taken from its node.

    >>> clerks = qc.Node(service={"mean": 1}, servers=[qc.Server(speed=2), qc.Server(speed=1)])
    """

    speed: Positive = 1.0
    """Work done per unit time."""
    failure: TimeOrNever = None
    """The up time."""
    repair: TimeOrNever = None
    """The repair time."""

    if TYPE_CHECKING:

        def __init__(
            self, *, speed: float = 1, failure: TimeLike | None = ..., repair: TimeLike | None = ...
        ) -> None: ...


class Outage(Spec):
    """A scripted time during which servers are down. It needs no repairer."""

    start: NonNegative
    end: Positive
    servers: tuple[Annotated[int, whole(1, limits.SERVERS), WHOLE_SCHEMA], ...] = ()
    """Which servers, counted from 1; all of them if left out."""
    every: Positive | None = None
    """The time from one start to the next, if the outage repeats."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError(f"end = {self.end:g} is not after start = {self.start:g}; give a later end")
        if self.every and self.every <= self.end - self.start:
            raise ValueError(f"every = {self.every:g} leaves no time between the outages; give a longer interval")
        return self

    def spans(self) -> Iterator[tuple[float, float]]:
        """Each start and end in turn, for ever if the outage repeats."""
        start, end = on_paper(self.start), on_paper(self.end)
        for turn in count() if self.every else [0]:
            offset = turn * on_paper(self.every or 0)
            yield float(start + offset), float(end + offset)


class Crew(Spec):
    """Repairers that several nodes share."""

    repairers: Annotated[int, whole(1, limits.SERVERS), WHOLE_SCHEMA] = 1
    """How many servers can be under repair at once."""
    repair_order: Annotated[RepairOrder, KEYWORD] = "fcfs"
    """Which broken server is repaired first; priority is the order in which nodes and servers are listed."""


@cache
def _server_list() -> TypeAdapter[Any]:
    return TypeAdapter(tuple[Server, ...])


def _read_servers(value: object) -> object:
    if isinstance(value, Shifts) or entry(value, "counts") is not None:
        return Shifts.model_validate(value)
    if isinstance(value, Mapping):
        raise ValueError(
            "a single table is not a list of servers; put it in brackets: [{ speed = 2 }], or give shifts as counts"
        )
    if not isinstance(value, list | tuple):
        return count_or_unlimited(value, limits.SERVERS)
    if not 1 <= len(value) <= limits.SERVERS:
        raise ValueError(f"the list has {len(value):,} servers; give from 1 to {limits.SERVERS:,}")
    return _server_list().validate_python(value)


Servers = Annotated[
    int | Literal["unlimited"] | tuple[Server, ...] | Shifts,
    PlainValidator(_read_servers, json_schema_input_type=Limit | tuple[Server, ...] | Shifts),
]
