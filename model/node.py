"""A node as it is written. `Station` is the same node with its defaults filled in."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import model_validator

from queuecheck.model.batches import SINGLE, Sizes
from queuecheck.model.components.routing import (
    Dispatch,
    DispatchRule,
    Route,
    Routing,
    RoutingFunction,
    RoutingTable,
    Tasks,
    by_target,
)
from queuecheck.model.components.servers import Outage, RepairOrder, Server, Servers
from queuecheck.model.components.timetables import Shifts
from queuecheck.model.distributions.times import ServiceOrNone, ServiceTime, TimeLike, TimeOrNever
from queuecheck.model.spec import limits
from queuecheck.model.spec.base import Spec
from queuecheck.model.spec.fields import (
    FROZEN,
    KEYWORD,
    UNLIMITED,
    WHOLE_SCHEMA,
    ClassName,
    Count,
    CrewName,
    Flag,
    FrozenDict,
    JobCount,
    Limit,
    NodeName,
    Probability,
    Table,
    whole,
)

Fails = Literal["always", "busy"]
Role = Literal["queue", "router", "fork", "join"]
InterruptionPolicy = Literal["resume", "resample", "restart", "lost"]
CutShort = Literal["resume", "resample", "restart", "lost", "finish"]
"""An interruption policy, or to let the service end first."""
Discipline = Literal["fcfs", "lcfs", "random", "priority", "preemptive", "processor-sharing"]
Admission = Literal["partial", "whole"]
WhenFull = Literal["lose", "block-after", "block-before"]


class EarlyDrop(Spec):
    """A batch is dropped with `probability` while the class has more than `above` jobs at the node."""

    above: Annotated[int, whole(0, limits.CAPACITY), WHOLE_SCHEMA]
    probability: Probability


class Bulk(Spec):
    """A free server starts once `least` jobs wait, and serves up to `most` of them together."""

    least: Annotated[int, whole(1, limits.BATCH_SIZE), WHOLE_SCHEMA] = 1
    most: Limit = UNLIMITED

    @property
    def limit(self) -> int | None:
        """`most`, or None if it is unlimited."""
        return self.most if isinstance(self.most, int) else None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limit and self.limit < self.least:
            raise ValueError(f"most = {self.most} is below least = {self.least}; raise it")
        return self


class ClassAtNode(Spec):
    """What one class meets at one node."""

    service: ServiceTime | None = None
    """Replaces the node's service time for this class."""
    routing: Routing | None = None
    """Replaces the node's routing for this class."""
    dispatch: Dispatch | None = None
    skip_down: Flag | None = None
    lost_routing: RoutingTable | None = None
    patience: TimeOrNever = None
    initial_jobs: JobCount = 0
    """Jobs of this class that are here at time 0."""
    capacity: Limit = UNLIMITED
    """Most jobs of this class at the node; the node's own capacity holds too."""
    pooled: Flag = False
    """The class shares equally all servers that higher classes leave."""
    early_drop: EarlyDrop | None = None


