"""What an engine hands back: raw sums for each segment, sampled states, response times and the trace.

Engines count and integrate, and nothing more. Histograms, control variates and intervals are made from these arrays.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from queuecheck.model.arrays import Floats, Integers
from queuecheck.model.features import Feature
from queuecheck.model.results.metrics import Model
from queuecheck.model.slotted import SlottedQueue
from queuecheck.model.spec.fields import ALL


@dataclass(frozen=True)
class Layout:
    """The order of the nodes, classes, sources and station classes in every array."""

    nodes: tuple[str, ...]
    """All of them as listed, also those that no job reaches."""
    classes: tuple[str, ...]
    sources: tuple[str, ...]
    station_classes: tuple[tuple[str, str], ...]
    """Each as (node, class): node by node, the classes that can come there, in the order of `Station.classes`."""
    follows_jobs: bool = False
    """Whether the network's totals are not sums over its nodes, so that the engine must keep `NetworkTally`: with
    closed classes, class switching, forks or `lost_routing`."""

    @classmethod
    def of(cls, model: Model) -> Self:
        if isinstance(model, SlottedQueue):
            return cls((model.node_name,), (ALL,), tuple(model.sources), ((model.node_name, ALL),))
        served = tuple((name, job_class) for name, station in model.stations.items() for job_class in station.classes)
        follows = model.features.has(Feature.CLOSED, Feature.CLASS_SWITCHING, Feature.FORK_JOIN, Feature.LOST_ROUTING)
        return cls(tuple(model.nodes), model.class_names, tuple(model.sources), served, follows)

    @cached_property
    def station_class_index(self) -> dict[tuple[str, str], int]:
        return {station_class: index for index, station_class in enumerate(self.station_classes)}

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {node: index for index, node in enumerate(self.nodes)}

    @property
    def followed_classes(self) -> int:
        return len(self.classes) * self.follows_jobs

    @property
    def timing_keys(self) -> int:
        """How many keys each kind of `Timing` has: the station classes, and then the classes."""
        return len(self.station_classes) + len(self.classes)

    @property
    def state_width(self) -> int:
        """The number of columns of `Samples.states`."""
        return 2 * len(self.station_classes) + len(self.nodes) + len(self.sources) + self.followed_classes


class ClassTally(IntEnum):
    """Sums over a segment for one class at one node. The first four are integrals over time, the rest are counts."""

    JOBS = 0
    """Jobs present."""
    QUEUE = 1
    """Jobs present that have no share of a working server: waiting, stalled, blocked or interrupted."""
    BUSY = 2
    """Servers working for this class; a fraction where they are shared. Ignored where servers are unlimited."""
    BLOCKED = 3
    """Operative servers that this class holds up because another node is full."""
    OUTSIDE_JOBS = 4
    """Jobs offered by sources or by a user's process, admitted or not."""
    OUTSIDE_REFUSED = 5
    """Those of them that found no room or were dropped early."""
    OUTSIDE_BATCHES = 6
    """Batches offered by sources."""
    OUTSIDE_BATCHES_CUT = 7
    """Those of them that lost at least one job on arrival."""
    ROUTED = 8
    """Jobs and tasks offered by any node, by `lost_routing` too. A blocked job counts once, when it moves."""
    ROUTED_REFUSED = 9
    """Those of them that found no room or were dropped early."""
    ABORTED = 10
    """Admitted jobs lost through an interruption, a preemption or a push-out."""
    COMPLETED = 11
    """Jobs that left this node served, wherever they went; counted when they leave."""
    EXITED = 12
    """Those of them that were routed out of the network."""
    ABANDONED = 13
    """Admitted jobs that gave up. They are not among the `ABORTED`."""


class NodeTally(IntEnum):
    OPERATIVE = 0
    """The integral of the operative servers on duty. Unlimited servers count as one."""
    OUTAGES = 1
    """Failures and scripted outages that began. One that takes several servers down counts once."""
    ON_DUTY = 2
    """The integral of the servers on duty, operative or not. One that finishes a job after its shift is on duty until
    then. It is read only where shifts or a user's process can change the count, and may be 0 elsewhere."""


class NetworkTally(IntEnum):
    """Sums over a segment for the jobs that entered the network in one class. A job counts once, whatever its tasks.

    A closed job enters in the class whose population it belongs to. Each time that it completes at that class's
    reference node, its cycle ends and the next begins: it counts as `EXITED`, and again as `OFFERED`.
    """

    JOBS = 0
    """The integral of the jobs in the network."""
    DELAY = 1
    """The time without service in their visits that ended, tasks included."""
    OFFERED = 2
    REFUSED = 3
    """Those offered that no node ever admitted, not even by `lost_routing`."""
    LOST = 4
    """Those that a node had admitted, and that left the network unserved."""
    EXITED = 5
    BATCHES = 6
    """Batches offered by sources."""
    BATCHES_CUT = 7
    """Those of them with a job among the `REFUSED`."""
    ABANDONED = 8
    """Those of the `LOST` that left by giving up, and came to no other node."""


