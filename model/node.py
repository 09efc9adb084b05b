"""A node as it is written. `Station` is the same node with its defaults filled in."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import PlainValidator, TypeAdapter, model_validator

from queuecheck.model.batches import SINGLE, Sizes
from queuecheck.model.distributions.times import Time, TimeLike, TimeOrNever
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import (
    FROZEN,
    KEYWORD,
    UNLIMITED,
    WHOLE_SCHEMA,
    ClassName,
    Count,
    Flag,
    FrozenDict,
    Limit,
    NonNegative,
    Positive,
    Probability,
    Routing,
    Table,
    count_or_unlimited,
    whole,
)

Fails = Literal["always", "busy"]
RepairOrder = Literal["fcfs", "priority", "preemptive", "shared"]
InterruptionPolicy = Literal["resume", "resample", "restart", "lost"]
Discipline = Literal["fcfs", "priority", "preemptive", "processor-sharing"]
Admission = Literal["partial", "whole"]
WhenFull = Literal["lose", "block-after", "block-before"]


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

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError(f"end = {self.end:g} is not after start = {self.start:g}; give a later end")
        return self


class EarlyDrop(Spec):
    """A batch is dropped with `probability` while the class has more than `above` jobs at the node."""

    above: Annotated[int, whole(0, limits.CAPACITY), WHOLE_SCHEMA]
    probability: Probability


class ClassAtNode(Spec):
    """What one class meets at one node."""

    service: Time | None = None
    """Replaces the node's service time for this class."""
    routing: Routing | None = None
    """Replaces the node's routing for this class."""
    capacity: Limit = UNLIMITED
    """Most jobs of this class at the node; the node's own capacity holds too."""
    pooled: Flag = False
    """The class shares equally all servers that higher classes leave."""
    early_drop: EarlyDrop | None = None


@cache
def _server_list() -> TypeAdapter[Any]:
    return TypeAdapter(tuple[Server, ...])


def _read_servers(value: object) -> object:
    if isinstance(value, Mapping):
        raise ValueError("a single table is not a list of servers; put it in brackets: [{ speed = 2 }]")
    if not isinstance(value, list | tuple):
        return count_or_unlimited(value, limits.SERVERS)
    if not 1 <= len(value) <= limits.SERVERS:
        raise ValueError(f"the list has {len(value):,} servers; give from 1 to {limits.SERVERS:,}")
    return _server_list().validate_python(value)


class Node(Spec):
    """A buffer and the servers that work on it.

    The arguments are the keys of a node in a model file: the `service` time, the `servers`, the `routing` onward,
    each server's `failure` and `repair` times, the `capacity`, and so on. Each is described where it is defined below.

    >>> desk = qc.Node(service=qc.Exponential(mean=2), servers=3, capacity=10, routing={"till": 0.8})
    """

    service: Time | None = None
    """The time that a job needs at speed 1."""
    servers: Annotated[
        int | Literal["unlimited"] | tuple[Server, ...],
        PlainValidator(_read_servers, json_schema_input_type=Limit | tuple[Server, ...]),
    ] = 1
    """A count, "unlimited", or a list of different servers."""
    routing: Routing = FrozenDict()
    """node = probability; the rest leaves the network."""
    failure: TimeOrNever = None
    """Each server's up time."""
    repair: TimeOrNever = None
    """Each server's repair time."""
    fails: Annotated[Fails, KEYWORD] = "always"
    """When the up time runs."""
    global_failure: TimeOrNever = None
    """The time until all operative servers go down together."""
    global_repair: TimeOrNever = None
    """The time until all broken servers come up together."""
    repairers: Limit = UNLIMITED
    """How many servers can be under repair at once."""
    repair_order: Annotated[RepairOrder, KEYWORD] = "fcfs"
    """Which broken server is repaired first; priority is the order in which the servers are listed."""
    outages: tuple[Outage, ...] = ()
    """Scripted down times, in place of random failures."""
    interrupted: Annotated[InterruptionPolicy, KEYWORD] = "resume"
    """What becomes of a job whose server fails."""
    preempted: Annotated[InterruptionPolicy, KEYWORD] = "resume"
    """What becomes of a job that yields its server to a higher class."""
    discipline: Annotated[Discipline, KEYWORD] | None = None
    """The order of service: fcfs if left out, but needed where classes of different priority meet."""
    capacity: Limit = UNLIMITED
    """Most jobs at the node, those in service included."""
    admission: Annotated[Admission, KEYWORD] = "partial"
    """What becomes of a batch that does not fit."""
    when_full: Annotated[WhenFull, KEYWORD] = "lose"
    """What a job routed here meets when there is no room. Jobs from outside are always lost."""
    service_batch: Sizes = SINGLE
    """size = probability: each completion takes with it up to size - 1 jobs that are not in service."""
    classes: Annotated[Mapping[ClassName, ClassAtNode], FROZEN] = FrozenDict()
    """Settings for one class alone."""

    if TYPE_CHECKING:  # what may be given, which is more than what is kept

        def __init__(
            self,
            *,
            service: TimeLike | None = None,
            servers: Count | Sequence[Server | Table] = 1,
            routing: Table = ...,
            failure: TimeLike | None = None,
            repair: TimeLike | None = None,
            fails: Fails = "always",
            global_failure: TimeLike | None = None,
            global_repair: TimeLike | None = None,
            repairers: Count = "unlimited",
            repair_order: RepairOrder = "fcfs",
            outages: Sequence[Outage | Table] = (),
            interrupted: InterruptionPolicy = "resume",
            preempted: InterruptionPolicy = "resume",
            discipline: Discipline | None = None,
            capacity: Count = "unlimited",
            admission: Admission = "partial",
            when_full: WhenFull = "lose",
            service_batch: Count | Table = 1,
            classes: Mapping[str, ClassAtNode | Table] = ...,
        ) -> None: ...

    @property
    def server_count(self) -> int:
        """The number of servers; 0 if they are unlimited."""
        return (
            len(self.servers) if isinstance(self.servers, tuple) else 0 if self.servers == UNLIMITED else self.servers
        )

    def routing_of(self, job_class: str) -> Mapping[str, float]:
        own = self.classes.get(job_class)
        return self.routing if own is None or own.routing is None else own.routing