class Node(Spec):
    """A buffer and the servers that work on it.

    The arguments are the keys of a node in a model file: the `service` time, the `servers`, the `routing` onward,
    each server's `failure` and `repair` times, the `capacity`, and so on. Each is described where it is defined below.

    >>> desk = qc.Node(service=qc.Exponential(mean=2), servers=3, capacity=10, routing={"till": 0.8})
    """

    service: ServiceOrNone | None = None
    """The time that a job needs at speed 1; "none" for a node that only routes."""
    servers: Servers = 1
    """A count, "unlimited", a list of different servers, or a timetable of shifts."""
    routing: Routing = FrozenDict()
    """node = probability, or a list of nodes; the rest leaves the network. "node/class" changes the job's class."""
    dispatch: Dispatch = "random"
    """How one of a list of nodes is chosen."""
    skip_down: Flag = False
    """Dispatch leaves out the nodes that have no operative server, unless all are so."""
    lost_routing: RoutingTable = FrozenDict()
    """Where the jobs go that this node refuses, drops, loses or sees give up."""
    fork: Tasks = FrozenDict()
    """node = tasks: each job is split, and its tasks are sent on at once."""
    join: NodeName | None = None
    """The fork whose tasks are gathered here."""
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
    crew: CrewName | None = None
    """Repairers who are shared with other nodes."""
    outages: tuple[Outage, ...] = ()
    """Planned down times."""
    shift_end: Annotated[CutShort, KEYWORD] = "finish"
    """What becomes of a job whose server goes off duty."""
    migrate: Flag = True
    """Whether a job in service moves to a faster server, or away from a broken one."""
    interrupted: Annotated[CutShort, KEYWORD] = "resume"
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
    bulk: Bulk | None = None
    """Jobs are served together, from the start of the service."""
    patience: TimeOrNever = None
    """How long a job waits for its service to begin."""
    push_out: Flag = False
    """A job that finds the node full takes the place of one of lower priority."""
    initial_jobs: JobCount = 0
    """Jobs that are here at time 0, in a model with one class."""
    initially_down: Annotated[int, whole(0, limits.SERVERS), WHOLE_SCHEMA] = 0
    """Servers that are broken at time 0, from the first listed."""
    classes: Annotated[Mapping[ClassName, ClassAtNode], FROZEN] = FrozenDict()
    """Settings for one class alone."""

    if TYPE_CHECKING:  # what may be given, which is more than what is kept

        def __init__(
            self,
            *,
            service: TimeLike | Literal["none"] | None = None,
            servers: Count | Sequence[Server | Table] | Table = 1,
            routing: str | Sequence[str] | Table | RoutingFunction = ...,
            dispatch: DispatchRule | Table = "random",
            skip_down: bool = False,
            lost_routing: str | Sequence[str] | Table = ...,
            fork: Table = ...,
            join: str | None = None,
            failure: TimeLike | None = None,
            repair: TimeLike | None = None,
            fails: Fails = "always",
            global_failure: TimeLike | None = None,
            global_repair: TimeLike | None = None,
            repairers: Count = "unlimited",
            repair_order: RepairOrder = "fcfs",
            outages: Sequence[Outage | Table] = (),
            crew: str | None = None,
            shift_end: CutShort = "finish",
            migrate: bool = True,
            interrupted: CutShort = "resume",
            preempted: InterruptionPolicy = "resume",
            discipline: Discipline | None = None,
            capacity: Count = "unlimited",
            admission: Admission = "partial",
            when_full: WhenFull = "lose",
            service_batch: Count | Table = 1,
            bulk: Bulk | Table | None = None,
            patience: TimeLike | None = None,
            push_out: bool = False,
            initial_jobs: Count = 0,
            initially_down: Count = 0,
            classes: Mapping[str, ClassAtNode | Table] = ...,
        ) -> None: ...

    @property
    def role(self) -> Role:
        return "fork" if self.fork else "join" if self.join else "router" if self.service == "none" else "queue"

    @property
    def server_count(self) -> int:
        """The number of servers, on the largest shift; 0 if they are unlimited or the node takes no time."""
        if self.servers == UNLIMITED or self.role != "queue":
            return 0
        if isinstance(self.servers, Shifts):
            return max(self.servers.counts)
        return self.servers if isinstance(self.servers, int) else len(self.servers)

    def setting(self, job_class: str, key: str) -> Any:
        """The class's own value of a key here, or else the node's."""
        own = getattr(self.classes.get(job_class), key, None)
        never = key == "patience" and job_class in self.classes and key in self.classes[job_class].model_fields_set
        return getattr(self, key) if own is None and not never else own

    def lost_route(self, job_class: str) -> Route:
        """Where a lost job of the class goes; nowhere if no key here has a way to lose one."""
        own = self.classes.get(job_class) or ClassAtNode()
        limited = self.capacity != UNLIMITED or own.capacity != UNLIMITED or own.early_drop
        policies = (self.interrupted, self.preempted, self.shift_end)
        loses = limited or "lost" in policies or self.setting(job_class, "patience")
        return Route(by_target(self.setting(job_class, "lost_routing") if loses else {}, job_class))