class Timing(IntEnum):
    """What a time in `Timings` measures. Each admitted visit gives one response, and one wait."""

    RESPONSE = 0
    """From arrival to leaving, served."""
    RESPONSE_LOST = 1
    """From arrival to leaving unserved: the job was lost or gave up."""
    WAIT = 2
    """From arrival until service first began; exactly 0 if it did so at that instant. It may be recorded then, or when
    the visit ends."""
    WAIT_LOST = 3
    """From arrival to leaving, of a job whose service never began."""


class Outcome(IntEnum):
    """How a visit in the trace ended."""

    MOVED = 0
    """Served and offered to a node, which may have refused it: the job's next row tells."""
    EXITED = 1
    """Served and routed out of the network."""
    REFUSED = 2
    """Found no room; `left` equals `arrived`."""
    DROPPED = 3
    """Dropped early; `left` equals `arrived`."""
    ABORTED = 4
    """Lost through an interruption, a preemption or a push-out."""
    PRESENT = 5
    """Still at the node; `left` is NaN."""
    ABANDONED = 6
    """Gave up waiting."""


VISIT = np.dtype(
    [
        ("job", np.int64),  # counted from 0 in each replication, in order of arrival, refused jobs included
        ("station_class", np.int64),
        ("entered", np.float64),  # when the job came to the network
        ("arrived", np.float64),  # when it came to this node
        ("started", np.float64),  # when it was first served here; NaN if never
        ("left", np.float64),
        ("served", np.float64),  # for how long it had a share of a working server here
        ("outcome", np.int64),
        # Far into a run, a difference of two times above has lost its digits. These come from the clock's ticks.
        ("stayed", np.float64),  # left - arrived, or so far
        ("waited", np.float64),  # started - arrived; `stayed` if never started
        ("sojourn", np.float64),  # left - entered, if the job gives a response for the network here; else NaN
        ("entry_class", np.int64),  # the index of the class in which the job entered
    ]
)
"""One row of the trace: one visit of one job to one node. A task has the number and the entry of its job."""


@dataclass(frozen=True)
class Samples:
    """States of the network in time order, each standing for a span of time.

    The sampling instants are the whole multiples of `spacing` on the replication's clock. When the clock is about to
    move from t0 to t1 (to an event or to the end of a segment) and m > 0 instants lie in [t0, t1), the settled state is
    recorded with weight m * spacing. One row of weight `spacing` for each instant serves as well. With a spacing of 0
    the state is recorded whenever t1 > t0, with weight t1 - t0. The caller draws a new spacing for each call, so that
    sampling cannot fall into step with a periodic model.
    """

    states: Floats
    """Shape (samples, `Layout.state_width`). The columns, in order:

    - for each station class, the jobs present;
    - for each station class, the work done on its jobs per unit time: the summed speeds of the servers working for it,
      by their share where they are shared, and 1 for each job at unlimited servers that are up. Stalled, blocked and
      interrupted jobs add nothing;
    - for each node, the operative servers (unlimited servers count as one);
    - for each source, its phase, counted from 0; 0 if it has none;
    - if the layout follows jobs, for each class, the jobs in the network that entered in it.
    """
    weights: Floats
    ends: Integers
    """For each segment of the record, how many of the rows had been taken when it ended."""


@dataclass(frozen=True)
class Timings:
    """The responses and the waits that were asked for, segment by segment.

    An admitted job that leaves the network, served or lost anywhere, adds one more response: the time since it
    entered, under the class in which it did. So does a closed job, for each cycle. The network has no waits.
    """

    keys: NDArray[np.integer]
    """`timing * Layout.timing_keys + index`, of the station class or, after all of those, of the class."""
    times: Floats
    ends: Integers
    """For each segment of the record, how many of the times had been taken when it ended."""
    counts: Floats | None = None
    """How many timings each entry stands for, if the engine was allowed to merge them. They are then in no order."""


class Recorded(NamedTuple):
    """Sums over each segment. The estimate is the `totals` over the `counts`, or without those over the time."""

    totals: Floats
    counts: Floats | None


@dataclass(frozen=True)
class Record:
    """What happened in one call of `Replication.run`. Its arrays may be overwritten by the replication's next call."""

    clock: Floats
    """Shape (segments,): the replication's clock when each segment ended."""
    station_classes: Floats
    """Shape (segments, len(ClassTally), station classes): sums over each segment alone, not running totals."""
    nodes: Floats
    """Shape (segments, len(NodeTally), nodes), likewise."""
    events: int
    """Roughly how many arrivals, completions, failures, repairs and phase changes there were (or slots)."""
    samples: Samples | None = None
    timings: Timings | None = None
    trace: NDArray[np.void] = field(default_factory=lambda: np.empty(0, VISIT))
    """The visits that ended, in the order in which they did; empty unless the replication was opened with a trace."""
    network: Floats | None = None
    """Shape (segments, len(NetworkTally), classes), if the layout follows jobs."""
    recorded: Mapping[str, Recorded] = field(default_factory=dict)
    """A user's own quantities, by name. One that is missing from a call is 0 throughout it."""
